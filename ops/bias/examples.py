"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d


class OneWeight(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.conv, self.bias = nn.Conv2d(16, 16, 3, padding=1), nn.Parameter(torch.zeros(16))

    def forward(self, x: Tensor) -> Tensor:
        return conv2d(self.conv(x).relu(), self.conv.weight, self.bias, stride=2)


EXAMPLES: dict[str, Callable[..., Tensor]] = {"of_a_tied_layer": OneWeight()}
