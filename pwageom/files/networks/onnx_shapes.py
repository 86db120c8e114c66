"""The ONNX operators that rearrange a tensor and compute nothing."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwageom.errors import InputError

RESHAPING = ("Flatten", "Identity", "Reshape", "Squeeze", "Transpose", "Unsqueeze")
SHAPE_ARITHMETIC = ("Concat", "Gather")


def rearranged(operator: str, operands: list[Any], attributes: dict[str, Any]) -> NDArray[Any]:
    """The result of one of `RESHAPING` on an array."""
    array: NDArray[Any] = operands[0]
    # Later operator sets turned the attribute into a second operand.
    listed = operands[1] if len(operands) > 1 else attributes.get("axes", attributes.get("shape"))
    numbers = () if listed is None else tuple(int(number) for number in listed)
    match operator:
        case "Flatten":
            return array.reshape(math.prod(array.shape[: attributes.get("axis", 1)]), -1)
        case "Reshape":
            shape = [size or array.shape[axis] for axis, size in enumerate(numbers)]
            try:
                return array.reshape(shape)
            except ValueError:
                raise InputError(
                    f"one sample of shape {array.shape} does not fit the shape {numbers}"
                ) from None
        case "Squeeze":
            return array.squeeze(numbers or None)
        case "Unsqueeze":
            return np.expand_dims(array, numbers)
        case "Transpose":
            return array.transpose(attributes.get("perm"))
    return array


def computed_shape(operator: str, operands: list[Any], attributes: dict[str, Any]) -> NDArray[Any]:
    """The result of one of `SHAPE_ARITHMETIC`, by which exporters assemble a target shape."""
    if any(array.ndim > 1 or array.size > 64 or array.dtype.kind != "i" for array in operands):
        raise InputError("this operator is supported only on shapes")
    if operator == "Concat":
        return np.concatenate(operands, axis=attributes["axis"])
    return np.asarray(operands[0][operands[1]])
