"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "channels": lambda x: x[:, 3:12],
    "steps": lambda x: x[:, 1::3, ::2, 2::4],
    "from_the_end": lambda x: x[:, :, -4:, :-1],
    "halves": lambda x: x.chunk(2, 1)[0] * x.chunk(2, 1)[1],
    "flat": lambda x: x.flatten(1)[:, 5:900:7],
}
