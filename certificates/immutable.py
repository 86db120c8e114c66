"""Arrays that stay as they were when they were checked."""

import dataclasses
from typing import Any

import numpy as np


def immutable(array: np.ndarray) -> np.ndarray:
    """An array over bytes, which nothing can change. One that is so already is kept, and shared."""
    owner: object = array
    while isinstance(owner, np.ndarray) and not owner.flags.writeable:
        owner = owner.base
    if isinstance(owner, bytes):
        return array
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def rebuilt(item: Any) -> tuple[type, tuple[Any, ...]]:
    """A dataclass's `__reduce__`, by which a copy passes through its constructor and keeps no cache."""
    return type(item), tuple(getattr(item, each.name) for each in dataclasses.fields(item))
