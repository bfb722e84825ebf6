"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "height_and_width": lambda x: x.transpose(2, 3),
    "channels_last": lambda x: x.permute(0, 2, 3, 1),
    "channel_shuffle": lambda x: x.reshape(-1, 2, 8, 9, 10).transpose(1, 2).reshape(-1, 16, 9, 10),
    "three_axes": lambda x: x.flatten(2).transpose(1, 2),
}
