"""What the ONNX operators that compute do to tensors that depend on the model's input."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwageom.errors import InputError
from pwageom.files.networks import operations
from pwageom.files.networks.signal import Signal

Shape = tuple[int, ...]
Attributes = dict[str, Any]

FLOATS = {1: np.float32, 11: np.float64}
"""The floating-point types that a cast may lead to, by their codes."""

DEFAULT_LEAK = float(np.float32(0.01))
DEFAULT_EPSILON = float(np.float32(1e-5))


@dataclass(frozen=True, eq=False)
class Tensor:
    """A tensor that depends on the input. The signal holds its entries in row-major order."""

    signal: Signal
    shape: Shape


@dataclass(frozen=True, eq=False)
class _Large:
    """The test by which PyTorch's exporter chooses between softplus(x) and x itself."""

    signal: Signal


Operator = Callable[[list[Any], Attributes], Any]


def _matmul(operands: list[Any], attributes: Attributes) -> Tensor:
    left, right = operands
    if sum(isinstance(factor, np.ndarray) and factor.ndim in (1, 2) for factor in operands) != 1:
        raise InputError("one of its factors must be a constant matrix or vector")
    if isinstance(left, Tensor):
        if math.prod(left.shape[:-1]) != 1:
            raise InputError(f"it multiplies a tensor of shape {left.shape}, not one row")
        shape = (*left.shape[:-1], *right.shape[1:])
        return Tensor(left.signal.multiply(np.atleast_2d(right.T)), shape)
    if len(right.shape) == 1:
        return Tensor(right.signal.multiply(np.atleast_2d(left)), tuple(left.shape[:-1]))
    if math.prod(right.shape) != right.shape[-2]:
        raise InputError(f"it multiplies a tensor of shape {right.shape}, not one column")
    shape = (*right.shape[:-2], *left.shape[:-1], 1)
    return Tensor(right.signal.multiply(np.atleast_2d(left)), shape)


def _gemm(operands: list[Any], attributes: Attributes) -> Tensor:
    left, right, bias = [*operands, None][:3]
    factors = [_factor(left, attributes.get("transA")), _factor(right, attributes.get("transB"))]
    if not any(isinstance(factor, Tensor) for factor in factors):
        raise InputError("the input must be a factor of the product, not the term added to it")
    product = _matmul(factors, {})
    product = Tensor(product.signal.scale(attributes.get("alpha", 1.0)), product.shape)
    if bias is None:
        return product
    return _paired(lambda a, b: operations.add(a, b, attributes.get("beta", 1.0)), product, bias)


def _factor(operand: Any, transposed: int | None) -> Any:
    if not isinstance(operand, Tensor):
        return operand.T if transposed else operand
    # MATLAB hands Gemm an image of shape (1, 1, 1, n), which old runtimes flattened.
    shape = operand.shape if len(operand.shape) == 2 else (1, math.prod(operand.shape))
    if transposed and min(shape) > 1:
        raise InputError(f"it multiplies a tensor of shape {shape}, not one row")
    return Tensor(operand.signal, shape[::-1] if transposed else shape)


def _conv(operands: list[Any], attributes: Attributes) -> Tensor:
    x = _first(operands)
    kernel, bias = operands[1], [*operands, None][2]
    window = kernel.shape[2:]
    is_padded = attributes.get("auto_pad", b"").startswith(b"SAME")
    is_dilated = math.prod(attributes.get("dilations", ())) != 1
    is_wide = math.prod(window) > 1
    spreads = any(attributes.get("pads", ())) or (is_wide and (is_padded or is_dilated))
    covers = window and x.shape == (1, *kernel.shape[1:]) and attributes.get("group", 1) == 1
    if spreads or not covers:
        raise InputError("a convolution must be a dense layer: one unpadded window over its input")
    signal = x.signal.multiply(kernel.reshape(len(kernel), -1))
    shape = (1, len(kernel), *(1 for _ in window))
    return Tensor(signal.shift(0.0 if bias is None else bias), shape)


def _first(operands: list[Any]) -> Tensor:
    """The first operand, after making sure that the others are constants."""
    x, *others = operands
    if not isinstance(x, Tensor) or any(isinstance(other, Tensor | _Large) for other in others):
        raise InputError("only its first operand may depend on the input")
    return x


def _paired(operation: Callable[[Any, Any], Signal], first: Any, second: Any) -> Tensor:
    """An operation entry by entry, after broadcasting."""
    shape = np.broadcast_shapes(first.shape, second.shape)
    tensors = [each for each in (first, second) if isinstance(each, Tensor)]
    if not tensors or math.prod(shape) != max(each.signal.width for each in tensors):
        raise InputError(f"it repeats the input, to fit shapes {first.shape} and {second.shape}")

    def spread(operand: Any) -> Signal | NDArray[Any]:
        if not isinstance(operand, Tensor):
            return np.broadcast_to(operand, shape).ravel()
        entries = np.arange(operand.signal.width).reshape(operand.shape)
        return operand.signal.select(np.broadcast_to(entries, shape).ravel())

    return Tensor(operation(spread(first), spread(second)), shape)


def _elementwise(operation: Callable[[Any, Any], Signal]) -> Operator:
    def apply(operands: list[Any], attributes: Attributes) -> Tensor:
        if "axis" in attributes:
            # Before operator set 7, broadcasting could align the second operand with any axis.
            x, constant = _first(operands), operands[1]
            trailing = len(x.shape[attributes["axis"] :]) - constant.ndim
            operands = [x, constant.reshape(constant.shape + (1,) * trailing)]
        return reduce(lambda first, second: _paired(operation, first, second), operands)

    return apply


def _unary(operation: Callable[[Signal, list[Any], Attributes], Signal]) -> Operator:
    """An operator on each entry, given the signal, the constant operands and the attributes."""

    def apply(operands: list[Any], attributes: Attributes) -> Tensor:
        x = _first(operands)
        return Tensor(operation(x.signal, [*operands[1:], None, None], attributes), x.shape)

    return apply


def _activation(name: str) -> Operator:
    return _unary(lambda x, constants, attributes: x.activated(name))


def _clip(x: Signal, bounds: list[Any], attributes: Attributes) -> Signal:
    return x.clip(attributes.get("min", bounds[0]), attributes.get("max", bounds[1]))


def _cast(x: Signal, constants: list[Any], attributes: Attributes) -> Signal:
    if attributes["to"] not in FLOATS:
        raise InputError("a cast of the input must be to float or double")
    return x


def _dropout(x: Signal, constants: list[Any], attributes: Attributes) -> Signal:
    if constants[1] or attributes.get("is_test") == 0:
        raise InputError("dropout is random in training mode: export the model for inference")
    return x


def _swish(x: Signal, constants: list[Any], attributes: Attributes) -> Signal:
    return x.times(x.scale(attributes.get("alpha", 1.0)).activated("sigmoid"))


def _batch_normalization(operands: list[Any], attributes: Attributes) -> Tensor:
    x = _first(operands)
    if attributes.get("training_mode") or attributes.get("is_test") == 0:
        raise InputError("in training mode it depends on the batch: export the model for inference")
    along_channels = (-1,) + (1,) * (len(x.shape) - 2)
    gain, offset, mean, variance = (
        np.broadcast_to(each.reshape(along_channels), x.shape).ravel() for each in operands[1:]
    )
    signal = x.signal.normalised(mean, variance, attributes.get("epsilon", DEFAULT_EPSILON))
    return Tensor(signal.scale(gain).shift(offset), x.shape)


def _greater(operands: list[Any], attributes: Attributes) -> _Large:
    x = _first(operands)
    if not (operands[1] >= operations.SOFTPLUS_THRESHOLD).all():
        raise InputError("a comparison is supported only as the threshold of a softplus")
    return _Large(x.signal)


def _where(operands: list[Any], attributes: Attributes) -> Tensor:
    match operands:
        case [_Large(x), Tensor(large), Tensor(Signal(activation="softplus") as small) as result]:
            if x is large is small.argument:
                return result
    raise InputError("a choice is supported only as the threshold of a softplus")


OPERATORS: dict[str, Operator] = {
    **{
        name: _activation(name.lower())
        for name in ("Cos", "Relu", "Sigmoid", "Sin", "Softplus", "Tanh")
    },
    "Abs": _unary(lambda x, constants, attributes: x.leaky_relu(-1)),
    "Add": _elementwise(operations.add),
    "BatchNormalization": _batch_normalization,
    "Cast": _unary(_cast),
    "Clip": _unary(_clip),
    "Conv": _conv,
    "Div": _elementwise(operations.divide),
    "Dropout": _unary(_dropout),
    "Elu": _unary(lambda x, constants, attributes: x.elu(attributes.get("alpha", 1.0))),
    "Gemm": _gemm,
    "Greater": _greater,
    "LeakyRelu": _unary(lambda x, _, named: x.leaky_relu(named.get("alpha", DEFAULT_LEAK))),
    "MatMul": _matmul,
    "Max": _elementwise(operations.maximum),
    "Min": _elementwise(operations.minimum),
    "Mul": _elementwise(operations.multiply),
    "Neg": _unary(lambda x, constants, attributes: x.scale(-1)),
    "Sub": _elementwise(operations.subtract),
    "Sum": _elementwise(operations.add),
    "Swish": _unary(_swish),
    "Where": _where,
}
"""Each gives a node's result, from operands of which one or more depend on the input."""
