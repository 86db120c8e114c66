"""The theorem on one patch of the parameters, and that a stated ellipsoid lies in its set."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from certificates.checker.contraction.equilibria import Equilibria, equilibria_of
from certificates.checker.contraction.inequalities import (
    Inclusion,
    inclusion_of,
    proved_level,
    release_of,
)
from certificates.checker.contraction.parts import Clearance, Parts
from certificates.checker.contraction.secants import (
    Ranges,
    Secants,
    secants,
    total_size,
    unit_count,
    with_rows,
)
from certificates.checker.equilibrium import MAX_SHIFT
from certificates.functions.funnel import Funnel, Sectors
from certificates.verdict import Unproved
from pwageom.arrays import Floats, Mask
from pwageom.models import Stage
from pwageom.rigorous import Interval, matrices

_BEYOND = 1 + 2.0**-20
"""The sectors hold on a set that is this much larger than the one that solutions keep to. So no
solution can be the first to leave, and one that tends to a set is in the larger one in time."""


class Patch(NamedTuple):
    """A box of the parameters p, and an ellipsoid that moves with them.

    That is |frame @ (y - center) + tilts @ (p - middle)| <= 1.
    Here y is x. Where tubes follow a delay, it is x and the values that were last computed.
    """

    values: Interval
    center: Floats
    frame: Floats
    tilts: Floats


class Ellipsoids(NamedTuple):
    """The offset e is in all of some funnels. At each node, one is the image of the unit ball under
    its `axes` (nodes, d, d). Between two nodes, it lies in the ellipsoid of one of them."""

    axes: tuple[Interval, ...] = ()

    def within(self, frames: Floats, level: float) -> "Ellipsoids":
        """Those that also have V <= level."""
        radius = np.nextafter(np.sqrt(level), np.inf)
        axes = matrices.inverse(Interval.of(frames), MAX_SHIFT) * radius * _BEYOND
        return Ellipsoids((*self.axes, axes))

    def size_of(self, form: Interval, at_samples: bool = False) -> Floats:
        """A bound on each value of a form in e and in further symbols. Samples are at the end."""
        nodes, size = slice(-1 if at_samples else 0, None), self.axes[0].shape[1]
        lengths = [(form[:size].transposed() @ each[nodes]).length() for each in self.axes]
        of_e = np.min([each.max(axis=0) for each in lengths], axis=0)
        return (Interval.of(total_size(form[size:])) + of_e).upper


class Settled(NamedTuple):
    """Solutions end up within some `offsets` of their equilibria."""

    parts: Parts
    equilibria: Equilibria
    offsets: Ellipsoids

    def heights(self, rows: Floats, at_samples: bool = False) -> Interval:
        """Bounds on E y + e for each row (E, e) in the extended state."""
        sizes = self.offsets.size_of(Interval.of(rows[:, self.parts.moved].T), at_samples)
        return self.equilibria.heights(rows).widened(sizes)

    def is_clear(self, clearance: Clearance, at_samples: bool) -> bool:
        """Whether the set keeps the walls, and misses the cells."""
        misses = ((self.heights(rows, at_samples).upper < 0).any() for rows in clearance.avoided)
        return bool((self.heights(clearance.walls, at_samples).lower > 0).all()) and all(misses)


def prove_patch(parts: Parts, patch: Patch, funnels: Sequence[Funnel], lags: Floats) -> Settled:
    """Prove that solutions from the patch's ellipsoid stay clear, and find where they end up.

    The first funnel is invariant. Each later one is proved on what the earlier ones lead to. The
    `lags` are those of `entry_levels`. Raises `Unproved`.
    """
    size, (outer, *others) = parts.loop.dimension, funnels
    tilt = -np.linalg.solve(patch.frame, patch.tilts).astype(float)[:size]
    equilibria = equilibria_of(parts, patch.values, patch.center[:size], tilt)
    for funnel in funnels:
        _require_fit(parts, funnel)
    settled = prove_invariant(parts, equilibria, outer)
    of_ball, of_rest = entry_levels(parts, equilibria, patch, outer.frames[-1], lags)
    if not (Interval.of(of_ball) + of_rest).upper <= 1:
        raise Unproved("invariance", "the ellipsoid may reach beyond the invariant set")
    return reduce(settled_in, others, settled)


def prove_invariant(parts: Parts, equilibria: Equilibria, funnel: Funnel) -> Settled:
    """Prove that solutions with V <= 1 keep it and stay clear, and find where they end up."""
    whole = Settled(parts, equilibria, Ellipsoids().within(funnel.frames, 1.0))
    if not (whole.is_clear(parts.always, False) and whole.is_clear(parts.at_samples, True)):
        raise Unproved("no exit", "solutions may leave the domain or meet an unsafe cell")
    if not (level := _level_of(whole, funnel)) < 1:
        raise Unproved("invariance", "the signals and the errors may push solutions out")
    return whole._replace(offsets=Ellipsoids().within(funnel.frames, level))


def settled_in(known: Settled, funnel: Funnel) -> Settled:
    """Where solutions that end up in a known set are proved to end up, by one more funnel."""
    return known._replace(offsets=known.offsets.within(funnel.frames, _level_of(known, funnel)))


def _require_fit(parts: Parts, funnel: Funnel) -> None:
    (nodes, size, _), hold = funnel.frames.shape, parts.loop.hold
    durations = len(hold.durations) if hold else 0
    has_nodes = nodes % durations == 0 and nodes >= 2 * durations if hold else nodes == 1
    circuits = (parts.loop.plant, funnel.plant), (parts.law, funnel.law)
    has_ranges = all(
        len(sectors.ranges) == unit_count(circuit) if circuit and sectors else circuit is sectors
        for circuit, sectors in circuits
    )
    if not (has_nodes and has_ranges and size == len(parts.moved)):
        raise Unproved("form", "a funnel does not fit the model")


def _level_of(known: Settled, funnel: Funnel) -> float:
    """The level that a funnel's V ends up at, for solutions that keep to a known set."""

    def inclusion(sectors: Sectors, is_law: bool) -> Inclusion:
        parts, ranges = known.parts, sectors.ranges
        found = secants_of(parts, known.equilibria, is_law, lambda _, units, __: ranges[units])
        if not (known.offsets.size_of(found.arguments, at_samples=is_law) <= ranges).all():
            raise Unproved("sectors", "a term may leave the range on which it is bounded")
        return inclusion_of(found, sectors.channels, parts.pushes[parts.moved] * (not is_law))

    law = None if funnel.law is None else inclusion(funnel.law, True)
    return proved_level(known.parts, funnel, inclusion(funnel.plant, False), law)


def secants_of(parts: Parts, equilibria: Equilibria, is_law: bool, ranges: Ranges) -> Secants:
    """The forms of the plant's or the law's effect on e, with rows for e and then the signals.

    By the time of a sample the delay has ended, so the law's jump begins with the release.
    """
    circuit = parts.law if parts.law and is_law else parts.loop.plant
    inputs = np.eye(circuit.dimension)[parts.moved]
    inputs = np.vstack([release_of(parts) @ inputs if is_law else inputs, _signals(parts)])
    anchors = equilibria.law if is_law else equilibria.plant
    found = secants(circuit, anchors, Interval.of(inputs), ranges, len(parts.moved))
    return found._replace(outputs=found.outputs[:, parts.moved])


def _signals(parts: Parts) -> Floats:
    """The form of the signals' offsets from the values that they have at an equilibrium."""
    loop, ranges = parts.loop, parts.loop.signal_ranges
    radii = (Interval.of(ranges) - ranges.mean(axis=0)).magnitude.max(axis=0)
    return radii[:, None] * np.eye(loop.plant.dimension)[loop.pending.stop :]


def entry_levels(
    parts: Parts, equilibria: Equilibria, patch: Patch, frame: Floats, lags: Floats
) -> tuple[float, float]:
    """Two bounds whose sum bounds |frame @ e| at a sample, for solutions in the patch's ellipsoid.

    The first is due to the ellipsoid's size. The tube of a smoothed loop lands between
    samples. So x at the last sample may have been as far as its `lags` from the ellipsoid's point,
    and so may x at the sample before, which gave the values that a delay keeps acting.
    """
    loop, count = parts.loop, len(patch.center)
    known = np.r_[: loop.dimension, loop.pending.start : loop.pending.stop]
    placed = np.eye(loop.plant.dimension)[known[:count]]
    ball = matrices.inverse(Interval.of(patch.frame[None]), MAX_SHIFT)[0].transposed()
    moves = -(Interval.of(patch.tilts.T) @ ball) * patch.values.radius[:, None]
    apart = with_rows(moves, equilibria.form.shape[0]) - equilibria.form[:, known[:count]]
    shift = -equilibria.center[None, known[:count]] + patch.center
    form = Interval.concatenate([ball, apart, shift]) @ placed
    lagging = Interval.of(lags[:, None] * np.eye(len(lags), loop.plant.dimension))
    if parts.law and parts.has_delay and count == loop.dimension:
        earlier = Interval.concatenate([form, lagging, Interval.of(_signals(parts))])

        def ranges(stage: Stage, units: slice, argument: Interval) -> Floats:
            of_ball = argument[:count].transposed().length()
            return (Interval.of(total_size(argument[count:])) + of_ball).upper

        held = secants(parts.law, equilibria.law, earlier, ranges).outputs[:, loop.pending]
        form = with_rows(form, held.shape[0]).replaced(np.s_[:, loop.pending], held)
    known = known if parts.has_delay else known[: loop.dimension]
    form = Interval.concatenate([form, lagging])[:, known]
    images = form @ (Interval.of(_completion(frame, np.isin(parts.moved, known))) @ frame.T)
    of_rest = Interval.of(images[count:].length()).sum(0).upper
    return float(matrices.norm(images[None, :count])[0]), float(of_rest)


def _completion(frame: Floats, is_known: Mask) -> Floats:
    """The form of e, from its known coordinates.

    The others are overwritten at the sample before anything reads them. So any values may stand for
    them, and those that make V least are taken.
    """
    completion = np.eye(len(frame))[is_known]
    completion[:, ~is_known] = -np.linalg.lstsq(frame[:, ~is_known], frame[:, is_known])[0].T
    return completion
