"""What the two searches for a polytope have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from certificates import Gauge
from certificates.checker.equilibrium import ProvedEquilibrium
from pwageom import Field
from pwageom.arrays import Floats
from pwageom.models import Pieces
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.polytopes.margins import COARSEST, Margins
from solvers.running.schedule import Round
from solvers.shapes.shape import Shape
from solvers.shapes.tuning import basin_shape

_FACET_WORK = 1e4
"""Cutting a polytope takes about this many operations for each facet, times 4^n for n states."""

_FIRST_FACETS = 100
"""A first polytope has about this many facets, and no round counts as less."""


def cutting_round(dimension: int, facets: int = 0) -> Round:
    """The announcement of an attempt to improve on a polytope with so many facets."""
    return Round("polytope", _FACET_WORK * 4**dimension * max(facets, _FIRST_FACETS))


@dataclass(frozen=True, eq=False)
class PolytopeSearch(ABC):
    """Finds barrier functions 1 - g for the gauges g of polytopes around an equilibrium.

    Attributes
    ----------
    walls
        The normals of the domain's walls, and of a facet of each unsafe cell.
    tolerance, max_facets
        As in `PullBack`.
    """

    basin: SimulatedBasin
    equilibrium: ProvedEquilibrium
    walls: Floats
    margins: Margins
    tolerance: float
    max_facets: int

    @cached_property
    def shape(self) -> Shape | None:
        """The ellipsoid that samples favour, if there is one."""
        return basin_shape(self.basin, self.equilibrium.stated, self.margins.decay)

    @abstractmethod
    def first_tries(self) -> Iterator[Gauge | None]:
        """Tries at any polytope, the most promising first. One that fails gives None."""

    @abstractmethod
    def grown(self, best: Gauge) -> Iterator[Round | Gauge]:
        """Ever larger polytopes, and before each attempt its round."""

    def has_stalled(self, before: Gauge, after: Gauge, relative_step: float) -> bool:
        """Whether a step that is already fine gained less than the tolerance."""
        is_fine = relative_step < COARSEST / 4
        return is_fine and volume(after) < (1 + self.tolerance) * volume(before)


def volume(gauge: Gauge) -> float:
    """The volume of a barrier function's polytope."""
    return gauge.superlevel_volume().value


def kink_count(field: Field) -> int:
    """The number of a model's pieces, or of its ReLUs."""
    model = field.ideal_model
    if isinstance(model, Pieces):
        return len(model.maps)
    return sum(len(stage.table) for stage in model.stages if stage.operation == "relu")
