"""What the ONNX operators do to the one tensor that depends on the model's input."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwageom.errors import InputError
from pwageom.files.networks.chain import Chain

Shape = tuple[int, ...]

DEFAULT_LEAK = float(np.float32(0.01))


@dataclass(frozen=True, eq=False)
class Signal:
    """A tensor that depends on the input. The chain holds its entries in row-major order."""

    shape: Shape


def _matmul(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    left, right = operands
    if any(isinstance(factor, np.ndarray) and factor.ndim not in (1, 2) for factor in operands):
        raise InputError("its constant factor must be a matrix or a vector")
    if isinstance(left, Signal):
        if math.prod(left.shape[:-1]) != 1:
            raise InputError(f"it multiplies a tensor of shape {left.shape}, not one row")
        chain.multiply(np.atleast_2d(right.T))
        return (*left.shape[:-1], *right.shape[1:])
    if len(right.shape) == 1:
        chain.multiply(np.atleast_2d(left))
        return tuple(left.shape[:-1])
    if math.prod(right.shape) != right.shape[-2]:
        raise InputError(f"it multiplies a tensor of shape {right.shape}, not one column")
    chain.multiply(np.atleast_2d(left))
    return (*right.shape[:-2], *left.shape[:-1], 1)


def _gemm(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    left, right, bias = (*operands, None)[:3]
    if isinstance(bias, Signal):
        raise InputError("the input must be a factor of the product, not the term added to it")
    factors = [_factor(left, attributes.get("transA")), _factor(right, attributes.get("transB"))]
    shape = _matmul(chain, factors, {})
    chain.scale(attributes.get("alpha", 1.0))
    if bias is not None:
        chain.shift(_spread(bias, shape)[0], attributes.get("beta", 1.0))
    return shape


def _factor(operand: Any, transposed: int | None) -> Any:
    if not isinstance(operand, Signal):
        return operand.T if transposed else operand
    # MATLAB hands Gemm an image of shape (1, 1, 1, n), which old runtimes flattened.
    shape = operand.shape if len(operand.shape) == 2 else (1, math.prod(operand.shape))
    return Signal(shape[::-1] if transposed else shape)


def _conv(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    signal, kernel, bias = (*operands, None)[:3]
    window = kernel.shape[2:] if isinstance(signal, Signal) else ()
    spreads = any(attributes.get("pads", ())) or (
        math.prod(window) > 1
        and (
            attributes.get("auto_pad", b"").startswith(b"SAME")
            or math.prod(attributes.get("dilations", ())) != 1
        )
    )
    covers = window and signal.shape == (1, *kernel.shape[1:]) and attributes.get("group", 1) == 1
    if spreads or not covers:
        raise InputError("a convolution must be a dense layer: one unpadded window over its input")
    chain.multiply(kernel.reshape(len(kernel), -1))
    if bias is not None:
        chain.shift(bias)
    return (1, len(kernel), *(1 for _ in window))


def _spread(constant: NDArray[Any], shape: Shape) -> tuple[NDArray[Any], Shape]:
    """A constant's value at each entry of a signal, and the shape of their combination."""
    combined = np.broadcast_shapes(constant.shape, shape)
    if math.prod(combined) != math.prod(shape):
        raise InputError(f"a constant of shape {constant.shape} repeats a tensor of shape {shape}")
    return np.broadcast_to(constant, combined).ravel(), combined


def _elementwise(operands: list[Any], attributes: dict[str, Any]) -> tuple[NDArray[Any], Shape]:
    if len(operands) != 2:
        raise InputError("it must have two operands")
    signal, constant = operands if isinstance(operands[0], Signal) else operands[::-1]
    if "axis" in attributes:
        # Before operator set 7, broadcasting could align the second operand with any axis.
        if signal is not operands[0]:
            raise InputError("broadcasting the input along an axis is not supported")
        trailing = len(signal.shape[attributes["axis"] :]) - constant.ndim
        constant = constant.reshape(constant.shape + (1,) * trailing)
    return _spread(constant, signal.shape)


def _add(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    constant, shape = _elementwise(operands, attributes)
    chain.shift(constant)
    return shape


def _sub(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    constant, shape = _elementwise(operands, attributes)
    sign = 1 if isinstance(operands[0], Signal) else -1
    chain.scale(sign)
    chain.shift(constant, -sign)
    return shape


def _mul(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    constant, shape = _elementwise(operands, attributes)
    chain.scale(constant)
    return shape


def _div(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    if not isinstance(operands[0], Signal):
        raise InputError("dividing by the input is not piecewise affine")
    constant, shape = _elementwise(operands, attributes)
    chain.divide(constant)
    return shape


def _max(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    constant, shape = _elementwise(operands, attributes)
    chain.clip(constant, None)
    return shape


def _min(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    constant, shape = _elementwise(operands, attributes)
    chain.clip(None, constant)
    return shape


def _clip(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    signal, lower, upper = (*operands, None, None)[:3]
    if not isinstance(signal, Signal):
        raise InputError("its bounds must be constants")
    chain.clip(attributes.get("min", lower), attributes.get("max", upper))
    return signal.shape


def _neg(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    chain.scale(-1)
    return operands[0].shape


def _relu(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    chain.relu()
    return operands[0].shape


def _leaky_relu(chain: Chain, operands: list[Any], attributes: dict[str, Any]) -> Shape:
    chain.leaky_relu(attributes.get("alpha", DEFAULT_LEAK))
    return operands[0].shape


OPERATORS = {
    "Add": _add,
    "Clip": _clip,
    "Conv": _conv,
    "Div": _div,
    "Gemm": _gemm,
    "LeakyRelu": _leaky_relu,
    "MatMul": _matmul,
    "Max": _max,
    "Min": _min,
    "Mul": _mul,
    "Neg": _neg,
    "Relu": _relu,
    "Sub": _sub,
}
"""Each extends a chain, given operands of which one is a signal, and returns the new shape."""
