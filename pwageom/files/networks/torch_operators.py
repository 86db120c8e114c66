"""What PyTorch's functions do to a batch of vectors.

Parameters have PyTorch's names, because a trace may pass them by keyword.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pwageom.errors import InputError
from pwageom.files.networks import operations
from pwageom.files.networks.signal import Signal

ROW_AXES = (1, -1)
OPEN_END = 2**62
"""TorchScript writes the open end of a slice as a number past this."""


class BatchSize:
    """The length of a signal's first axis."""


def _linear(input: Signal, weight: Any, bias: Any = None) -> Signal:
    return input.multiply(weight).shift(0.0 if bias is None else bias)


def _matmul(input: Any, other: Any) -> Signal:
    if not isinstance(input, Signal) or isinstance(other, Signal):
        raise InputError("the input must be the left factor, and only that")
    return input.multiply(np.transpose(other))


def _addmm(input: Any, mat1: Any, mat2: Any, beta: Any = 1, alpha: Any = 1) -> Signal:
    return operations.add(_matmul(mat1, mat2).scale(alpha), input, beta)


def _elu(
    input: Signal, alpha: Any = 1, scale: Any = 1, input_scale: Any = 1, inplace: bool = False
) -> Signal:
    if input_scale != 1:
        raise InputError("an input scale is not supported")
    return input.elu(alpha).scale(scale)


def _softplus(input: Signal, beta: Any = 1, threshold: Any = 20) -> Signal:
    if threshold < operations.SOFTPLUS_THRESHOLD:
        raise InputError(f"a threshold below {operations.SOFTPLUS_THRESHOLD} makes it jump")
    return input.scale(beta).activated("softplus").divide(beta)


def _batch_norm(
    input: Signal,
    weight: Any,
    bias: Any,
    running_mean: Any,
    running_var: Any,
    training: bool,
    momentum: Any,
    eps: float,
    cudnn_enabled: bool = True,
) -> Signal:
    if training or running_mean is None:
        raise InputError("it depends on the batch: call eval(), and track running statistics")
    scaled = input.normalised(running_mean, running_var, eps).scale(1 if weight is None else weight)
    return scaled.shift(0 if bias is None else bias)


def _dropout(input: Signal, p: float = 0.5, training: bool = True, inplace: bool = False) -> Signal:
    if training and p > 0:
        raise InputError("dropout is random in training mode: call eval() on the module first")
    return input


def _require_row(input: Signal, holds: bool) -> Signal:
    if not holds:
        raise InputError(f"it must keep each sample as one row of {input.width} values")
    return input


def _reshape(input: Signal, *shape: Any) -> Signal:
    *leading, last = shape[0] if isinstance(shape[0], list | tuple) else shape
    batch = all(isinstance(size, BatchSize) or size in (1, -1) for size in leading)
    return _require_row(input, batch and last in (-1, input.width))


def leaves_spare_axis(name: str, arguments: Sequence[Any], had_one: bool) -> bool:
    """Whether a call's result has an axis between the batch and the entries."""
    if name in ("reshape", "view") and len(arguments) > 1:
        return len(arguments[1] if isinstance(arguments[1], list | tuple) else arguments[1:]) > 2
    return had_one and name not in ("flatten", "squeeze")


def indexes_second_axis(name: str, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> bool:
    """Whether a call indexes the axis after the batch, as x[:, 0] does and x[..., 0] does not."""
    axis = keywords.get("dim", [*arguments, 0, 0][1])
    if name == "getitem":
        return isinstance(axis, list | tuple) and axis[0] is not Ellipsis
    return name in ("select", "slice") and axis == 1


def _cat(tensors: list[Any], dim: int = 0) -> Signal:
    if not all(isinstance(each, Signal) for each in tensors):
        raise InputError("all of its parts must depend on the input")
    _require_row(tensors[0], dim in ROW_AXES)
    return Signal.joined(tensors)


def _stack(tensors: list[Any], dim: int = 0) -> Signal:
    joined = _cat(tensors, dim)
    return _require_row(joined, joined.width == len(tensors))


def _slice(
    input: Signal, dim: int = 0, start: Any = None, end: Any = None, step: int = 1
) -> Signal:
    if dim in ROW_AXES:
        return operations.indexed(input, (..., slice(start, end, step)))
    return _require_row(input, not start and (end is None or end > OPEN_END) and step == 1)


def _select(input: Signal, dim: int, index: int) -> Signal:
    return operations.indexed(_require_row(input, dim in ROW_AXES), (..., index))


def _chunk(part: int, input: Signal, chunks: int, dim: int = 0) -> Signal:
    size = math.ceil(_require_row(input, dim in ROW_AXES).width / chunks)
    return operations.indexed(input, (..., slice(part * size, (part + 1) * size)))


def _activation(name: str) -> Callable[..., Signal]:
    return lambda input, inplace=False: input.activated(name)


SAME_DATA: dict[str, Callable[..., Signal]] = {
    "contiguous": lambda input: input,
    "detach": lambda input: input,
    "dropout": _dropout,
    "flatten": lambda input, start_dim=0, end_dim=-1: input,
    "reshape": _reshape,
    "squeeze": lambda input, dim=None: input,
    "unsqueeze": lambda input, dim: _require_row(input, dim == 0 or input.width == 1),
    "view": _reshape,
}
"""The functions whose result is their input under another name."""

VIEWS: dict[str, Callable[..., Signal]] = {
    "chunk": _chunk,
    "getitem": operations.indexed,
    "select": _select,
    "slice": _slice,
}
"""The functions whose result shares some of its entries with their input."""

OPERATORS: dict[str, Callable[..., Signal]] = {
    **SAME_DATA,
    **VIEWS,
    **{name: _activation(name) for name in ("cos", "relu", "sigmoid", "silu", "sin", "tanh")},
    **dict.fromkeys(("cat", "concat"), _cat),
    **dict.fromkeys(("clamp", "clip"), lambda input, min=None, max=None: input.clip(min, max)),
    **dict.fromkeys(("div", "truediv"), lambda input, other: operations.divide(input, other)),
    "abs": lambda input: input.leaky_relu(-1),
    "add": lambda input, other, alpha=1: operations.add(input, other, alpha),
    "addmm": _addmm,
    "batch_norm": _batch_norm,
    "clamp_max": lambda input, max: input.clip(None, max),
    "clamp_min": lambda input, min: input.clip(min, None),
    "clone": lambda input: input,
    "elu": _elu,
    "hardtanh": lambda input, min_val=-1, max_val=1, inplace=False: input.clip(min_val, max_val),
    "leaky_relu": lambda input, negative_slope=0.01, inplace=False: input.leaky_relu(
        negative_slope
    ),
    "linear": _linear,
    "matmul": _matmul,
    "maximum": lambda input, other: operations.maximum(input, other),
    "minimum": lambda input, other: operations.minimum(input, other),
    "mul": lambda input, other: operations.multiply(input, other),
    "neg": lambda input: input.scale(-1),
    "relu6": lambda input, inplace=False: input.clip(0, 6),
    "rsub": lambda input, other, alpha=1: operations.subtract(other, input, alpha),
    "softplus": _softplus,
    "stack": _stack,
    "sub": lambda input, other, alpha=1: operations.subtract(input, other, alpha),
}
"""Each gives a signal, from arguments of which one or more are signals."""

ON_CONSTANTS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("div", "truediv"), np.divide),
    **dict.fromkeys(("numpy_T", "t"), np.transpose),
    "add": np.add,
    "exp": np.exp,
    "mul": np.multiply,
    "neg": np.negative,
    "sqrt": np.sqrt,
    "sub": np.subtract,
}
"""What a forward pass may compute from parameters alone, as an observation normaliser does."""
