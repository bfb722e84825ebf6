"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

import torch
from torch import Tensor, nn


class Twice(nn.Module):
    def __init__(self, layer: nn.Module) -> None:
        super().__init__()
        self.layer = layer

    def forward(self, x: Tensor) -> Tensor:
        return torch.tanh(self.layer(torch.relu(self.layer(x))) / 4)


EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "conv": Twice(nn.Conv2d(16, 16, 3, padding=1)),
    "pointwise": Twice(nn.Linear(10, 10)),
}
