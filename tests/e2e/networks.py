"""PyTorch networks to import, and the ways to export them."""

import warnings
from collections import OrderedDict

import onnx
import torch
from torch import nn
from torch.nn import functional


def with_random_statistics(network, images):
    """Statistics near the true ones, so that the signal reaches the logits at any depth."""
    norms = [it for it in network.modules() if isinstance(it, nn.BatchNorm1d | nn.BatchNorm2d)]
    with torch.no_grad():
        for norm in norms:
            norm.momentum = 1
            if norm.affine:
                norm.weight.uniform_(0.5, 1.5)
                norm.bias.normal_(0, 0.2)
        network.train()(images)
        for norm in norms:
            norm.running_mean += 0.1 * norm.running_var.sqrt() * torch.randn_like(norm.running_mean)
            norm.running_var *= 1 + torch.rand_like(norm.running_var)
    return network.eval()


def export(network, images, path, opset=None, **options):
    """With today's exporter, or at an opset with the older one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network.eval(), (images,), path, dynamo=opset is None, opset_version=opset, verbose=False, **options
        )
    return path


def without_notes(path):
    """Today's exporter adds stack traces, which would be most of a small file."""
    model = onnx.load(path)
    del model.graph.value_info[:], model.graph.metadata_props[:]
    for part in (*model.graph.node, *model.graph.initializer, *model.graph.input, *model.graph.output):
        del part.metadata_props[:]
    return model.SerializeToString()


class Apply(nn.Module):
    def __init__(self, function, *parts):
        super().__init__()
        self.function, self.parts = function, nn.ModuleList(parts)

    def forward(self, x):
        return self.function(x, *self.parts)


def windows():
    return nn.Sequential(
        nn.Conv2d(3, 4, (3, 2), padding=(2, 0), dilation=(2, 1)),
        nn.MaxPool2d(3, 2, 1, ceil_mode=True),
        nn.Conv2d(4, 6, 2, padding="same", groups=2),
        nn.AvgPool2d(3, 1, 1),
        nn.ZeroPad2d((1, 0, 0, 2)),
        nn.Conv2d(6, 6, 3, stride=(2, 1), groups=6, bias=False),
        nn.BatchNorm2d(6),
        nn.AvgPool2d(2, 2, ceil_mode=True, count_include_pad=False),
        nn.AdaptiveMaxPool2d(1),
        nn.Flatten(),
        nn.Linear(6, 5, bias=False),
        nn.BatchNorm1d(5),
    )


def activations():
    kinds = [nn.ReLU6, nn.LeakyReLU, nn.PReLU, nn.ELU, nn.SELU, nn.GELU, lambda: nn.PReLU(2), nn.SiLU, nn.Mish]
    kinds += [nn.Hardswish, nn.Hardsigmoid, nn.Sigmoid, nn.Tanh, nn.Softplus, nn.Hardtanh]
    return nn.Sequential(
        nn.Conv2d(3, 2, 3),
        Apply(lambda x, *each: torch.cat([it(4 * x) for it in each], 1), *(kind() for kind in kinds)),
        Apply(lambda x: x.mean(3).mean(2)),
        nn.Linear(2 * len(kinds), 5),
    )


def reshapes():
    def forward(x, conv, excite, linear):
        x = conv((x - torch.tensor([0.1, 0.2, 0.3]).view(1, 3, 1, 1)) / 0.5)
        x = x * excite(functional.adaptive_avg_pool2d(x, 1)).sigmoid()
        n, c, h, w = x.shape
        x = x.view(n, 2, c // 2, h, w).transpose(1, 2).reshape(n, -1, h, w)
        left, right = x.chunk(2, 1)
        x = functional.pad((left - right)[:, :, 1::5, ::6], (0, 0, 0, 0, 1, 1))
        return linear(functional.dropout(x.view(x.size(0), -1), training=False))

    return Apply(forward, nn.Conv2d(3, 4, 3, padding=1), nn.Conv2d(4, 4, 1), nn.Linear(4 * 3 * 3, 5))


def broadcasts(classes=5):
    """Shortcuts and pools that the runtime cannot fuse, or must fuse with care."""

    def forward(x, first, second, gate, third, linear):
        x = first(functional.max_pool2d(x, 2, 1, 1, dilation=2))
        x = functional.hardtanh(second(x.relu()) + x, 0.1, 2) + x.mean(3, keepdim=True)
        x = functional.gelu(x * gate(x), approximate="tanh")
        y = third(functional.pad(x, (1, 0, 0, 1))[:, 1::2])
        return linear(functional.max_pool2d(y + y, 4).flatten(1))

    convolutions = nn.Conv2d(3, 18, 1), nn.Conv2d(18, 18, 3, padding=1), nn.Conv2d(18, 1, 1), nn.Conv2d(9, 4, 3)
    return Apply(forward, *convolutions, nn.Linear(4 * 3 * 3, classes))


def alexnet(classes):
    """DoReFa-Net's, under ttq's names, with TensorFlow's padding of pools."""

    def pool(*padding):
        return nn.Sequential(nn.ConstantPad2d(padding * 2, -torch.inf), nn.MaxPool2d(3, 2), nn.ReLU())

    layers = {"conv1": nn.Conv2d(3, 96, 12, 4, bias=False), "relu1": nn.ReLU()}
    convolutions = [(96, 256, 5, 2, pool(0, 1)), (256, 384, 3, 1, pool(1, 1)), (384, 384, 3, 2, nn.ReLU())]
    for n, (inputs, outputs, size, groups, after) in enumerate([*convolutions, (384, 256, 3, 2, pool(0, 0))], 2):
        conv = nn.Conv2d(inputs, outputs, size, padding=size // 2, groups=groups, bias=False)
        layers |= {f"conv{n}": conv, f"bn{n}": nn.BatchNorm2d(outputs), f"after{n}": after}
    layers["flatten"] = nn.Flatten()
    for n, inputs in ((1, 256 * 6 * 6), (2, 4096)):
        layers |= {
            f"fc{n}": nn.Linear(inputs, 4096, bias=False),
            f"bn{n + 5}": nn.BatchNorm1d(4096),
            f"relu{n + 5}": nn.ReLU(),
        }
    return nn.Sequential(OrderedDict(layers | {"fc3": nn.Linear(4096, classes)}))


SMALL = [windows, activations, reshapes]
SMALL_INPUT = (3, 14, 15)


def preact_resnet8():
    """The layers of the authors' CIFAR network, under ttq's names."""

    class Block(nn.Module):
        def __init__(self, inputs, width):
            super().__init__()
            self.bn1 = nn.BatchNorm2d(inputs) if width > inputs else None
            self.conv1 = nn.Conv2d(inputs, width, 3, width // inputs, 1, bias=False)
            self.bn2 = nn.BatchNorm2d(width)
            self.conv2 = nn.Conv2d(width, width, 3, 1, 1, bias=False)

        def forward(self, x):
            y = self.conv2(self.bn2(self.conv1(self.bn1(x).relu() if self.bn1 else x)).relu())
            extra = (y.size(1) - x.size(1)) // 2
            return y + (functional.pad(functional.avg_pool2d(x, 2), (0, 0, 0, 0, extra, extra)) if extra else x)

    layers = {"conv1": nn.Conv2d(3, 16, 3, padding=1, bias=False), "bn1": nn.BatchNorm2d(16), "relu1": nn.ReLU()}
    layers |= {f"layer{i + 1}": nn.Sequential(Block(max(16, 8 << i), 16 << i)) for i in range(3)}
    layers |= {"bn2": nn.BatchNorm2d(64), "head": Apply(lambda x: x.relu().mean((2, 3))), "linear": nn.Linear(64, 10)}
    return nn.Sequential(OrderedDict(layers))
