"""Functions offset + scale * p, which keep their kind and their proof's hints under arithmetic."""

from dataclasses import replace
from typing import Self

from pwageom import PWAFunction
from pwageom.arrays import Floats


class ScaledFunction(PWAFunction):
    """offset + scale * p(x), for a p that is zero at the centre. A subclass is a dataclass."""

    center: Floats
    offset: float
    scale: float

    def rescaled(self, offset: float, scale: float) -> Self:
        """The function offset + scale * p, for the same p."""
        return replace(self, offset=offset, scale=scale)  # type: ignore[type-var]

    def __add__(self, other: PWAFunction | float) -> PWAFunction:
        if isinstance(other, PWAFunction):
            return super().__add__(other)
        return self.rescaled(self.offset + float(other), self.scale)

    def __mul__(self, factor: float) -> Self:
        return self.rescaled(self.offset * float(factor), self.scale * float(factor))
