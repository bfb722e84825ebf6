"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor, nn
from torch.nn import functional

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "uneven": nn.ZeroPad2d((1, 0, 2, 3)),
    "channels": lambda x: functional.pad(x, (0, 0, 0, 0, 3, 13)),
    "every_axis": lambda x: functional.pad(x, (0, 2, 1, 0, 1, 2)),
    "before_a_function": lambda x: functional.pad(x, (0, 2, 1, 0, 1, 2)).sigmoid(),
}
