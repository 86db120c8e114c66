"""Arrays that stay as they were when they were checked."""

import numpy as np


def immutable(array: np.ndarray) -> np.ndarray:
    """An array over bytes, which nothing can change. One that is so already is kept, and shared."""
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, bytes):
        return array
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)
