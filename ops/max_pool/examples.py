"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor, nn

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "plain": nn.MaxPool2d(2),
    "overlapping": nn.MaxPool2d(3, stride=2, padding=1),
    "ceil_mode": nn.MaxPool2d((2, 3), stride=2, ceil_mode=True),
    "dilated": nn.MaxPool2d(2, stride=1, padding=1, dilation=2),
    "dilated_ceil_mode": nn.MaxPool2d(2, stride=3, padding=1, dilation=3, ceil_mode=True),
    "whole_image": nn.AdaptiveMaxPool2d(1),
    "before_a_function": nn.Sequential(nn.MaxPool2d(3, stride=2, padding=1), nn.Softplus()),
    "padded_as_in_tensorflow": nn.Sequential(nn.ConstantPad2d((0, 1, 1, 1), -float("inf")), nn.MaxPool2d(3, 2)),
    "padded_with_zeros": nn.Sequential(nn.ConstantPad2d((0, 1, 1, 1), 0.0), nn.MaxPool2d(3, 2)),
}
