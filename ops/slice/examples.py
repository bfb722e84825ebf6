"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "channels": lambda x: x[:, 3:12],
    "steps": lambda x: x[:, 1::3, ::2, 2::4],
    "from_the_end": lambda x: x[:, :, -4:, :-1],
    "halves": lambda x: x.chunk(2, 1)[0] * x.chunk(2, 1)[1],
    "one_token": lambda x: x.flatten(2).transpose(1, 2)[:, 4],
    "inner_part": lambda x: x.unflatten(1, (4, 4))[:, :, 1:3].flatten(1, 2),
    "flat": lambda x: x.flatten(1)[:, 5:900:7],
}
