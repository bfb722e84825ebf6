"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

import torch
from torch import Tensor, nn


class Embedded(nn.Module):
    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.embedding = nn.Parameter(torch.zeros(1, *shape))

    def forward(self, x: Tensor) -> Tensor:
        return (x if self.embedding.dim() == 4 else x.flatten(2).transpose(1, 2)) + self.embedding


EXAMPLES: dict[str, Callable[..., Tensor]] = {"tokens": Embedded(90, 16), "pixels": Embedded(16, 9, 10)}
