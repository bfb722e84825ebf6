"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "row": lambda x: x.flatten(2).unsqueeze(2),
}
