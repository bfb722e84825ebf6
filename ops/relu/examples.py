"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor, nn

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "plain": nn.ReLU(),
    "after_a_pool": nn.Sequential(nn.MaxPool2d(2), nn.ReLU()),
    "input_read_twice": lambda x: x.relu() + x,
    "flat": lambda x: x.flatten(1).relu(),
}
