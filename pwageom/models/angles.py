"""States that go round. The domain gives one turn of each, and its ends there are no walls."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwageom.arrays import Floats, Mask
from pwageom.errors import InputError, LimitError
from pwageom.geometry import Cell
from pwageom.limits import COINCIDENCE, MAX_ANGLE_COPIES, ROUNDING

OVERLAP = 1e-6
"""Cells pass each end of a turn by this share of it, so that rounding leaves no gap there."""

_MOST_TURNS = 2**24
"""Further away, floats no longer tell where in its turn an angle is. It then lies in no set."""


_COPY_MARGIN = 64 * ROUNDING
"""A copy's row moves out by this share of its terms. That covers their rounding, and that of the
turns."""

_CENTRAL = 0.25
"""A point within this share of a turn of the domain's middle has room enough on both sides."""


@dataclass(frozen=True, eq=False)
class Angles:
    """A domain, and the length of each state's turn: zero for a state that is no angle."""

    domain: Cell
    periods: Floats

    def __post_init__(self) -> None:
        (lower, upper), rows = self.domain.bounds, self.domain.constraints
        slack = 4 * ROUNDING * (np.abs(lower) + np.abs(upper))
        if (np.abs(upper - lower - self.periods) > slack)[self.mask].any():
            raise InputError("the domain must give exactly one turn of each angle")
        if (np.count_nonzero(rows[self._is_seam(rows), :-1], axis=1) > 1).any():
            raise InputError("a wall of the domain may not depend on an angle")

    def __bool__(self) -> bool:
        return bool(self.mask.any())

    @cached_property
    def mask(self) -> Mask:
        """Which states are angles."""
        return self.periods > 0

    def _is_seam(self, rows: Floats) -> Mask:
        """Which rows (E, e) depend on an angle. Of the domain's, those are the ends of turns."""
        return np.asarray((rows[:, :-1][:, self.mask] != 0).any(axis=1))

    @cached_property
    def middle(self) -> Floats:
        """The middle of the domain's box."""
        return np.mean(self.domain.bounds, axis=0)

    def wrapped(self, points: Floats, around: Floats | None = None) -> Floats:
        """Points (..., n) in the domain's turn, or else in the turn around another point."""
        if not self:
            return points
        offsets = points - (self.middle if around is None else around)
        turns = np.round(offsets / np.where(self.mask, self.periods, np.inf))
        moved = points - turns * self.periods
        moved = np.clip(moved, *self.domain.bounds) if around is None else moved
        return np.where(self.mask & (np.abs(turns) <= _MOST_TURNS), moved, points)

    def offsets(self, points: Floats, start: Floats) -> Floats:
        """Points (..., n) less a start, with each angle going the shorter way round."""
        return self.wrapped(points, start) - start

    @cached_property
    def unrolled(self) -> Cell:
        """The domain with one more turn on either side."""
        lower, upper = self.domain.bounds
        return self._with_ends(lower - self.periods, upper + self.periods) if self else self.domain

    def centred(self, point: Floats) -> Cell:
        """The domain, with the turn around a point for each angle in which that is near an end."""
        is_off = self.mask & (np.abs(point - self.middle) > _CENTRAL * self.periods)
        if not is_off.any():
            return self.domain
        around = point - self.periods / 2, point + self.periods / 2
        return self._with_ends(*np.where(is_off, around, self.domain.bounds))

    @property
    def walls(self) -> tuple[Floats, Floats]:
        """The domain's `halfspaces`, but for the ends of turns."""
        E, e = self.domain.halfspaces
        is_wall = ~self._is_seam(np.column_stack([E, e]))
        return E[is_wall], e[is_wall]

    @property
    def _exact_walls(self) -> Floats:
        return self.domain.constraints[~self._is_seam(self.domain.constraints)]

    def fit_in_a_turn(self, widths: Floats) -> bool:
        """Whether a set of these widths takes up one turn of each angle at most."""
        return bool((widths <= (1 + 3 * OVERLAP) * self.periods)[self.mask].all())

    def is_same_space(self, other: "Angles") -> bool:
        """Whether two domains differ at most in which turns they give."""
        ours, theirs = ({*map(tuple, each._exact_walls)} for each in (self, other))
        return ours == theirs and np.array_equal(self.periods, other.periods)

    def _with_ends(self, lower: Floats, upper: Floats) -> Cell:
        box = Cell.box(lower, upper)
        if np.array_equal(self._exact_walls, box.constraints[~self._is_seam(box.constraints)]):
            return box
        rows = np.vstack([self._exact_walls, box.constraints[self._is_seam(box.constraints)]])
        return Cell.from_halfspaces(rows[:, :-1], rows[:, -1])

    def _copies(self, cell: Cell) -> tuple[Cell, ...]:
        if not self or cell.dimension != self.domain.dimension:
            return (cell,)
        (lower, upper), (least, most) = cell.bounds, self.unrolled.bounds
        periods = np.where(self.mask, self.periods, np.inf)
        firsts = np.ceil((least - upper) / periods - COINCIDENCE)
        lasts = np.floor((most - lower) / periods + COINCIDENCE)
        if np.prod(lasts - firsts + 1) > MAX_ANGLE_COPIES:
            raise LimitError(
                f"a cell has more than the limit of {MAX_ANGLE_COPIES} copies in other turns: let "
                "it take up one turn of each angle at most"
            )
        E, e = cell.constraints[:, :-1], cell.constraints[:, -1]
        choices = (range(int(a), int(b) + 1) for a, b in zip(firsts, lasts, strict=True))
        copies = [cell]
        for turns in filter(any, itertools.product(*choices)):
            shift = np.array(turns, dtype=float) * self.periods
            margin = _COPY_MARGIN * (np.abs(E) @ np.abs(shift) + np.abs(e))
            copies.append(Cell.from_halfspaces(E, e - E @ shift + margin))
        return tuple(copies)

    def in_every_turn(self, cells: Iterable[Cell]) -> tuple[Cell, ...]:
        """Each cell, and a little more than each of its copies in the `unrolled` domain."""
        return tuple(copy for cell in cells for copy in self._copies(cell))
