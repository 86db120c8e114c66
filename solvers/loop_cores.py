"""The core of a basin that no region of attraction serves: for a real loop, or with a target."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from certificates.cores import CoreWithOwnProof
from certificates.relaxation import Relaxation
from pwageom import Cell, InputError, NotCertifiedError, limits
from pwageom.dynamics.equilibria import is_on_a_jump, why_unstable
from pwageom.models import Pieces
from pwageom.models.smoothing import lags_of
from solvers.aims.excursions import settled_states
from solvers.aims.relaxing import relaxation_for
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.contraction.search import contracting_core
from solvers.running.budget import Budget
from solvers.tubes.batches import Setting
from solvers.tubes.traps import find_trap

_MOST_STATES_FOR_TRAPS_FIRST = 3
"""With more states, cells seldom cover a trap in time."""

_SHORT_LAG = 0.01
"""A trap's tubes follow the smoothed loop if its lags are below this share of the target."""

_EXCURSIONS = 2.5
"""A guessed target is this many times as wide as the motion that simulation settles into."""


def own_core(setting: Setting, budget: Budget) -> CoreWithOwnProof:
    """A checked core for the setting's basin. Raises `NotCertifiedError` without one.

    With signals and no target, the core finds a target of its own.
    """
    aim, field = setting.basin, setting.basin.field
    searches: list[Callable[[], CoreWithOwnProof]] = []
    if not isinstance(field.model, Pieces):
        searches.append(partial(contracting_core, aim))
    if aim.target or field.has_signals:
        is_small = field.dimension <= _MOST_STATES_FOR_TRAPS_FIRST
        is_first = is_small and not (field.loop and (field.loop.signals or _has_delay(aim)))
        searches.insert(0 if is_first else len(searches), partial(_trap, setting, budget))
    refusals = []
    for search in searches:
        try:
            return search()
        except NotCertifiedError as refusal:
            refusals.append(refusal)
    is_smooth = field.loop and not is_on_a_jump(field.nominal, aim.center)
    if is_smooth and (cause := why_unstable(field, aim.center, aim.rate)):
        raise NotCertifiedError(f"{cause}. And {refusals[0]}")
    raise refusals[0]


def _has_delay(aim: SimulatedBasin) -> bool:
    return bool(aim.field.hold and aim.field.hold.delay)


def _trap(setting: Setting, budget: Budget) -> CoreWithOwnProof:
    aim = setting.basin
    target = aim.target or _guessed_target(aim)
    aim = replace(aim, equilibrium=None, target=target)
    return find_trap(setting._replace(basin=aim), target, _for_trap(aim, target), budget)


def _guessed_target(aim: SimulatedBasin) -> Cell:
    states = settled_states(aim)
    if not (len(states) and np.ptp(states, axis=0).all()):
        raise NotCertifiedError("in simulation, solutions settle into no set that fills a box")
    middle, widths = (states.min(axis=0) + states.max(axis=0)) / 2, np.ptp(states, axis=0)
    return Cell.box(middle - _EXCURSIONS * widths / 2, middle + _EXCURSIONS * widths / 2)


def _for_trap(aim: SimulatedBasin, target: Cell) -> Relaxation:
    """A trap is a set of x alone, so under a delay only the smoothed loop can have one."""
    field, is_smoothed = aim.field, False
    if field.loop and field.hold:
        is_crowded = field.loop.pending.stop - field.parameter_count > limits.MAX_TUBE_STATES
        with suppress(InputError):
            is_short = lags_of(field, field.hold.period) < _SHORT_LAG * np.ptp(
                target.bounds, axis=0
            )
            is_smoothed = bool(is_short.all()) or _has_delay(aim) or is_crowded
        if not is_smoothed and (_has_delay(aim) or is_crowded):
            raise NotCertifiedError("this loop has no trap, since it cannot be smoothed")
    return relaxation_for(aim, is_smoothed, np.zeros(field.parameter_count))
