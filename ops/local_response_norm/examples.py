"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import local_response_norm


class AsOnnxHasIt(torch.autograd.Function):
    """PyTorch's own export is a dozen nodes. Caffe's networks have the one."""

    @staticmethod
    def forward(_: Any, x: Tensor, size: int) -> Tensor:
        return local_response_norm(x, size, 0.2, 0.6, 2)

    @staticmethod
    def symbolic(graph: Any, x: Any, size: int) -> Any:
        return graph.op("LRN", x, size_i=size, alpha_f=0.2, beta_f=0.6, bias_f=2.0).setType(x.type())


def norm(x: Tensor, size: int) -> Tensor:
    return AsOnnxHasIt.apply(x, size) if torch.onnx.is_in_onnx_export() else AsOnnxHasIt.forward(None, x, size)


EXAMPLES: dict[str, Callable[..., Tensor]] = {
    "three": lambda x: norm(x, 3),
    "wider_than_the_input": lambda x: norm(x[:, :2], 5),
}
