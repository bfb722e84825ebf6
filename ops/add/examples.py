"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor, nn


class Residual(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.conv = nn.Conv2d(16, 16, 3, padding=1, bias=False)
        self.norm = nn.BatchNorm2d(16)

    def forward(self, x: Tensor) -> Tensor:
        return (self.norm(self.conv(x)) + x).relu()


EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "plain": lambda x, y: x + y,
    "to_itself": lambda x: x + x,
    "difference": lambda x, y: x - y,
    "residual": Residual(),
    "one_pixel": lambda x, y: x + y[:, :, :1, :1],
    "one_channel": lambda x, y: x[:, :1] + y,
    "column_and_row": lambda x, y: x[:, :, :, :1] + y[:, :, :1],
    "flat": lambda x, y: x.flatten(1) + y.flatten(1),
}
