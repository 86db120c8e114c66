"""The ONNX operators that rearrange tensors and compute nothing."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwageom.errors import InputError
from pwageom.files.networks.onnx_operators import Tensor
from pwageom.files.networks.signal import Signal

SELECTING = ("Concat", "Gather", "Slice", "Split")
REARRANGING = (*SELECTING, "Flatten", "Identity", "Reshape", "Squeeze", "Transpose", "Unsqueeze")


def on_tensors(
    operator: str, operands: list[Any], attributes: dict[str, Any], batch: int
) -> list[Tensor]:
    """Rearrange the numbers of the entries, and select those. `batch` is the declared size."""
    count = len(operands) if operator == "Concat" else 1
    tensors, settings = operands[:count], operands[count:]
    if not all(isinstance(each, Tensor) for each in tensors) or any(
        isinstance(each, Tensor) for each in settings
    ):
        raise InputError("it must rearrange only what depends on the input, in a constant way")
    signal = Signal.joined([each.signal for each in tensors]) if count > 1 else tensors[0].signal
    ends = np.cumsum([each.signal.width for each in tensors])
    parts = zip(np.split(np.arange(signal.width), ends[:-1]), tensors, strict=True)
    entries = [part.reshape(each.shape) for part, each in parts]
    if batch > 1 and operator == "Reshape" and settings and settings[0][0] == batch:
        settings = [np.append(1, settings[0][1:])]
    if batch > 1 and operator in SELECTING:
        axes = _listed(settings, 2, attributes, "axes") if operator == "Slice" else None
        if any(axis % entries[0].ndim == 0 for axis in axes or [attributes.get("axis", 0)]):
            raise InputError("it mixes the samples of a batch")
    moved = rearranged(operator, [*entries, *settings], attributes)
    return [Tensor(signal.select(each.ravel()), each.shape) for each in moved]


def rearranged(
    operator: str, operands: list[Any], attributes: dict[str, Any]
) -> list[NDArray[Any]]:
    """The results of one of `REARRANGING` on arrays."""
    array, *settings = operands
    match operator:
        case "Concat":
            return [np.concatenate(operands, axis=attributes["axis"])]
        case "Gather":
            return [np.asarray(np.take(array, settings[0], axis=attributes.get("axis", 0)))]
        case "Slice":
            return [_sliced(array, settings, attributes)]
        case "Split":
            axis, count = attributes.get("axis", 0), attributes["num_outputs"]
            sizes = _listed(settings, 0, attributes, "split")
            sizes = sizes or (math.ceil(array.shape[axis] / count),) * min(count, array.shape[axis])
            return np.split(array, np.cumsum(sizes)[:-1], axis=axis)
        case "Flatten":
            return [array.reshape(math.prod(array.shape[: attributes.get("axis", 1)]), -1)]
        case "Reshape":
            sizes = _listed(settings, 0, attributes, "shape")
            try:
                return [array.reshape([size or array.shape[k] for k, size in enumerate(sizes)])]
            except ValueError:
                raise InputError(
                    f"one sample of shape {array.shape} does not fit the shape {sizes}"
                ) from None
        case "Squeeze":
            return [array.squeeze(_listed(settings, 0, attributes, "axes") or None)]
        case "Unsqueeze":
            return [np.expand_dims(array, _listed(settings, 0, attributes, "axes"))]
        case "Transpose":
            return [array.transpose(attributes.get("perm"))]
    return [array]


def _listed(
    settings: list[Any], position: int, attributes: dict[str, Any], name: str
) -> tuple[int, ...]:
    """Whole numbers that were an attribute, until a later operator set made them an operand."""
    given = settings[position] if position < len(settings) else attributes.get(name)
    return () if given is None else tuple(map(int, np.ravel(given)))


def _sliced(array: NDArray[Any], settings: list[Any], attributes: dict[str, Any]) -> NDArray[Any]:
    names = ("starts", "ends", "axes", "steps")
    starts, ends, axes, steps = (_listed(settings, k, attributes, n) for k, n in enumerate(names))
    index = [slice(None)] * array.ndim
    for k, axis in enumerate(axes or range(len(starts))):
        # Going backwards, ONNX moves a start before the first entry onto it, and Python does not.
        start = max(starts[k], -array.shape[axis])
        index[axis] = slice(start, ends[k], steps[k] if steps else 1)
    return array[tuple(index)]
