"""Functions whose level sets are curved, and so have no cells of their own."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from certificates.functions.gauge import Gauge
from certificates.functions.scaled import ScaledFunction
from pwageom import Cell, Partition
from pwageom.arrays import Floats


class CurvedFunction(ScaledFunction):
    """Values, gradients and the volume are the function's own.

    Every query that needs cells, such as `partition` or `superlevel_set`, is answered for the gauge
    of a `polytope` inside its set.
    """

    @property
    def polytope(self) -> Cell:
        """A polytope inside the set. It need not be invariant."""
        return self._inscribed.polytope

    @property
    def normals(self) -> Floats:
        """The normals of the `polytope`, which is where normals @ (x - center) <= 1."""
        return self._inscribed.normals

    @abstractmethod
    def _inner_gauge(self) -> tuple[Floats, Floats, float]:
        """The `normals`, the `reach` and the `scale` of that gauge."""

    @cached_property
    def _inscribed(self) -> Gauge:
        normals, reach, scale = self._inner_gauge()
        no_hints = np.zeros(len(normals)), np.zeros((0, self.dimension), dtype=np.intp)
        return Gauge(normals, self.center, reach, *no_hints, self.offset, scale)

    def _build(self) -> tuple[Partition, Floats]:
        return self._inscribed.partition, self._inscribed.maps
