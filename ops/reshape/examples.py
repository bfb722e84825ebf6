"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "more_channels": lambda x: x.reshape(-1, 48, 5, 6),
    "same_channels": lambda x: x.reshape(-1, 16, 10, 9),
    "from_flat": lambda x: x.flatten(1).relu().reshape(-1, 5, 18, 16),
}
