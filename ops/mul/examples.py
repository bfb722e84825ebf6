"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "plain": lambda x, y: x * y,
    "by_itself": lambda x: x * x,
    "one_pixel": lambda x, y: x * y.mean((2, 3), keepdim=True).sigmoid(),
    "one_channel": lambda x, y: x[:, :1] * y,
    "column_and_row": lambda x, y: x[:, :, :, :1] * y[:, :, :1],
    "flat": lambda x, y: x.flatten(1) * y.flatten(1),
    "expanded": lambda x, y: x * y[:, :, :1, :1].sigmoid().expand_as(x),
}
