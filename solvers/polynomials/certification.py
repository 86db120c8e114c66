"""From a fitted V to a checked set: its level, its coordinates, and the mending of its faults."""

import logging
import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from certificates import (
    BarrierFunction,
    Certificate,
    LyapunovFunction,
    PolynomialFunction,
    RegionOfAttraction,
)
from certificates.checker.polynomials import open_systems
from pwageom.arrays import Floats
from solvers.growth import Target
from solvers.polynomials.cost import Cost, estimated_cost
from solvers.polynomials.fit import Fit
from solvers.polynomials.squares import SumOfSquares
from solvers.running.schedule import Round

logger = logging.getLogger(__name__)

_LEVEL_ROOM = 1.025
"""The set stays below the lowest fault by this factor, which gives the proof on the walls room."""

_TRIES, _MENDED_TRIES = 18, 15
"""A V gets this many tries at a proof. In the first ones, a fault in its set is mended. In the rest
the level goes below the fault."""

_WORTH_PROVING = 1.02
"""A set is proved only if it is larger than the best by this factor."""

_LONG_PROOF = 5e5
"""A proof of more boxes takes longer than a second hunt and a second estimate, so it gets both."""


class Outcome(NamedTuple):
    """A checked set, if there is one; and the boxes of the last proof that was considered."""

    barrier: BarrierFunction | None
    boxes: float


def certified(
    fit: Fit, target: Target, least_volume: float, most_boxes: float
) -> Generator[Round, None, Outcome]:
    """Prove a fit's set, if it is larger than a volume. What refutes it is fed back to the fit."""
    nowhere = np.zeros((0, target.field.dimension))
    cost, level = Cost(math.inf, math.inf, nowhere, nowhere), fit.hunted_level(nowhere)
    for attempt in range(_TRIES):
        if level < 1 and attempt < _MENDED_TRIES:
            fit.mend()
            level = fit.hunted_level(nowhere)
            continue
        V = fit.V.at_level(min(level / _LEVEL_ROOM, _level_to_hold(fit, target)))
        function, cost = _cheapest_form(V, target)
        volume = function.superlevel_volume().value
        logger.debug("%r: volume %.6g, and about %.2g boxes", function, volume, cost.boxes)
        is_poor_buy = cost.boxes > most_boxes or volume < _WORTH_PROVING * least_volume
        if math.isfinite(cost.boxes) and is_poor_buy:
            break
        suspects = _offsets(function, cost.suspects if len(cost.suspects) else cost.hard_points)
        if cost.boxes > _LONG_PROOF:
            safe, level = level / math.sqrt(_LEVEL_ROOM), min(level, fit.hunted_level(suspects))
            if level < safe:
                continue
        if math.isfinite(cost.boxes):
            yield Round("proof", cost.work, is_iteration=False)
            if verdict := _claim(function, target).check():
                return Outcome(target.checked(function, V.center), cost.boxes)
            if verdict.witness is None:
                break
            suspects = verdict.witness[None] - V.center
        logger.debug("It is refuted at %s", V.center + suspects[0])
        level = min(level, fit.hunted_level(suspects), float(fit.V(suspects).min()))
    return Outcome(None, cost.boxes)


def _level_to_hold(fit: Fit, target: Target) -> float:
    """The level that holds a required set. A higher one would only make the proof longer."""
    required = target.basin.required
    if required is None:
        return math.inf
    offsets = np.vstack([required.vertices - fit.V.center, fit.samples])
    return _LEVEL_ROOM * float(fit.V(offsets).max())


@np.errstate(all="ignore")
def _cheapest_form(V: SumOfSquares, target: Target) -> tuple[PolynomialFunction, Cost]:
    """1 - V on the axes whose boxes suit it better: those of its set, or those of the states.

    Boxes along the states' axes suit the walls and the model's terms, but not a slanted set.
    """

    def costed(axes: Floats) -> tuple[PolynomialFunction, Cost]:
        function = V.barrier(axes)
        claim = _claim(function, target)
        systems = open_systems(V.field, claim.equilibrium, claim.all_conditions())
        return function, estimated_cost(systems)

    forms = [costed(V.axes)]
    if _LONG_PROOF < forms[0][1].boxes < math.inf:
        forms.append(costed(np.diag(np.linalg.norm(V.axes, axis=1))))
    return min(forms, key=lambda form: form[1].boxes)


def _offsets(function: PolynomialFunction, points: Floats) -> Floats:
    return np.linalg.solve(function.frame, points[:, : function.dimension].T).T.astype(float)


def _claim(function: PolynomialFunction, target: Target) -> Certificate:
    """What is proved first. If V falls all over its set, the barrier's conditions follow."""
    field, center = target.field, function.center
    barrier = target.stated(function, center)
    if field.disturbance is not None or field.loop:
        return barrier
    V = function.rescaled(0.0, 1.0)
    return RegionOfAttraction(barrier, LyapunovFunction(field, V, function, equilibrium=center))
