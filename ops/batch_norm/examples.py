"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor, nn

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "alone": nn.Sequential(nn.ReLU(), nn.BatchNorm2d(16)),
    "large_epsilon": nn.BatchNorm2d(16, eps=0.5),
    "in_a_block": nn.Sequential(nn.Conv2d(16, 16, 3, padding=1, bias=False), nn.BatchNorm2d(16), nn.ReLU()),
    "odd_channels": nn.Sequential(nn.Conv2d(16, 5, 1), nn.BatchNorm2d(5)),
    "flat": nn.Sequential(nn.Flatten(), nn.Linear(16 * 9 * 10, 32), nn.BatchNorm1d(32)),
    # The import adds a folded batch norm to a convolution that has none.
    "folded": nn.Conv2d(16, 16, 1),
}
