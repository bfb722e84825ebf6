"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

import torch
from torch import Tensor

PER_CHANNEL = torch.linspace(-2, 1.5, 16).view(16, 1, 1)

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "one_number": lambda x: (x - 0.5) / 3,
    "per_channel": lambda x: x * PER_CHANNEL + PER_CHANNEL,
    "negated": lambda x: 1 - x,
    "after_a_function": lambda x: x.tanh() * PER_CHANNEL + 1,
    "flat": lambda x: x.flatten(1) * 2 + 1,
}
