"""What the layers and operations of Keras compute at inference."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import InputError
from pwageom.files.networks import operations
from pwageom.files.networks.signal import Signal

IDLE_AT_INFERENCE = {
    "ActivityRegularization",
    "AlphaDropout",
    "Dropout",
    "GaussianDropout",
    "GaussianNoise",
    "Identity",
    "InputLayer",
}
MERGES = {
    "Add": operations.add,
    "Subtract": operations.subtract,
    "Multiply": operations.multiply,
    "Divide": operations.divide,
    "TrueDivide": operations.divide,
    "Maximum": operations.maximum,
    "Minimum": operations.minimum,
}
FUNCTIONS = ("linear", "relu", "tanh", "sigmoid", "elu", "softplus", "silu", "sin", "cos")

DEFAULT_LEAK = 0.2
"""The slope below zero of the activation named "leaky_relu"."""

LEAST_SPREAD = 1e-7
"""A Normalization layer divides by no less: the default of `keras.config.epsilon`."""


@dataclass(frozen=True)
class Tensor:
    """A sample's entries in row-major order, its number of axes, and whether it is one row."""

    signal: Signal
    axes: int
    is_row: bool = True


def apply_layer(
    kind: str, config: dict[str, Any], arrays: list[Floats], operands: list[Any]
) -> Tensor:
    """What a layer makes of its operands, given its stored arrays."""
    tensors = [each for each in operands if isinstance(each, Tensor)]
    axes, is_row = max(each.axes for each in tensors), all(each.is_row for each in tensors)
    operands = [each.signal if isinstance(each, Tensor) else each for each in operands]
    if kind in MERGES:
        return Tensor(reduce(MERGES[kind], operands), axes, is_row)
    if kind in ("Concatenate", "GetItem", "BatchNormalization", "Normalization"):
        axis = config.get("axis", -1)
        if not is_row or axis not in (-1, 1, [-1], [1], None):
            raise InputError("it must act along the one axis of each sample")
        if kind == "Concatenate":
            return Tensor(Signal.joined(operands), axes, is_row=axis in (-1, axes))
        if kind == "GetItem":
            return _indexed(axes, *operands)
    if len(operands) != 1:
        raise InputError("this kind of layer is not supported with several inputs")
    result = _on_one(kind, config, arrays, operands[0])
    return Tensor(result, 1) if kind == "Flatten" else Tensor(result, axes, is_row)


def _indexed(axes: int, x: Signal, key: Any) -> Tensor:
    """x[key]. In a sample of shape (1, n), x[:, 0] is the whole row and not its first entry."""
    match key:
        case [samples, row] if axes > 1 and samples == slice(None):
            if row not in (0, -1):
                raise InputError(operations.SPARE_AXIS)
            return Tensor(x, axes - 1)
        case [_, int()]:
            axes -= 1
        case [_, None]:
            axes += 1
    return Tensor(operations.indexed(x, key), axes)


def _on_one(kind: str, config: dict[str, Any], arrays: list[Floats], x: Signal) -> Signal:
    match kind:
        case "Dense":
            kernel, bias = _arrays(arrays, None, None if config.get("use_bias", True) else 0.0)
            return _activated(x.multiply(kernel.T).shift(bias), config["activation"])
        case "BatchNormalization":
            unstored = None if config["scale"] else 1.0, None if config["center"] else 0.0
            gain, offset, mean, variance = _arrays(arrays, *unstored, None, None)
            return x.normalised(mean, variance, config["epsilon"]).scale(gain).shift(offset)
        case "Normalization":
            stated = config.get("mean") is not None
            mean, variance = (config["mean"], config["variance"]) if stated else arrays[:2]
            spread = np.maximum(np.sqrt(x.per_entry(variance)), LEAST_SPREAD)
            if config.get("invert"):
                return x.scale(spread).shift(mean)
            return x.shift(mean, -1).divide(spread)
        case "Activation":
            return _activated(x, config["activation"])
        case "LeakyReLU":
            return x.leaky_relu(config["alpha" if "alpha" in config else "negative_slope"])
        case "ELU" | "Elu":
            return x.elu(config["alpha"])
        case "ReLU":
            if config.get("threshold"):
                raise InputError("a threshold is not supported")
            leaky = x.leaky_relu(config.get("negative_slope", 0.0))
            return leaky.clip(None, config.get("max_value"))
        case "Rescaling":
            return x.scale(config["scale"]).shift(config["offset"])
        case "Flatten":
            if config.get("data_format") == "channels_first":
                raise InputError("channels_first reorders the inputs, which is not supported")
            return x
        case "Relu" | "Tanh" | "Sigmoid" | "Softplus" | "Silu" | "Sin" | "Cos":
            return x.activated(kind.lower())
    if kind not in IDLE_AT_INFERENCE:
        raise InputError("this kind of layer is not supported")
    return x


def _arrays(arrays: list[Floats], *fixed: float | None) -> list[Any]:
    """The `fixed` values, with the stored arrays in place of each None."""
    if len(arrays) != fixed.count(None):
        raise InputError(f"it has {len(arrays)} stored arrays, but needs {fixed.count(None)}")
    stored = iter(arrays)
    return [next(stored) if value is None else value for value in fixed]


def _activated(x: Signal, activation: Any) -> Signal:
    match activation:
        case "relu6":
            return x.clip(0.0, 6.0)
        case "leaky_relu":
            return x.leaky_relu(DEFAULT_LEAK)
        case "swish":
            return x.activated("silu")
        case str() if activation in FUNCTIONS:
            return x.activated(activation)
        case {"class_name": "Activation" | "ELU" | "LeakyReLU" | "ReLU" as kind, "config": config}:
            return _on_one(kind, config, [], x)
    raise InputError(f"the activation {str(activation)[:80]!r} is not supported")
