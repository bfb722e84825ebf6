"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

import torch
from torch import Tensor, nn


class OverPixels(nn.Module):
    def __init__(self, bias: bool) -> None:
        super().__init__()
        self.linear = nn.Linear(16, 20, bias)

    def forward(self, x: Tensor) -> Tensor:
        return torch.permute(self.linear(x.permute(0, 2, 3, 1)), (0, 3, 1, 2))


class OverTokens(nn.Module):
    """With the tokens before the batch, as nn.MultiheadAttention has them."""

    def __init__(self) -> None:
        super().__init__()
        self.mlp = nn.Sequential(nn.Linear(16, 40), nn.GELU(), nn.Linear(40, 16))

    def forward(self, x: Tensor) -> Tensor:
        tokens = x.flatten(2).permute(2, 0, 1)
        return torch.add(tokens, self.mlp(tokens)).transpose(0, 1)


EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "pixels": OverPixels(bias=True),
    "no_bias": OverPixels(bias=False),
    "residual_tokens": OverTokens(),
    "along_the_width": nn.Linear(10, 6),
}
