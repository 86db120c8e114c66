"""The base of objects that are validated once, and whose results are cached."""

from typing import Any, NoReturn, TypeVar

import numpy as np

Value = TypeVar("Value")


class Immutable:
    """An object whose attributes are set by its constructor, through `_set`, and never again."""

    def _set(self, **attributes: Any) -> None:
        vars(self).update({name: read_only(value) for name, value in attributes.items()})

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed: make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed: make a new one")

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        self._set(**attributes)


def read_only(value: Value) -> Value:
    """The same value, after locking it if it is an array, or the arrays in it if it is a tuple."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple):
        for part in value:
            read_only(part)
    return value
