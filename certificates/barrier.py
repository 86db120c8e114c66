"""Barrier functions: proofs that a set is invariant."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from certificates.certificate import Certificate
from certificates.claims import disturbances, in_circumstances
from certificates.conditions import Condition, change, rate, value
from certificates.functions.scaled import ScaledFunction, sampled_volume
from certificates.functions.stored_types import stored_as
from certificates.regions import Exits, Superlevel, ZeroLevel
from pwageom import Cell, NodalFunction
from pwageom.arrays import Floats, Mask, as_points
from pwageom.geometry import Volume
from pwageom.misuse import explains_misuse

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@stored_as("iteration", seconds=math.nan)
@dataclass(frozen=True, eq=False)
class Iteration:
    """One checked set of a search: its size, and when it was reached.

    `cells` counts simplices, a polytope's facets, the parts of an ellipsoid's proof, or a
    polynomial's terms. `outline` holds the set's boundary in the first two states, as segments
    (k, 2, 2).
    """

    cells: int
    volume: float
    seconds: float
    outline: Floats


@explains_misuse
@dataclass(frozen=True, eq=False, repr=False)
class CertifiedSet(Certificate):
    """A certificate about the set S = {x in the domain : function(x) >= 0}.

    Attributes
    ----------
    history
        The sets that the search went through. It is unproved, and a file keeps no times.
    set_number
        Its place among the results of its search. With this as `stop_at`, the same search gives
        the same set again.
    """

    history: tuple[Iteration, ...] = dataclasses.field(default=(), kw_only=True)
    set_number: int | None = dataclasses.field(default=None, kw_only=True)

    @cached_property
    def _volume(self) -> Volume:
        function = self.function
        if isinstance(function, ScaledFunction) and not function.has_set_around_center:
            return sampled_volume(function, self.field.domain)
        return function.superlevel_volume()

    @property
    def volume(self) -> float:
        """The volume of S. It is sampled where `volume_error` is not zero."""
        return min(float(self._volume.value), self.field.domain.volume)

    @property
    def volume_error(self) -> float:
        """The standard error of `volume`; zero where that is exact."""
        return self._volume.error

    @property
    def avoided(self) -> tuple[Cell, ...]:
        """The cells that S stays out of: those on which a condition says `value(function) < 0`.

        With angles, conditions must say so of the cell in every turn.
        """
        outside = value(self.function) < 0
        strict = (each for each in self.all_conditions() if not each.except_equilibrium)
        regions = (each.region for each in strict if each.inequality == outside)
        parts = (part for region in regions for part in region.parts(self.field.domain))
        cells = [part.cells[0] for part in parts if part.is_one_cell]
        stated, angles = {cell.constraints.tobytes() for cell in cells}, self.field.angles

        def holds_in_every_turn(cell: Cell) -> bool:
            return all(
                each.constraints.tobytes() in stated for each in angles.in_every_turn([cell])
            )

        return tuple(filter(holds_in_every_turn, cells))

    def contains(self, points: ArrayLike) -> Mask:
        """Whether each point of shape (..., n) is in S, in floats. An angle may be in any turn."""
        if self.field.angles:
            array, leading = as_points(points, self.field.dimension)
            points = self.field.angles.wrapped(array).reshape(*leading, self.field.dimension)
        inside, (lower, upper) = self.function(points) >= 0, self.field.domain.bounds
        array = np.asarray(points, dtype=float)
        inside &= ((array >= lower) & (array <= upper)).all(axis=-1)
        return inside & self.field.domain.contains(array)

    def plot_slices(
        self, figure: "Figure | None" = None, through: ArrayLike | None = None
    ) -> "Figure":
        """Draw a slice for each pair of states, by default through the equilibrium."""
        return import_module(self._pictures).draw_slices(self, figure, through)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.field.dimension}-D: volume {self.volume:.6g}>"


@dataclass(frozen=True, eq=False, repr=False)
class BarrierFunction(CertifiedSet, kind="barrier"):
    """A function h whose set S = {h >= 0} no solution leaves.

    Attributes
    ----------
    found_by
        The name of the way to grow a set that made it. It is no part of the claim.
    """

    found_by: str = dataclasses.field(default="", kw_only=True)

    def conditions(self) -> Iterable[Condition]:
        """h grows wherever it is zero, and is negative wherever the flow may leave the domain.

        A map can jump across h = 0, so h must be positive at the image of every state of the set.
        """
        h = self.function
        if self.field.time.is_discrete:
            yield Condition("image inside", value(h) + change(h) > 0, Superlevel(h))
        else:
            yield Condition("inward flow", rate(h) > 0, ZeroLevel(h))
        yield Condition("no exit", value(h) < 0, Exits())

    @property
    def claim(self) -> str:
        if isinstance(self.function, NodalFunction) and self.function.values.max() < 0:
            return "The set is empty, so nothing is claimed of any solution."
        stays = "Every solution that starts in the set stays in it, and so in the domain"
        if self.field.disturbance is None or self.field.loop:
            return in_circumstances(f"{stays}.", self.field)
        return f"{stays}, under {disturbances(self.field)}."
