"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor, nn

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "plain": nn.AvgPool2d(2),
    "padding_counts": nn.AvgPool2d(3, stride=1, padding=1),
    "padding_does_not_count": nn.AvgPool2d(3, stride=2, padding=1, count_include_pad=False),
    "ceil_mode": nn.AvgPool2d((2, 3), stride=2, ceil_mode=True),
    "padding_and_ceil_mode": nn.AvgPool2d(3, stride=2, padding=1, ceil_mode=True),
    "one_axis": lambda x: x.mean(3, keepdim=True),
}
