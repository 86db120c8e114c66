"""What PyTorch's functions do to a batch of vectors.

Parameters have PyTorch's names, because a trace may pass them by keyword.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pwageom.errors import InputError
from pwageom.files.networks.chain import Chain


class Signal:
    """A tensor of shape (batch, width) that depends on the input."""


class BatchSize:
    """The length of a signal's first axis."""


def _linear(chain: Chain, input: Any, weight: Any, bias: Any = None) -> None:
    chain.multiply(weight)
    if bias is not None:
        chain.shift(bias)


def _matmul(chain: Chain, input: Any, other: Any) -> None:
    if not isinstance(input, Signal):
        raise InputError("the input must be the left factor")
    chain.multiply(np.transpose(other))


def _addmm(chain: Chain, input: Any, mat1: Any, mat2: Any, beta: Any = 1, alpha: Any = 1) -> None:
    _matmul(chain, mat1, mat2)
    chain.scale(alpha)
    chain.shift(input, beta)


def _add(chain: Chain, input: Any, other: Any, alpha: Any = 1) -> None:
    if isinstance(input, Signal):
        chain.shift(other, alpha)
    else:
        chain.scale(alpha)
        chain.shift(input)


def _mul(chain: Chain, input: Any, other: Any) -> None:
    chain.scale(other if isinstance(input, Signal) else input)


def _div(chain: Chain, input: Any, other: Any) -> None:
    if not isinstance(input, Signal):
        raise InputError("dividing by the input is not piecewise affine")
    chain.divide(other)


def _leaky_relu(
    chain: Chain, input: Any, negative_slope: float = 0.01, inplace: bool = False
) -> None:
    chain.leaky_relu(negative_slope)


def _hardtanh(
    chain: Chain, input: Any, min_val: float = -1, max_val: float = 1, inplace: bool = False
) -> None:
    chain.clip(min_val, max_val)


def _clamp(chain: Chain, input: Any, min: Any = None, max: Any = None) -> None:
    chain.clip(min, max)


def _dropout(
    chain: Chain, input: Any, p: float = 0.5, training: bool = True, inplace: bool = False
) -> None:
    if training and p > 0:
        raise InputError("dropout is random in training mode: call eval() on the module first")


def _reshape(chain: Chain, input: Any, *shape: Any) -> None:
    *leading, last = shape[0] if isinstance(shape[0], list | tuple) else shape
    batch = all(isinstance(size, BatchSize) or size in (1, -1) for size in leading)
    if not batch or last not in (-1, chain.width):
        raise InputError(f"it must keep each sample as one row of {chain.width} values")


def _unsqueeze(chain: Chain, input: Any, dim: int) -> None:
    if dim != 0 and chain.width != 1:
        raise InputError(f"it must keep each sample as one row of {chain.width} values")


OPERATORS: dict[str, Callable[..., None]] = {
    "add": _add,
    "addmm": _addmm,
    "clamp": _clamp,
    "clamp_max": lambda chain, input, max: chain.clip(None, max),
    "clamp_min": lambda chain, input, min: chain.clip(min, None),
    "clip": _clamp,
    "clone": lambda chain, input: None,
    "contiguous": lambda chain, input: None,
    "div": _div,
    "dropout": _dropout,
    "flatten": lambda chain, input, start_dim=0, end_dim=-1: None,
    "hardtanh": _hardtanh,
    "leaky_relu": _leaky_relu,
    "linear": _linear,
    "matmul": _matmul,
    "mul": _mul,
    "neg": lambda chain, input: chain.scale(-1),
    "relu": lambda chain, input, inplace=False: chain.relu(),
    "relu6": lambda chain, input, inplace=False: chain.clip(0, 6),
    "reshape": _reshape,
    "rsub": lambda chain, input, other, alpha=1: _add(chain, other, input, -alpha),
    "squeeze": lambda chain, input, dim=None: None,
    "sub": lambda chain, input, other, alpha=1: _add(chain, input, other, -alpha),
    "truediv": _div,
    "unsqueeze": _unsqueeze,
    "view": _reshape,
}
"""Each extends a chain, given arguments of which one is a signal."""
