"""What the operations that all frameworks share do to signals. One operand may be a constant."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from pwageom.errors import InputError
from pwageom.files.networks.signal import Signal

Output = TypeVar("Output")

SOFTPLUS_THRESHOLD = 20
"""Past this, PyTorch takes softplus(x) for x. That errs by less than single precision resolves."""

SPARE_AXIS = "its second axis has length one: index the last, as x[..., 0] does"
"""Why an index into a sample of shape (1, n) is refused."""


def add(first: Any, second: Any, factor: float = 1) -> Signal:
    """first + factor * second."""
    if not isinstance(first, Signal):
        return second.scale(factor).shift(first)
    return first.plus(second, factor) if isinstance(second, Signal) else first.shift(second, factor)


def subtract(first: Any, second: Any, factor: float = 1) -> Signal:
    """first - factor * second."""
    return add(first, second, -factor)


def multiply(first: Any, second: Any) -> Signal:
    """The product entry by entry."""
    signal, other = (first, second) if isinstance(first, Signal) else (second, first)
    return signal.times(other) if isinstance(other, Signal) else signal.scale(other)


def divide(first: Any, second: Any) -> Signal:
    """A signal over a constant."""
    if isinstance(second, Signal):
        raise InputError("dividing by the input is not supported")
    return first.divide(second)


def maximum(first: Any, second: Any) -> Signal:
    """The larger, entry by entry."""
    signal, other = (first, second) if isinstance(first, Signal) else (second, first)
    if isinstance(other, Signal):
        return signal.plus(other.plus(signal, -1).activated("relu"))
    return signal.clip(other, None)


def minimum(first: Any, second: Any) -> Signal:
    """The smaller, entry by entry."""
    signal, other = (first, second) if isinstance(first, Signal) else (second, first)
    if isinstance(other, Signal):
        return signal.plus(signal.plus(other, -1).activated("relu"), -1)
    return signal.clip(None, other)


def indexed(signal: Signal, key: Any) -> Signal:
    """x[:, entries] or x[..., entries] of a batch of rows."""
    if not isinstance(key, list | tuple) or len(key) != 2 or key[0] not in (slice(None), Ellipsis):
        raise InputError("an index must keep every sample, as x[:, 0:2] does")
    if key[1] is None and signal.width != 1:
        raise InputError(f"it must keep each sample as one row of {signal.width} values")
    try:
        return signal.select(np.ravel(np.arange(signal.width)[key[1]]))
    except IndexError:
        raise InputError(f"its index does not fit {signal.width} values") from None


def chosen(outputs: Mapping[str, Output], name: str | None) -> Output:
    """The output with this name; with no name, the only one."""
    listed = ", ".join(map(repr, outputs))
    if name is None and len(outputs) != 1:
        raise InputError(f"it has {len(outputs)} outputs: choose one of {listed} with `output`")
    if name is not None and name not in outputs:
        raise InputError(f"it has no output {name!r}, only {listed}")
    return next(iter(outputs.values())) if name is None else outputs[name]


def by_name(outputs: Any) -> dict[str, Any]:
    """What a model returns, by its keys or else by position from "0"."""
    if isinstance(outputs, Mapping):
        return {str(key): value for key, value in outputs.items()}
    listed = outputs if isinstance(outputs, list | tuple) else [outputs]
    return {str(position): value for position, value in enumerate(listed)}
