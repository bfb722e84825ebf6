"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

import torch
from torch import Tensor, nn


class Tokens(nn.Module):
    def __init__(self, count: int, position: int) -> None:
        super().__init__()
        self.position, self.tokens = position, nn.Parameter(torch.zeros(1, count, 16))

    def forward(self, x: Tensor) -> Tensor:
        x, tokens = x.flatten(2).transpose(1, 2), self.tokens.expand(x.size(0), -1, -1)
        if self.position == 0:
            return torch.cat([tokens, x], 1)
        if self.position == 90:
            return torch.cat([x, tokens], 1)
        return torch.cat([x[:, : self.position], tokens, x[:, self.position :]], 1)


EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "class_token": Tokens(1, 0),
    "registers": Tokens(4, 1),
    "last": Tokens(2, 90),
}
