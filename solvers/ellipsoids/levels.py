"""Raising the proved level of one shape."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from certificates import EllipsoidGauge, ShellProof
from certificates.checker.ellipsoids import RoundCoordinates, inner_shell, outer_shell
from certificates.checker.equilibrium import ProvedEquilibrium
from certificates.verdict import Unproved
from pwageom.arrays import Floats, Mask
from pwageom.deadlines import require_time
from solvers.ellipsoids.blame import surveyed
from solvers.ellipsoids.shell_search import ShellSearch
from solvers.shapes.shape import Shape

FIRST_WORK = 6e7
"""The operations of a first round, which takes a fraction of a second."""

_MOST_WORK = 1e10
"""The most operations of all rounds together. This ends a search that has no time limit,
after about half a minute."""

_MOST_MULTIPLIERS = 1_500_000
"""No round follows once there are this many, which keeps a file under 25 MB."""

_MISSHAPEN = 0.75
"""A shape is given up once counterexamples have left it under this share of its volume."""

_APEXES = 8.0 ** -np.arange(1, 8)
"""The sizes to try for the small copy of the ellipsoid in which slopes bound the field."""

_KINKED_APEXES = _APEXES[2::4]
"""Where kinks meet at the equilibrium, the sphere must be split. That is tried for these sizes."""

_KINKED_WORK = 5e7
"""The operations for each of them: about as many as in a first round."""

_INSET = 1 - 1e-6
"""An ellipsoid ends at this share of the radius at which its first open part begins."""


class LevelSearch:
    """The proof for one shape, in rounds that each double the work."""

    def __init__(
        self, shape: Shape, rate: float, apex: float, inner: ShellProof, outer: ShellSearch
    ) -> None:
        self._shape = shape
        self._rate = rate
        self._apex = apex
        self._inner = inner
        self._outer = outer

    @classmethod
    def of(cls, shape: Shape, equilibrium: ProvedEquilibrium, rate: float) -> "LevelSearch | None":
        """A search; None if no small copy is proved.

        The axes are turned to suit the nonlinear terms.
        """
        field = shape.field

        def fails(points: Floats) -> Mask:
            return ~(shape.rises(points, shape.motion(points)) < 0)

        with np.errstate(all="ignore"):
            coordinates = RoundCoordinates.of(shape.frame, equilibrium.box)
            is_second_order, turn = surveyed(outer_shell(field, coordinates, (1.0, 1.0), rate))
            shape = replace(shape, axes=shape.axes @ turn)
            coordinates = RoundCoordinates.of(shape.frame, equilibrium.box)
            if (found := _small_copy(shape, equilibrium, coordinates, rate)) is None:
                return None
            shell = outer_shell(field, coordinates, (found[0], 1.0), rate)
            return cls(shape, rate, *found, ShellSearch(shell, is_second_order, fails))

    @property
    def is_second_order(self) -> bool:
        """Whether the model has large terms that cancel."""
        return self._outer.is_second_order

    @property
    def level(self) -> float:
        """The share of the shape's radius that is proved."""
        return min(_INSET * self._outer.level, 1.0)

    @property
    def volume(self) -> float:
        """The volume of the proved ellipsoid."""
        return self._shape.volume * self.level ** len(self._shape.center)

    @property
    def gauge(self) -> EllipsoidGauge:
        """The barrier function 1 - g of the proved ellipsoid."""
        level, shape = self.level, self._shape
        hints = self._rate, self._apex / level, self._inner, 1 / level, self._outer.proof
        return EllipsoidGauge(shape.frame / level, shape.center, *hints, offset=1.0, scale=-1.0)

    @property
    def counterexamples(self) -> Floats:
        """Offsets from the centre at which the gauge was seen to rise."""
        return self._outer.counterexamples @ self._shape.axes.T

    @property
    def may_rise(self) -> bool:
        """Whether another round is of use."""
        is_full = self._outer.work > _MOST_WORK or self._outer.multiplier_count > _MOST_MULTIPLIERS
        return not (is_full or self._is_settled)

    @property
    def next_work(self) -> float:
        """The operations of the next round."""
        return max(self._outer.work, FIRST_WORK)

    def advance(self) -> None:
        """One round."""
        goal = self._outer.work + self.next_work
        while self._outer.work < goal and not self._is_settled:
            require_time()
            with np.errstate(all="ignore"):
                self._outer.advance()

    @property
    def _is_settled(self) -> bool:
        left = min(self._outer.ceiling, 1.0) ** len(self._shape.center)
        return self._outer.is_done or left < _MISSHAPEN


def _small_copy(
    shape: Shape, equilibrium: ProvedEquilibrium, coordinates: RoundCoordinates, rate: float
) -> tuple[float, ShellProof] | None:
    """The largest apex for which the slopes are proved, and that proof."""
    whole = ((apex, 0.0) for apex in _APEXES)
    split = ((apex, _KINKED_WORK) for apex in _KINKED_APEXES)
    for apex, work in (*whole, *split):
        with suppress(Unproved):
            shell = inner_shell(shape.field, equilibrium, coordinates, apex, rate)
            search = ShellSearch(shell, False, lambda points: np.zeros(len(points), dtype=bool))
            while not search.is_done and search.work < work:
                search.advance()
            if search.is_done:
                return apex, search.proof
    return None
