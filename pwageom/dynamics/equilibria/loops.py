"""The equilibrium of a loop for each value of its parameters, and its stability under the hold."""

import bisect
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, with_few_digits
from pwageom.dynamics.equilibria.search import distinct, is_on_a_jump
from pwageom.dynamics.simulation import lengths, some_corners
from pwageom.limits import COINCIDENCE
from pwageom.models import DISCRETE, Loop, System

_STAGES, _NEWTON_STEPS = 8, 6
"""The parameters move from their nominal values in so many stages, with Newton's steps in each."""

_SETTLED = 1e-8
"""After a last step of more than this share of the domain, the equilibrium counts as lost."""

_TRIED_VALUES = 600
"""About so many values of the parameters are tried, on a grid with both ends of each range. Where
there are too many parameters for a grid, they are corners."""

_SHORTER = np.geomspace(1, 1e-9, 600)
"""Shares of a period or a delay that is too long. They are bisected, to name one that is not."""

_HUGE = 1e100
"""Stands for a motion over one period that overflows. It is still far from doing so itself."""


def loop_in(system: System) -> Loop:
    """The model of a system that is known to have parameters or a hold."""
    assert system.loop is not None
    return system.loop


def value_grid(system: System) -> Floats:
    """Values (k, m) of the parameters that cover their ranges. Without any, one empty row."""
    ranges = loop_in(system).parameter_ranges
    if 3 ** ranges.shape[1] > 2 * _TRIED_VALUES:
        return np.vstack([ranges.mean(axis=0), some_corners(ranges, _TRIED_VALUES)])
    count = round(_TRIED_VALUES ** (1 / max(ranges.shape[1], 2)))
    return np.array([*itertools.product(*np.linspace(ranges[0], ranges[1], count).T)])


def followed(system: System, nominal: Floats, values: Floats) -> Floats:
    """The equilibria (k, n) that a nominal one moves to at these values; NaN where it is lost."""
    loop, identity = loop_in(system), np.eye(system.dimension)
    points = np.tile(nominal, (len(values), 1))
    middle = loop.uncertain_ranges.mean(axis=0)[: values.shape[1]]
    for share in np.linspace(0, 1, _STAGES + 1)[1:].repeat(_NEWTON_STEPS):
        now = middle + share * (values - middle)
        slopes = np.nan_to_num(system.time.drift(loop.jacobian(points, now), identity))
        drifts = system.time.drift(loop(points, now), points)
        steps = (np.linalg.pinv(slopes) @ drifts[..., None])[..., 0]
        points = np.clip(np.nan_to_num(points - steps), *system.angles.unrolled.bounds)
    is_found = (lengths(steps / system.extent) < _SETTLED) & system.angles.unrolled.contains(points)
    return np.where(is_found[:, None], points, np.nan)


class Timing(NamedTuple):
    """A period and a delay, which need not be the loop's own."""

    period: float
    delay: float

    @classmethod
    def of(cls, system: System) -> "Timing | None":
        """That of the system's hold; None if it has none."""
        return system.hold and cls(system.hold.period, system.hold.delay)


def growth_rates(system: System, points: Floats, values: Floats, timing: Timing | None) -> Floats:
    """For each equilibrium, the r for which its slowest mode goes as exp(r t).

    Without a timing, the controller acts continuously.
    """
    if timing is None:
        slopes = np.nan_to_num(loop_in(system).jacobian(points, values))
        return system.time.growth_rates(np.linalg.eigvals(slopes)).max(axis=1)
    poles = np.linalg.eigvals(_over_period(system, points, values, timing))
    return DISCRETE.growth_rates(poles).max(axis=1) / timing.period


def _over_period(system: System, points: Floats, values: Floats, timing: Timing) -> Floats:
    """The linearised map from one sample to the next, of x and the held values.

    The states in software keep their speed if the period is not the loop's own.
    """
    from scipy.linalg import expm

    loop, size = loop_in(system), system.dimension
    assert loop.hold is not None
    plant, law = map(np.nan_to_num, loop.linearised(points, values))
    identity = np.eye(loop.plant.dimension)
    law[:, :size] += (timing.period / loop.hold.period - 1) * (law - identity)[:, :size]
    release = identity.copy()
    release[loop.acting] = identity[loop.pending]
    with np.errstate(all="ignore"):
        early, late = expm(timing.delay * plant), expm((timing.period - timing.delay) * plant)
        moved = np.r_[:size, loop.acting.start : loop.pending.stop]
        motion = (late @ release @ early @ law)[:, moved[:, None], moved]
    is_finite = np.isfinite(motion).all(axis=(1, 2), keepdims=True)
    return np.where(is_finite, motion, _HUGE * np.eye(len(moved)))


def why_unstable(system: System, nominal: Floats, rate: float) -> str | None:
    """Why some value, the period or the delay leaves no stable equilibrium; None if none does.

    `rate` is one over the time scale of the motion at large.
    """
    if is_on_a_jump(system.nominal, nominal):
        return (
            f"the equilibrium at {with_few_digits(nominal)} lies on a jump, where convergence "
            "cannot be proved with parameters or sampling: give a `target` around it instead"
        )
    loop, values, timing = loop_in(system), value_grid(system), Timing.of(system)
    points = followed(system, nominal, values)

    def where(number: np.intp) -> str:
        return f" for {loop.in_words(values[number])}" if loop.parameters else ""

    def is_stable(timing: Timing | None) -> bool:
        return bool(growth_rates(system, points, values, timing).max() < 0)

    if np.isnan(points).any():
        lost = np.isnan(points[:, 0]).argmax()
        return f"the equilibrium vanishes or leaves the domain{where(lost)}"
    rates = growth_rates(system, points, values, timing)
    if rates[worst := rates.argmax()] < -COINCIDENCE * rate:
        return None
    (point,) = distinct(system, points[worst, None])
    place = f"the equilibrium at {with_few_digits(point)}"
    if timing is None or not is_stable(None):
        return f"{place} is {'unstable' if rates[worst] > 0 else 'marginal'}{where(worst)}"
    return _why_too_slow(timing, is_stable, f"{place} unstable{where(worst)}")


def _why_too_slow(timing: Timing, is_stable: Callable[[Timing], bool], outcome: str) -> str:
    """Blame the delay if the loop is stable without it, and else the period."""
    period, delay = timing
    is_late = delay > 0 and is_stable(Timing(period, 0.0))
    name, length = ("delay", delay) if is_late else ("period", period)

    def shortened(share: float) -> Timing:
        return Timing(period if is_late else share * period, share * delay)

    reason = f"the {'' if is_late else 'sampling '}{name} of {length:g} makes {outcome}"
    number = bisect.bisect_left(_SHORTER, True, key=lambda share: is_stable(shortened(share)))
    for share in _SHORTER[number:][:1]:
        return f"{reason}; its linearisation is stable with a {name} of {share * length:.2g} or so"
    return reason
