"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor, nn

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "shared": nn.PReLU(),
    "per_channel": nn.PReLU(16),
    "flat": nn.Sequential(nn.Flatten(), nn.PReLU(16 * 9 * 10)),
}
