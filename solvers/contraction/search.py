"""Ellipsoids from the linearisation, on a grid of the parameters that is as coarse as will do."""

from typing import NamedTuple

import numpy as np

from certificates import ContractingCore
from certificates.checker.contraction import Bounds, Patches, bounds_on, spans_of
from pwageom import NotCertifiedError
from pwageom.arrays import Floats, Indices
from pwageom.dynamics.equilibria import followed, growth_rates, loop_in, motion_near
from pwageom.limits import MAX_PATCHES
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.running.budget import Budget

_DECAY_SHARES = (0.0, 0.5, 0.8)
"""Shares of the linearisation's rate to try. A shape for more of it is thinner, and has more
margin."""

_LEAST_RADIUS, _BISECTIONS = 2.0**-20, 8
"""A radius is sought between this share of the domain and all of it, to within a twentieth."""

_KEPT_BY_SIZE = 0.2
"""An ellipsoid grows until this share of its margin is left."""

_LOST_TO_RANGE = 0.6
"""A patch is halved if its range of values alone takes more than this share of the margin."""

_MOST_PUSH = 0.15
"""A patch's parameters may use this share of the margin. With more, the ellipsoids of neighbouring
patches would overlap too little."""

_LOSS_FIRST = 1e6
"""Until a patch keeps its margin, its push says nothing. So that loss outweighs any push."""

_SWELL_ROOM = 1.25
"""Between samples, solutions get this many times the room that the linearisation needs."""

_BOX_ROOM, _BOX_DIGITS = 1.02, 3
"""The box of the equilibria is widened a little, and then rounded outward for its reader."""


class _Fit(NamedTuple):
    """Patches at their largest, their bounds, and how many times too wide each one's range is."""

    patches: Patches
    bounds: Bounds
    excess: Floats


def contracting_core(basin: SimulatedBasin, budget: Budget) -> ContractingCore:
    """A checked core around the basin's equilibrium. Raises `NotCertifiedError` without one."""
    ranges = loop_in(basin.field).parameter_ranges
    counts = np.ones(ranges.shape[1], dtype=np.intp)
    nominal = np.tile(ranges.mean(axis=0), (1, 2, 1))
    share = max(_DECAY_SHARES, key=lambda each: _size(_fitted(basin, nominal, each)))
    while True:
        fit = _fitted(basin, spans_of(ranges, counts), share)
        is_last = not len(counts) or 2 * counts.prod() > MAX_PATCHES
        if fit.excess.max() <= 1 or is_last:
            break
        if budget.left <= 0:
            raise NotCertifiedError("no core was found for all values in time: allow more")
        counts[_best_axis(basin, fit.patches.spans[fit.excess.argmax()], counts, share)] *= 2
    # Without a margin, the box around a patch's equilibria means nothing.
    if (fit.bounds.margins > 0).all() and np.isfinite([fit.bounds.lower, fit.bounds.upper]).all():
        box, arrays = _readable(fit.bounds, basin.field.extent), fit.patches[1:]
        core = ContractingCore(basin.field, box, counts, *arrays, unsafe=basin.unsafe)
        if core.check():
            return core
    values = fit.patches.spans[fit.excess.argmax()].mean(axis=0)
    where = f" near {loop_in(basin.field).in_words(values)}" if len(values) else ""
    raise NotCertifiedError(
        f"no ellipsoid around the equilibrium could be proved to contract{where}. The loop may be "
        "barely stable, or have a kink or a jump there: give a `target` around it instead"
    )


def _size(fit: _Fit) -> float:
    """The logarithm of a single patch's volume, up to a constant."""
    frame = fit.patches.frames[0]
    return -np.linalg.slogdet(frame[:, : len(frame)])[1] if fit.excess[0] <= 1 else -np.inf


def _best_axis(basin: SimulatedBasin, span: Floats, counts: Indices, share: float) -> int:
    """The parameter whose halving helps a patch most; among equals, the least divided."""
    halves = np.tile(span, (len(counts), 1, 1))
    halves += np.eye(len(counts))[:, None] * np.outer([1, -1], np.ptp(span, axis=0) / 4)
    return int(np.lexsort([counts, _fitted(basin, halves, share).excess])[0])


def _fitted(basin: SimulatedBasin, spans: Floats, share: float) -> _Fit:
    shapes = _shapes(basin, spans, share)

    def at(radii: Floats, patches: Patches) -> tuple[Patches, Bounds]:
        patches = patches._replace(frames=patches.frames / radii[:, None, None])
        return patches, bounds_on(basin.field, patches, basin.unsafe)

    least, most = np.full(len(spans), _LEAST_RADIUS), np.ones(len(spans))
    points = np.stack([spans.mean(axis=1)] * 2, axis=1)
    ideal, small = at(least, shapes._replace(spans=points))[1], at(least, shapes)[1]
    if basin.field.hold:
        shapes = shapes._replace(swells=_SWELL_ROOM * np.nan_to_num(ideal.swells, nan=1, posinf=1))
    for _ in range(_BISECTIONS):
        middle = np.sqrt(least * most)
        found = at(middle, shapes)[1]
        fits = found.are_clear & (found.margins > _KEPT_BY_SIZE * ideal.margins)
        least, most = np.where(fits, middle, least), np.where(fits, most, middle)
    patches, bounds = at(least, shapes)
    with np.errstate(all="ignore"):
        loss = (1 - small.margins / ideal.margins) / _LOST_TO_RANGE
        excess = np.where(loss < 1, bounds.pushes / bounds.margins / _MOST_PUSH, _LOSS_FIRST * loss)
    is_sound = (ideal.margins > 0) & (excess >= 0)
    return _Fit(patches, bounds, np.where(is_sound, excess, np.inf))


def _shapes(basin: SimulatedBasin, spans: Floats, share: float) -> Patches:
    """Ellipsoids about as large as the domain, which follow the equilibrium to first order."""
    field, values, loop = basin.field, spans.mean(axis=1), loop_in(basin.field)
    size, period = field.dimension, field.hold and field.hold.period
    centers = followed(field, basin.center, values)
    centers = np.where(np.isnan(centers), basin.center, centers)
    plant, law = map(np.nan_to_num, loop.linearised(centers, values))
    drifts = field.time.drift(plant @ law, np.eye(plant.shape[1]))[:, :size]
    tilts = np.linalg.pinv(drifts[..., :size]) @ drifts[..., size : size + values.shape[1]]
    motions = motion_near(field, centers, values, period) * field.extent / field.extent[:, None]
    decays = -share * growth_rates(field, centers, values, period)
    step = period or float(field.time.is_discrete)
    frames = np.array([*map(_round_frame, motions, decays, [step] * len(spans))]) / field.extent
    return Patches(spans, centers, np.dstack([frames, frames @ tilts]), np.ones(len(spans)))


def _round_frame(motion: Floats, decay: float, step: float) -> Floats:
    """Coordinates in which a flow, or a map with this step, shrinks a ball faster than `decay`."""
    from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

    identity = np.eye(len(motion))
    if step:
        form = solve_discrete_lyapunov(motion.T * np.exp(min(decay * step, 1.0)), identity)
    else:
        form = solve_continuous_lyapunov(motion.T + decay * identity, -identity)
    sizes, axes = np.linalg.eigh(form + form.T)
    return (axes * np.sqrt(sizes / sizes[0])).T if sizes[0] > 0 else identity


def _readable(bounds: Bounds, extent: Floats) -> Floats:
    """A box around all the equilibria, with few digits."""
    lower, upper = bounds.lower.min(axis=0), bounds.upper.max(axis=0)
    widths = _BOX_ROOM * (upper - lower) + 1e-9 * extent
    places = _BOX_DIGITS - 1 - np.floor(np.log10(widths)).astype(int)
    ends = (lower + upper) / 2 + np.outer([-0.5, 0.5], widths + 10.0**-places)
    return np.array([[*map(round, end.tolist(), places.tolist())] for end in ends]) + 0.0
