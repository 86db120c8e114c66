"""The limit on the memory that the arrays of one file may take."""

import math
from collections.abc import Iterable

from pwageom import limits
from pwageom.errors import InputError, LimitError

DOUBLE_BYTES = 8


class Allowance:
    """A running total of declared sizes, to be checked before the memory is taken."""

    def __init__(self) -> None:
        self.remaining = limits.MAX_UNPACKED_BYTES

    def spend(self, shape: Iterable[int], item_bytes: int = DOUBLE_BYTES) -> None:
        """Count an array, or raise `LimitError` if it takes the total past the limit."""
        sizes = tuple(int(size) for size in shape)
        if any(size < 0 for size in sizes):
            raise InputError(f"an array declares the shape {sizes}")
        self.remaining -= math.prod(sizes) * item_bytes
        if self.remaining < 0:
            raise LimitError(f"it unpacks to more than {limits.MAX_UNPACKED_BYTES} bytes")
