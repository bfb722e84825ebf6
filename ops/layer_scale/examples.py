"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

import torch
from torch import Tensor, nn


class Block(nn.Module):
    def __init__(self, after_layer: bool) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(16)
        self.inner = nn.Linear(16, 16) if after_layer else nn.Tanh()
        self.gamma = nn.Parameter(torch.ones(16))

    def forward(self, x: Tensor) -> Tensor:
        return x + torch.permute(self.gamma * self.inner(self.norm(x.permute(0, 2, 3, 1))), (0, 3, 1, 2))


EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "after_a_layer": Block(after_layer=True),
    "alone": Block(after_layer=False),
}
