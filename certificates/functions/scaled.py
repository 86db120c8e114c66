"""Functions offset + scale * p, which keep their kind and their proof's hints under arithmetic."""

from dataclasses import replace
from typing import Self

from pwageom import Cell, GeometryError, PWAFunction
from pwageom.arrays import Floats, finite_array
from pwageom.geometry import Volume

_LARGEST_FACTOR = 1e60
"""With an offset or a scale past this or its inverse, floats could get a value's sign wrong."""

_VOLUME_SAMPLES = 50_000
"""A set that is not around the centre is measured by so many points of the domain."""


class ScaledFunction(PWAFunction):
    """offset + scale * p(x), for a p that is zero at the centre. A subclass is a dataclass."""

    center: Floats
    offset: float
    scale: float

    def _set_factors(self) -> None:
        """Make the offset and the scale floats, or refuse them."""
        for name in ("offset", "scale"):
            number = finite_array(getattr(self, name), (), name, GeometryError)
            if number and not 1 / _LARGEST_FACTOR < abs(number) < _LARGEST_FACTOR:
                raise GeometryError(f"a function's {name} must be zero, or from 1e-60 to 1e60")
            object.__setattr__(self, name, float(number))

    @property
    def has_set_around_center(self) -> bool:
        """Whether the set where it is at least zero is {p <= level}, for a level of at most one.

        The function's own volume and cells then describe that set, whatever the domain is.
        """
        return self.scale < 0 < self.offset <= -self.scale

    def rescaled(self, offset: float, scale: float) -> Self:
        """The function offset + scale * p, for the same p."""
        return replace(self, offset=offset, scale=scale)  # type: ignore[type-var]

    def __add__(self, other: PWAFunction | float) -> PWAFunction:
        if isinstance(other, PWAFunction):
            return super().__add__(other)
        return self.rescaled(self.offset + float(other), self.scale)

    def __mul__(self, factor: float) -> Self:
        return self.rescaled(self.offset * float(factor), self.scale * float(factor))


def sampled_volume(function: PWAFunction, domain: Cell) -> Volume:
    """The volume of a domain's part on which a function is at least zero."""
    is_inside = function(domain.sample(_VOLUME_SAMPLES, seed=0)) >= 0
    error = max(float(is_inside.std()), _VOLUME_SAMPLES**-0.5) / _VOLUME_SAMPLES**0.5
    return Volume(domain.volume * float(is_inside.mean()), domain.volume * error)
