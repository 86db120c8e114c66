"""A model on a domain: all that simulation and the search for equilibria need of a field."""

import copy
from functools import cached_property
from typing import Self

import numpy as np

from pwageom import limits
from pwageom.arrays import Floats
from pwageom.errors import InputError
from pwageom.geometry import Cell, Partition
from pwageom.immutable import Immutable, read_only
from pwageom.models.angles import Angles
from pwageom.models.circuit import Circuit
from pwageom.models.linear_regions import linear_regions
from pwageom.models.pieces import Pieces
from pwageom.models.singularities import require_defined
from pwageom.models.time import Time


class System(Immutable):
    """A model, and a domain on the whole of which it is known to be defined."""

    model: Circuit | Pieces
    domain: Cell
    angles: Angles
    _regions: tuple[Partition, Floats] | None

    def __init__(self, model: Circuit | Pieces, domain: Cell) -> None:
        if isinstance(model, Pieces):
            if not np.array_equal(model.domain.constraints, domain.constraints):
                raise InputError("the pieces were fitted to another domain: use from_pieces")
        elif model.dimension != domain.dimension:
            raise InputError(
                f"the model has {model.dimension} states for a {domain.dimension}-D domain"
            )
        elif not model.is_piecewise_affine:
            require_defined(model, domain)
        periods = model.periods if isinstance(model, Circuit) else np.zeros(domain.dimension)
        self._set(model=model, domain=domain, angles=Angles(domain, periods), _regions=None)

    @property
    def time(self) -> Time:
        """Whether the model gives dx/dt or the next state."""
        return self.model.time

    @property
    def dimension(self) -> int:
        """The number of states."""
        return self.domain.dimension

    @cached_property
    def extent(self) -> Floats:
        """The domain's width along each state: the unit of every distance in a search."""
        return read_only(np.ptp(self.domain.vertices, axis=0))

    def on_turns(self, domain: Cell) -> Self:
        """The same system, on a domain that gives other turns of its angles."""
        return self if domain is self.domain else type(self)(self.model, domain)

    @cached_property
    def with_walled_turns(self) -> "System":
        """For simulation: the system in which the ends of each turn are walls after all."""
        walled = copy.copy(self)
        walled._set(angles=Angles(self.domain, np.zeros(self.dimension)))
        return walled

    def regions(self, max_cells: int = limits.MAX_CELLS) -> tuple[Partition, Floats]:
        """The cells between the model's kinks and jumps, and (A, a) on each; NaN if not affine.

        Raises `LimitError` if finding them takes more than `max_cells` cells.
        """
        if self._regions is not None:
            return self._regions
        if isinstance(self.model, Pieces):
            partition, pieces = self.model.cells
            regions = partition, self.model.maps[pieces]
        else:
            regions = linear_regions(self.model, self.domain, max_cells)
        self._set(_regions=regions)
        return regions
