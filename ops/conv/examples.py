"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor, nn

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "3x3": nn.Conv2d(16, 32, 3, padding=1),
    "1x1": nn.Conv2d(16, 5, 1, bias=False),
    "strided": nn.Conv2d(16, 18, 3, stride=(2, 3), padding=1),
    "dilated": nn.Conv2d(16, 8, (3, 2), padding=(2, 0), dilation=(2, 3)),
    "uneven_padding": nn.Conv2d(16, 8, (2, 4), padding="same"),
    "groups": nn.Conv2d(16, 24, 3, groups=4),
    "depthwise": nn.Conv2d(16, 16, 5, stride=2, padding=2, groups=16),
    "two_filters_a_channel": nn.Conv2d(16, 32, 3, groups=16, bias=False),
    "whole_image": nn.Conv2d(16, 20, (9, 10)),
    "one_pixel": nn.Sequential(nn.AdaptiveAvgPool2d(1), nn.Conv2d(16, 16, 1)),
}
