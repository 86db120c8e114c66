"""What V must do at single points, and by how much it fails to.

A particle stands for one demand at one point: that V falls there, that the motion does not leave
through a wall there, or that the point is not in an unsafe cell. Every demand is excused where V
is above the set's level.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pwageom import Cell, Field
from pwageom.arrays import Floats, Indices, Mask, homogeneous
from pwageom.geometry.polar import normals_around
from solvers.polynomials.squares import SumOfSquares

FALLS = -1
"""The demand that V falls. The walls have the numbers from zero on, and the unsafe cells follow."""

FAULT_WEIGHT = 6.0
"""A fault is a cosine, and an excuse the logarithm of V. With this weight on the first, a point
near the set's edge is rather left out than mended."""

_QUADRATIC_FLOOR = 0.02
"""V must fall as if it were larger by this multiple of |z|^2. Else the fit would let its quadratic
part vanish, and the proof near the equilibrium would have no room."""

_MARGIN = 0.15
"""V should fall by this share of the slowest decay. More would cost volume, and save few boxes."""

_EXCUSED = 1.05
"""Demands are excused only above this level, so that the set {V <= 1} has room for a proof."""

_WALL_MARGIN = 0.01
"""With the full margin, a flow must point inward by this cosine, and an image stay this far in."""

_SHORT_STEP = 1e-6
"""A flow's rate is measured over a step of this share of its fastest time scale."""


class Particles(NamedTuple):
    """Offsets from the centre; the demand that each stands for; and its `Scenario`."""

    offsets: Floats
    demands: Indices
    pushes: Floats
    values: Floats

    def chosen(self, index: Indices | Mask) -> "Particles":
        """Some of the particles, each as often as it is named."""
        return Particles._make(each[index] for each in self)

    def joined(self, others: "Particles") -> "Particles":
        """These particles, and then the others."""
        return Particles._make(map(np.concatenate, zip(self, others, strict=True)))


class Findings(NamedTuple):
    """What V does at some particles. A demand is broken where its fault is positive."""

    offsets: Floats
    """The points, after they have been moved into the domain or onto their walls."""
    later: Floats
    """The points one `step` later."""
    values: Floats
    floored: Floats
    """V with its quadratic floor, against which its fall is measured."""
    paces: Floats
    """The rate at which V could change at most, as a share of V."""
    faults: Floats
    excuses: Floats
    """It is positive where V is too low to excuse a demand."""

    @property
    def breaches(self) -> Floats:
        """It is positive where a demand is broken and not excused."""
        return np.minimum(self.faults, self.excuses)


@dataclass(frozen=True, eq=False)
class Demands:
    """The demands on a set around a stable equilibrium.

    Attributes
    ----------
    decay_rate
        The rate at which V must fall for the claim to be true.
    margin
        The share of the slowest mode's decay by which V should fall faster, to give a proof room.
    excused
        The value of V above which no demand counts.
    inner
        A polytope outside which V must fall in every scenario, if there is one.
    """

    field: Field
    center: Floats
    unsafe: tuple[Cell, ...]
    decay_rate: float
    margin: float = _MARGIN
    excused: float = _EXCUSED
    inner: Cell | None = None

    @cached_property
    def _drift_poles(self) -> np.ndarray:
        identity = np.eye(self.field.dimension)
        return np.linalg.eigvals(self.field.time.drift(self.field.jacobian(self.center), identity))

    @cached_property
    def step(self) -> float:
        """The time over which V's change is measured: one step of a map, or a moment of a flow."""
        is_map = self.field.time.is_discrete
        return 1.0 if is_map else _SHORT_STEP / float(np.abs(self._drift_poles).max())

    @cached_property
    def rate(self) -> float:
        """The rate at which V should fall. No V can fall faster than the slowest mode's square."""
        fastest = (1 - np.abs(1 + self.step * self._drift_poles).max() ** 2) / self.step
        return self.decay_rate + self.margin * max(float(fastest) - self.decay_rate, 0.0)

    @cached_property
    def walls(self) -> Floats:
        """The domain's normals, with normal @ offset <= 1 inside."""
        return normals_around(self.field.domain.constraints, self.center)

    @property
    def barrier_count(self) -> int:
        """The number of walls and unsafe cells."""
        return len(self.walls) + len(self.unsafe)

    def _ways_out(self, axes: Floats) -> Floats:
        """For each wall, the shortest move on these axes that raises normal @ offset by one."""
        moves = self.walls @ axes @ axes.T
        return moves / (moves * self.walls).sum(axis=1, keepdims=True)

    def _placed(self, V: SumOfSquares, particles: Particles) -> Floats:
        """Points moved into the domain. A flow's particles on walls are moved onto those."""
        offsets, demands, *_ = particles
        if not self.field.time.is_discrete:
            own = np.arange(len(self.walls)) == demands[:, None]
            offsets = offsets + (own * (1 - offsets @ self.walls.T)) @ self._ways_out(V.axes)
        # On the states' own axes, a move back through one wall of a box keeps to the others.
        ways_out = self._ways_out(np.diag(self.field.extent))
        offsets = offsets - np.maximum(offsets @ self.walls.T - 1, 0) @ ways_out
        # Past a corner that is not square, those moves may have crossed another wall.
        return offsets / np.maximum((self.walls @ offsets.T).max(axis=0), 1)[:, None]

    def _drifts(self, particles: Particles, values: Floats) -> Floats:
        """The motion at some particles, where V has these values.

        A scenario must be withstood at the set's edge, and outside the inner polytope. Further in,
        it counts less.
        """
        field, points = self.field, self.center + particles.offsets
        drifts = field.model.drift(points)
        if not (field.loop or field.has_signals):
            return drifts
        pushes = particles.pushes
        if field.loop:
            pushes = (
                pushes + field.time.drift(field.loop(points, particles.values), points) - drifts
            )
        if self.inner is not None:
            gauges = (
                particles.offsets @ normals_around(self.inner.constraints, self.center).T
            ).max(1)
            values = np.maximum(values, _EXCUSED * gauges**2)
        return (
            drifts
            + np.where(particles.demands == FALLS, np.minimum(values, 1), 1)[:, None] * pushes
        )

    def findings(self, V: SumOfSquares, particles: Particles) -> Findings:
        """How V meets the particles' demands."""
        demands = particles.demands
        offsets = self._placed(V, particles)
        values, radii = V(offsets), V.radii(offsets)
        drifts = self._drifts(particles._replace(offsets=offsets), values)
        later, speeds = offsets + self.step * drifts, V.radii(drifts) + self.rate * radii / 2
        paces, floored = 2 * speeds / radii, values + _QUADRATIC_FLOOR * radii**2
        faults = ((V(later) - values) / self.step / floored + self.rate) / paces

        at_walls = np.flatnonzero((demands >= 0) & (demands < len(self.walls)))
        normals = self.walls[demands[at_walls]]
        sizes = np.linalg.norm(self.walls @ V.axes, axis=1)[demands[at_walls]]
        beyond = (np.einsum("pn,pn->p", later[at_walls], normals) - 1) / sizes
        faults[at_walls] = (
            beyond / (self.step * speeds[at_walls]) + _WALL_MARGIN * self.margin / _MARGIN
        )
        for number, cell in enumerate(self.unsafe, start=len(self.walls)):
            rows, own = cell.constraints, demands == number
            heights = homogeneous(self.center + offsets[own]) @ rows.T
            faults[own] = (heights / np.linalg.norm(rows[:, :-1] @ V.axes, axis=1)).min(axis=1)
        faults = FAULT_WEIGHT * np.where(np.isfinite(faults), faults, -1.0)
        excuses = np.log(self.excused / values)
        return Findings(offsets, later, values, floored, paces, faults, excuses)
