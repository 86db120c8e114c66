"""The equilibrium of a loop for each value of its parameters, and its stability under the hold."""

import bisect
import itertools

import numpy as np

from pwageom.arrays import Floats, with_few_digits
from pwageom.dynamics.equilibria.search import distinct, is_on_a_jump
from pwageom.dynamics.simulation import lengths
from pwageom.limits import COINCIDENCE
from pwageom.models import DISCRETE, Loop, System

_STAGES, _NEWTON_STEPS = 8, 6
"""The parameters move from their nominal values in so many stages, with Newton's steps in each."""

_SETTLED = 1e-8
"""After a last step of more than this share of the domain, the equilibrium counts as lost."""

_TRIED_VALUES = 600
"""About so many values of the parameters are tried, on a grid with both ends of each range."""

_PERIOD_SHARES = np.geomspace(1, 1e-9, 600)
"""Shares of a period that is too long. They are bisected, to name a period that is not."""

_HUGE = 1e100
"""Stands for a motion over one period that overflows. It is still far from doing so itself."""


def loop_in(system: System) -> Loop:
    """The model of a system that is known to have parameters or a hold."""
    assert system.loop is not None
    return system.loop


def value_grid(system: System) -> Floats:
    """Values (k, m) of the parameters that cover their ranges. Without any, one empty row."""
    ranges = loop_in(system).parameter_ranges
    count = round(_TRIED_VALUES ** (1 / max(ranges.shape[1], 2)))
    return np.array([*itertools.product(*np.linspace(ranges[0], ranges[1], count).T)])


def followed(system: System, nominal: Floats, values: Floats) -> Floats:
    """The equilibria (k, n) that a nominal one moves to at these values; NaN where it is lost."""
    loop, identity = loop_in(system), np.eye(system.dimension)
    points, middle = np.tile(nominal, (len(values), 1)), loop.parameter_ranges.mean(axis=0)
    for share in np.linspace(0, 1, _STAGES + 1)[1:].repeat(_NEWTON_STEPS):
        now = middle + share * (values - middle)
        slopes = np.nan_to_num(system.time.drift(loop.jacobian(points, now), identity))
        drifts = system.time.drift(loop(points, now), points)
        steps = (np.linalg.pinv(slopes) @ drifts[..., None])[..., 0]
        points = np.clip(np.nan_to_num(points - steps), *system.angles.unrolled.bounds)
    is_found = (lengths(steps / system.extent) < _SETTLED) & system.angles.unrolled.contains(points)
    return np.where(is_found[:, None], points, np.nan)


def motion_near(system: System, points: Floats, values: Floats, period: float | None) -> Floats:
    """The matrices (k, n, n) of the linearised motion; with a period, of that between samples."""
    from scipy.linalg import expm

    plant, law = map(np.nan_to_num, loop_in(system).linearised(points, values))
    with np.errstate(all="ignore"):
        motion = (plant if period is None else expm(period * plant)) @ law
    motion = motion[:, : system.dimension, : system.dimension]
    is_finite = np.isfinite(motion).all(axis=(1, 2), keepdims=True)
    return np.where(is_finite, motion, _HUGE * np.eye(system.dimension))


def growth_rates(system: System, points: Floats, values: Floats, period: float | None) -> Floats:
    """For each equilibrium, the r for which its slowest mode goes as exp(r t)."""
    poles = np.linalg.eigvals(motion_near(system, points, values, period))
    if period is None:
        return system.time.growth_rates(poles).max(axis=1)
    return DISCRETE.growth_rates(poles).max(axis=1) / period


def why_unstable(system: System, nominal: Floats, rate: float) -> str | None:
    """Why some value or the period leaves the loop no stable equilibrium; None if none does.

    `rate` is one over the time scale of the motion at large.
    """
    if is_on_a_jump(system.nominal, nominal):
        return (
            f"the equilibrium at {with_few_digits(nominal)} lies on a jump, where convergence "
            "cannot be proved with parameters or sampling: give a `target` around it instead"
        )
    loop, values = loop_in(system), value_grid(system)
    points, period = followed(system, nominal, values), loop.hold and loop.hold.period

    def where(number: np.intp) -> str:
        return f" for {loop.in_words(values[number])}" if loop.parameters else ""

    if np.isnan(points).any():
        lost = np.isnan(points[:, 0]).argmax()
        return f"the equilibrium vanishes or leaves the domain{where(lost)}"
    rates = growth_rates(system, points, values, period)
    if rates[worst := rates.argmax()] < -COINCIDENCE * rate:
        return None
    (point,) = distinct(system, points[worst, None])
    place = f"the equilibrium at {with_few_digits(point)}"
    if period is None or growth_rates(system, points, values, None).max() >= 0:
        return f"{place} is {'unstable' if rates[worst] > 0 else 'marginal'}{where(worst)}"
    reason = f"the sampling period of {period:g} makes {place} unstable{where(worst)}"

    def is_stable(share: float) -> bool:
        return bool(growth_rates(system, points, values, share * period).max() < 0)

    number = bisect.bisect_left(_PERIOD_SHARES, True, key=is_stable)
    for share in _PERIOD_SHARES[number:][:1]:
        return f"{reason}; its linearisation is stable with a period of {share * period:.2g} or so"
    return reason
