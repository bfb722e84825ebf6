"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor, nn

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "of_an_image": nn.Sequential(nn.Flatten(), nn.Linear(16 * 9 * 10, 21)),
    "no_bias": nn.Sequential(nn.Flatten(), nn.Linear(16 * 9 * 10, 21, bias=False)),
    "two_layers": nn.Sequential(nn.Flatten(), nn.Linear(16 * 9 * 10, 300), nn.ReLU(), nn.Linear(300, 7)),
}
