"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor, nn

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "module": nn.AdaptiveAvgPool2d(1),
    "mean": lambda x: x.mean((2, 3)),
}
