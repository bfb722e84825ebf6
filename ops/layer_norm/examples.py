"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

import torch
from torch import Tensor, nn


class OverChannels(nn.Module):
    def __init__(self, norm: nn.LayerNorm) -> None:
        super().__init__()
        self.norm = norm

    def forward(self, x: Tensor) -> Tensor:
        return torch.permute(self.norm(x.permute(0, 2, 3, 1)), (0, 3, 1, 2))


class ByHand(nn.Module):
    """As the authors of ConvNeXt wrote it."""

    def __init__(self) -> None:
        super().__init__()
        self.weight, self.bias = nn.Parameter(torch.ones(16)), nn.Parameter(torch.zeros(16))

    def forward(self, x: Tensor) -> Tensor:
        mean = x.mean(1, keepdim=True)
        variance = (x - mean).pow(2).mean(1, keepdim=True)
        return self.weight[:, None, None] * ((x - mean) / torch.sqrt(variance + 1e-6)) + self.bias[:, None, None]


def bare(x: Tensor) -> Tensor:
    centered = x - x.mean(1, keepdim=True)
    return centered / ((centered * centered).mean(1, keepdim=True) + 0.1).sqrt()


EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "channels": OverChannels(nn.LayerNorm(16, eps=0.01)),
    "no_bias": OverChannels(nn.LayerNorm(16, bias=False)),
    "by_hand": ByHand(),
    "bare": bare,
    "pixels": nn.LayerNorm((9, 10)),
}
