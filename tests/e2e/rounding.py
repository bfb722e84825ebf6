"""What int8 must cost, by a simulation in PyTorch of the rounding that docs/tasks/deploying.md describes."""

import copy

import torch
from torch import nn

# The runtime rounds other numbers up and down than the simulation does, so its noise is alike only in size.
MARGIN = 1.5
# A filter's largest level. A ternary one takes the smallest at which its errors stay within this share of it.
LEVELS, TERNARY_NOISE = 64, 0.02
# A token has a range for each part of this many channels.
PART_CHANNELS = 96


def to_bytes(x):
    """To 256 values that include zero, and end two standard deviations above the mean of the images' peaks."""

    def end(peaks):
        return (peaks.mean() + 2 * peaks.std(correction=0)).clamp(max=peaks.max()).clamp(min=0).item()

    low, high = -end(-x.flatten(1).amin(1)), end(x.flatten(1).amax(1))
    step = (high - low) / 255 or 1
    return torch.fake_quantize_per_tensor_affine(x, step, round(-low / step), 0, 255)


def part_to_bytes(x):
    """Some channels of each token, to 256 values that span them and include zero."""
    low, high = x.amin(-1, keepdim=True).clamp(max=0), x.amax(-1, keepdim=True).clamp(min=0)
    step = ((high - low) / 255).clamp(min=1e-30)
    zero = (-low / step).round()
    return ((x / step + zero).round().clamp(0, 255) - zero) * step


def to_levels(weight):
    """Each filter to whole levels, with each weight's error carried to the next."""
    filters = weight.flatten(1)
    high, low = filters.amax(1, keepdim=True).clamp(min=1e-30), filters.amin(1, keepdim=True).clamp(max=0)
    large, small = torch.maximum(high, -low), torch.minimum(high, -low)
    levels = torch.arange(1, LEVELS + 1)
    # Half of a ternary filter's weights have the smaller size, which lies this far from one level to the next.
    between = (levels * small / large).frac()
    is_enough = (between * (1 - between) / 2).sqrt() <= TERNARY_NOISE * levels
    is_ternary = ((filters == high) | (filters == low) | (filters == 0)).all(1, keepdim=True)
    steps = large / torch.where(is_enough & is_ternary, levels, LEVELS).amin(1, keepdim=True)
    sums = (filters / steps).cumsum_(1).round_()
    return sums.diff(dim=1, prepend=torch.zeros_like(steps)).mul_(steps).view_as(weight)


@torch.no_grad()
def simulate(network, images, also=()):
    """Rounds each layer's weights and input, and the inputs of the modules named in `also`. Images are bytes."""

    def round_inputs(module, inputs):
        if isinstance(module, nn.Linear) and inputs[0].shape[1:-1].numel() > 1:
            return torch.cat([part_to_bytes(part) for part in inputs[0].split(PART_CHANNELS, -1)], -1)
        return tuple(x if x is images else to_bytes(x) for x in inputs)

    network = copy.deepcopy(network)
    for name, module in network.named_modules():
        if is_layer := isinstance(module, nn.Conv2d | nn.Linear):
            module.weight.copy_(to_levels(module.weight))
        if is_layer or name in also:
            module.register_forward_pre_hook(round_inputs)
    return network(images)


def root_mean_square(x):
    return x.square().mean().sqrt().item()


def assert_only_rounded(ours, exact, simulated, at_most):
    """`at_most` is the share of the logits' spread over the images, beyond which the bound would prove too little."""
    error, bound = root_mean_square(torch.as_tensor(ours) - exact), MARGIN * root_mean_square(simulated - exact)
    assert error <= bound, f"The error is {error:.3g}, but rounding explains at most {bound:.3g}."
    assert bound <= at_most * root_mean_square(exact - exact.mean(0)), "Rounding must not drown the images."
