"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor, nn

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "relu6": nn.ReLU6(),
    "around_zero": nn.Hardtanh(-1, 2),
    "above_zero": nn.Hardtanh(0.5, 4),
    "only_from_above": lambda x: x.clamp(max=1),
    "hard_sigmoid": nn.Hardsigmoid(),
}
