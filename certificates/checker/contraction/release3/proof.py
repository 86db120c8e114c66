"""The margin and the push of each patch, and where its solutions go meanwhile.

A patch has the coordinates (z, q, v): x = center + axes @ z + tilt @ q, where q is the parameters'
offset from the patch's middle. The held values are those of the centre, as far as they are linear
in q, plus v. The centre itself is z = 0, which moves with q.
"""

from typing import NamedTuple

import numpy as np

from certificates.checker.contraction.release3.slopes import Expansion, expand, spread
from certificates.checker.equilibrium import MAX_SHIFT
from certificates.verdict import Unproved
from pwageom import Cell, Field
from pwageom.arrays import Floats, Indices, Mask
from pwageom.models import Circuit, Loop
from pwageom.models.prism import padded
from pwageom.rigorous import Interval, matrices

_BATCH_NUMBERS = 2**20
"""Patches are bounded in batches whose largest array has about this many entries."""


class Patches(NamedTuple):
    """For k boxes of the parameters, the ellipsoids |frame @ ((x, p) - (center, middle))| <= 1.

    Attributes
    ----------
    spans
        The lower and upper corners (k, 2, m) of the boxes.
    centers, frames
        Of shapes (k, n) and (k, n, n + m).
    swells
        Between samples, solutions are to stay within the ellipsoid enlarged this many times.
    """

    spans: Floats
    centers: Floats
    frames: Floats
    swells: Floats

    @property
    def values(self) -> Interval:
        """The boxes of the parameters, by their middles and radii."""
        return Interval.between(self.spans[:, 0], self.spans[:, 1])

    def chosen(self, index: Indices | slice) -> "Patches":
        """Some of them."""
        return Patches(*(each[index] for each in self))


class Bounds(NamedTuple):
    """For each patch: the theorem's two numbers, and what else it needs.

    Attributes
    ----------
    swells
        A bound on |z| between samples, if it stays below the patch's own.
    are_clear
        Whether its solutions stay where the model is defined, and out of the unsafe cells.
    lower, upper
        The corners of a box around its equilibria.
    """

    margins: Floats
    pushes: Floats
    swells: Floats
    are_clear: Mask
    lower: Floats
    upper: Floats


def prove_contraction(
    field: Field, patches: Patches, unsafe: tuple[Cell, ...], equilibria: Floats
) -> None:
    """Prove the theorem on each patch, and the equilibria to be in a box; or raise `Unproved`."""
    found = bounds_on(field, patches, unsafe)
    stays_within = (patches.swells >= 1) & ((found.swells < patches.swells) | (field.hold is None))
    is_boxed = ((equilibria[0] <= found.lower) & (found.upper <= equilibria[1])).all(axis=1)
    for condition, holds, problem in (
        ("contraction", found.margins > 0, "solutions may not approach each other"),
        ("invariance", found.pushes < found.margins, "the ellipsoid may not hold an equilibrium"),
        ("between samples", stays_within, "solutions may stray further than is stated"),
        ("no exit", found.are_clear, "solutions may leave the domain or meet an unsafe cell"),
        ("equilibrium", is_boxed, "it may lie outside the stated box"),
    ):
        for number in np.flatnonzero(~holds):
            raise Unproved(condition, problem, int(number), patches.centers[number])


def bounds_on(field: Field, patches: Patches, unsafe: tuple[Cell, ...]) -> Bounds:
    """What can be shown of each patch. A bound that fails is NaN or infinite."""
    assert field.loop is not None
    models = field.loop.plant, field.hold and field.hold.law
    width = sum(s.width for each in models if isinstance(each, Circuit) for s in each.stages)
    step = _BATCH_NUMBERS // (width * field.extended.dimension**2) + 1
    with np.errstate(all="ignore"):
        batches = [
            _bounds(field, field.loop, patches.chosen(slice(first, first + step)), unsafe)
            for first in range(0, len(patches.centers), step)
        ]
    return Bounds(*map(np.concatenate, zip(*batches, strict=True)))


class _Chart(NamedTuple):
    """The extended state is `centers` + (z, q, v) @ `axes`, with those three within `radii`."""

    centers: Floats
    axes: Interval
    radii: Floats
    size: int

    def within(self, levels: Floats | float) -> "_Chart":
        """The chart with these radii along z."""
        radii = self.radii.copy()
        radii[:, : self.size] = np.reshape(levels, (-1, 1))
        return self._replace(radii=radii)

    def heights(self, rows: Floats) -> Interval:
        """Bounds on E y + e for each row (E, e), with z in a ball and not a box."""
        rows, size = padded(rows, self.centers.shape[1]), self.size
        slopes = self.axes @ rows[:, :-1].T
        along_z = Interval.of(slopes[:, :size].transposed().length()) * self.radii[:, :1]
        others = spread(slopes[:, size:], self.radii[:, size:]) if slopes.shape[1] > size else 0.0
        return Interval.of(self.centers).heights(rows).widened((along_z + others).upper)


def _bounds(field: Field, loop: Loop, patches: Patches, unsafe: tuple[Cell, ...]) -> Bounds:
    size, frames = field.dimension, patches.frames[..., : field.dimension]
    ball = _first_chart(loop, patches)
    at_sample, center, gains = ball, ball.within(0.0), None
    if loop.hold:
        law = expand(loop.hold.law, *ball[:3])
        held = slice(size + len(loop.parameters), None)
        gains = law.slope_ranges[:, :size, held].transposed()
        ball = _with_held(ball, law, law, held)
        center = _with_held(center, law, expand(loop.hold.law, *center[:3]), held)
    # The centre's held values are among the ball's, so the ball's slopes join the two.
    swollen = ball.within(patches.swells)
    slopes = expand(loop.plant, *swollen[:3]).times(frames).slope_ranges.transposed()
    pushes = _speed(field, expand(loop.plant, *center[:3]), center, frames)
    swells = np.ones(len(frames))
    if loop.hold and gains is not None:
        margins, pushes, swells = _over_period(slopes, gains, pushes, loop.hold.period)
    elif field.time.is_discrete:
        margins = (-Interval.of(matrices.norm(slopes[..., :size])) + 1.0).lower
    else:
        margins = -matrices.growth(slopes[..., :size])
    distances = (Interval.of(margins).reciprocal() * pushes).upper
    box = center.within(distances).heights(np.eye(size, size + 1))
    are_clear = _is_clear(field, swollen, at_sample, unsafe)
    return Bounds(margins, pushes, swells, are_clear, box.lower, box.upper)


def _first_chart(loop: Loop, patches: Patches) -> _Chart:
    """The chart of the unit ball, with the held values in the middle of their room."""
    (count, size), values = patches.centers.shape, patches.values
    known = size + values.shape[1]
    centers = np.tile(np.append(np.zeros(size), loop.ranges.mean(axis=0)), (count, 1))
    centers[:, :size], centers[:, size:known] = patches.centers, values.mid
    inverse = matrices.inverse(Interval.of(patches.frames[..., :size]), MAX_SHIFT)
    axes = Interval.of(np.tile(np.eye(centers.shape[1]), (count, 1, 1)))
    axes = axes.replaced(np.s_[:, :size, :size], inverse.transposed())
    tilts = -(inverse @ patches.frames[..., size:]).transposed()
    axes = axes.replaced(np.s_[:, size:known, :size], tilts)
    radii = np.hstack([np.ones((count, size)), values.radius, np.zeros((count, len(loop.held)))])
    return _Chart(centers, axes, radii, size)


def _with_held(chart: _Chart, guide: Expansion, law: Expansion, held: slice) -> _Chart:
    """A chart with room for what the law holds on it. The `guide` only chooses the coordinates."""
    parameters = np.s_[:, chart.size : held.start, held]
    centers, radii = chart.centers.copy(), chart.radii.copy()
    centers[:, held], tilts = guide.values.mid[:, held], guide.slopes.mid[parameters]
    slopes = law.slope_ranges
    rest = slopes.replaced(parameters, slopes[parameters] - tilts)[..., held]
    offsets = law.values[:, held] - centers[:, held]
    radii[:, held] = offsets.widened(spread(rest, chart.radii)).magnitude
    return _Chart(centers, chart.axes.replaced(parameters, tilts), radii, chart.size)


def _speed(field: Field, plant: Expansion, center: _Chart, frames: Floats) -> Floats:
    """A bound on |dz/dt| at the centre, or on the length of a map's step there."""
    if field.time.is_discrete:
        plant = Expansion(plant.values - center.centers, plant.slopes - center.axes, plant.hessians)
    drift = plant.times(frames)
    changes = (Interval.of(drift.slope_ranges.length()) * center.radii).sum(1)
    return (changes + drift.values.length()).upper


def _over_period(
    slopes: Interval, gains: Interval, speeds: Floats, period: float
) -> tuple[Floats, Floats, Floats]:
    """The margins, pushes and swells under a hold.

    Against the centre and its own held values, dz/dt = A z + B v + g, where g is the centre's speed
    and v = gains @ z(0). So z = L z(0) + G g. The difference of two solutions obeys that with no g.
    A, B and the gains are mean slopes. They vary with time and the solutions, within their bounds.

    Against its own start, a solution is back after a period only if G times its speed is zero. So
    if G is invertible, a state that returns is an equilibrium.
    """
    count, held, size = gains.shape
    whole, identity = 2 * size + held, np.eye(size)
    inclusion = Interval.of(np.zeros((count, whole, whole)))
    inclusion = inclusion.replaced(np.s_[:, :size, :size], slopes[..., :size])
    inclusion = inclusion.replaced(np.s_[:, :size, size:-size], slopes[..., -held:])
    inclusion = inclusion.replaced(np.s_[:, :size, -size:], identity)
    start = Interval.of(np.zeros((count, whole, 2 * size)))
    start = start.replaced(np.s_[:, :size, :size], identity)
    start = start.replaced(np.s_[:, size:-size, :size], gains)
    start = start.replaced(np.s_[:, -size:, size:], identity)

    def of_start_and_of_speed(solution: Interval) -> tuple[Interval, Interval]:
        gain, response = solution[:, :size, :size], solution[:, :size, size:]
        return Interval.of(matrices.norm(gain)), Interval.of(matrices.norm(response)) * speeds

    end, along = matrices.transition(inclusion, start, period)
    (shrinking, pushes), (swelling, shifts) = map(of_start_and_of_speed, (end, along))
    is_invertible = np.isfinite(matrices.inverse(end[:, :size, size:]).radius).all(axis=(1, 2))
    margins = np.where(is_invertible, (-shrinking + 1.0).lower, np.nan)
    return margins, pushes.upper, (swelling + shifts).upper


def _is_clear(field: Field, swollen: _Chart, at_sample: _Chart, unsafe: tuple[Cell, ...]) -> Mask:
    is_clear = (swollen.heights(field.walls_of(field.extended)).lower > 0).all(axis=1)
    if field.resets:
        is_clear &= (at_sample.heights(field.walls_of(field.resets)).lower > 0).all(axis=1)
    for cell in field.angles.in_every_turn(unsafe):
        is_clear &= (swollen.heights(cell.constraints).upper < 0).any(axis=1)
    return np.asarray(is_clear)
