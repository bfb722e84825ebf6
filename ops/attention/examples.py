"""Modules and functions for tests/e2e/test_operators.py. Each argument gets a [batch, 16, 9, 10]."""

from collections.abc import Callable

from torch import Tensor
from torch.nn.functional import scaled_dot_product_attention


def heads(x: Tensor, count: int) -> Tensor:
    """As [batch, heads, tokens, channels], and small enough that no key has all the weight."""
    return 0.3 * x.flatten(2).unflatten(1, (count, -1)).transpose(2, 3)


def by_hand(query: Tensor, key: Tensor, value: Tensor) -> Tensor:
    return (heads(query, 2) @ heads(key, 2).transpose(2, 3) / 3).softmax(-1) @ heads(value, 2)


def packed(x: Tensor) -> Tensor:
    """As timm has it."""
    thirds = x[:, :12].flatten(2).transpose(1, 2).unflatten(2, (3, 2, 2)).permute(2, 0, 3, 1, 4)
    return scaled_dot_product_attention(thirds[0], thirds[1], thirds[2], scale=0.1)


def pooling(query: Tensor, key: Tensor, value: Tensor) -> Tensor:
    """Fewer queries than keys, and values of another size."""
    return scaled_dot_product_attention(heads(query[:, :, :2], 4), heads(key, 4), heads(value[:, :8], 4))


EXAMPLES: dict[str, Callable[..., Tensor]] = {"by_hand": by_hand, "packed": packed, "pooling": pooling}
