"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor, nn

EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "sigmoid": nn.Sigmoid(),
    "tanh": nn.Tanh(),
    "hard_swish": nn.Hardswish(),
    "leaky_relu": nn.LeakyReLU(0.2),
    "elu": nn.ELU(0.7),
    "selu": nn.SELU(),
    "gelu": nn.GELU(),
    "gelu_tanh": nn.GELU("tanh"),
    "softplus": nn.Softplus(),
    "erf": lambda x: x.erf(),
    "silu": nn.SiLU(),
    "mish": nn.Mish(),
    "flat": lambda x: x.flatten(1).tanh(),
}
