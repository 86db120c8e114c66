"""One patch of a core: its equilibria, a funnel that is grown around them, and its ellipsoid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certificates.checker.contraction import (
    Equilibria,
    Parts,
    Patch,
    entry_levels,
    equilibria_of,
    parts_of,
)
from certificates.functions.funnel import Funnel
from certificates.verdict import Unproved
from pwageom.arrays import Floats
from pwageom.dynamics.equilibria import followed
from pwageom.limits import ROUNDING
from pwageom.rigorous import Interval
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.contraction.funnels import Fitter, Growth

_GROWTHS = [Growth(2.0, 1.0), Growth(2.0, 2.0), Growth(1.3, 1.0), Growth(1.0, 1.3)]
"""The ways in which a funnel is let grow, each for as long as it gains. A saturation widens its
sector as soon as it is reached, and would hold the smooth terms back if they only grew with it."""

_MOST_GROWTHS = 16

_LEAST_GAIN = 1.05
"""A funnel is worth going on from if it is this many times as wide, on average over the states."""

_ENTRY_ROOM = 0.999
"""A stated ellipsoid uses this share of its funnel, so that rounding cannot spoil its proof."""


class Place(NamedTuple):
    """A box of the parameters, and its equilibria. `center` is about their extended state.

    That moves with the parameters by about `tilt`, which has a column for each.
    """

    parts: Parts
    values: Interval
    center: Floats
    tilt: Floats
    equilibria: Equilibria


def place_of(basin: SimulatedBasin, span: Floats) -> Place | None:
    """For the parameters between two corners; None unless they are proved to have equilibria."""
    field, values, size = basin.field, Interval.between(*span), basin.field.dimension
    (point,) = followed(field, basin.center, values.mid[None]) if field.loop else [basin.center]
    point = np.where(np.abs(point) < ROUNDING * field.extent, 0.0, point)
    parts = parts_of(field, basin.unsafe, point)
    loop, known = parts.loop, size + len(values.mid)
    if np.isnan(point).any():
        return None
    slopes = loop.time.drift(
        loop.slopes(point[None], values.mid)[0, :, :known], np.eye(size, known)
    )
    moves = -np.linalg.pinv(np.nan_to_num(slopes[:, :size])) @ np.nan_to_num(slopes[:, size:])
    try:
        with np.errstate(all="ignore"):
            equilibria = equilibria_of(parts, values, point, moves)
    except Unproved:
        return None
    center = np.append(point, equilibria.center.mid[size:])
    tilt = equilibria.form.mid[: known - size].T / np.where(values.radius, values.radius, 1.0)
    return Place(parts, values, center, np.vstack([moves, tilt[size:]]), equilibria)


def first_funnel(fitter: Fitter, frames: Floats, growths: Sequence[Growth]) -> Funnel | None:
    """An invariant funnel, by the first of these factors on some frames' ranges that will do."""
    return next(filter(None, (fitter.largest(frames, each) for each in growths)), None)


def grown(fitter: Fitter, funnel: Funnel) -> Funnel:
    """The funnel, after its terms have been let reach further for as long as that gains."""
    size, growths = fitter.parts.loop.dimension, _GROWTHS
    for _ in range(_MOST_GROWTHS):
        larger = fitter.largest(funnel.frames, growths[0])
        gain = _width(larger, size) / _width(funnel, size) if larger else 0.0
        funnel = larger if larger and gain > 1 else funnel
        growths = growths if gain > _LEAST_GAIN else growths[1:]
        if not growths:
            break
    return funnel


def _width(funnel: Funnel, size: int) -> float:
    """The geometric mean of its half-axes in x, at a sample."""
    return float(np.exp(-np.linalg.slogdet(_shadow(funnel, np.arange(size))).logabsdet / size))


def _shadow(funnel: Funnel, coordinates: np.ndarray) -> Floats:
    """The frame of its ellipsoid at a sample, seen in some coordinates alone."""
    axes = np.linalg.inv(funnel.frames[-1])[coordinates]
    return np.linalg.inv(np.linalg.cholesky(axes @ axes.T))


def entry_of(place: Place, funnel: Funnel, lags: Floats, has_held: bool) -> tuple[Patch, float]:
    """The largest ellipsoid that leads into a funnel, and the share of its width that is lost.

    It is lost to the equilibria's curved path, and to the lags. With all of it lost, the ellipsoid
    is of no use.
    """
    parts, loop = place.parts, place.parts.loop
    known = np.r_[: loop.dimension, loop.pending] if has_held else np.arange(loop.dimension)
    shadow = _shadow(funnel, np.flatnonzero(np.isin(parts.moved, known)))

    def scaled(size: float) -> Patch:
        frame = shadow / size
        return Patch(place.values, place.center[known], frame, -frame @ place.tilt[known])

    with np.errstate(all="ignore"):
        of_ball, lost = entry_levels(parts, place.equilibria, scaled(1.0), funnel.frames[-1], lags)
    if not lost < 1:
        return scaled(1.0), np.inf if np.isnan(lost) else lost
    return scaled(_ENTRY_ROOM * min((1 - lost) / of_ball, 1.0)), lost
