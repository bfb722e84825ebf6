"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

import torch
from torch import Tensor

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "plain": lambda x, y: torch.cat([x, y], 1),
    "three_sizes": lambda x, y: torch.cat([x[:, :3], y, x.relu()], 1),
    "with_itself": lambda x: torch.cat([x, x], 1),
    "flat": lambda x, y: torch.cat([x.flatten(1), y.mean((2, 3))], 1),
    "rows": lambda x, y: torch.cat([x, y], 2),
}
