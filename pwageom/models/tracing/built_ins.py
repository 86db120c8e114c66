"""The types of numbers, `min` and `max`, as they must be to take symbols."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from pwageom.models.tracing.arrays import as_traced, holds_terms, on_function
from pwageom.models.tracing.terms import Symbol, Term


class _NumberType:
    """A type such as `float`, which leaves a symbol as it is."""

    def __init__(self, original: type) -> None:
        self._original, self.dtype = original, np.dtype(original)

    def __call__(self, *parts: Any) -> Any:
        if not holds_terms(parts):
            return as_traced(self._original(*parts))
        if len(parts) == 2:
            return parts[0] + 1j * parts[1]
        is_array = issubclass(self._original, np.generic) and not isinstance(parts[0], Symbol)
        return on_function(np.array, parts[0]) if is_array else parts[0].item()

    def __instancecheck__(self, value: Any) -> bool:
        is_real = self.dtype.kind == "f"
        return isinstance(value, self._original) or (is_real and isinstance(value, Term))


def _extreme(builtin: Callable[..., Any], ufunc: np.ufunc, *items: Any, **options: Any) -> Any:
    values = list(items[0]) if len(items) == 1 else items
    return (
        reduce(ufunc, values) if holds_terms(values) and not options else builtin(values, **options)
    )


NUMBER_TYPES: dict[type, _NumberType] = {
    each: _NumberType(each) for each in (float, complex, np.float64, np.complex128)
}

BUILTINS = {
    "float": NUMBER_TYPES[float],
    "complex": NUMBER_TYPES[complex],
    "max": partial(_extreme, max, np.maximum),
    "min": partial(_extreme, min, np.minimum),
}
