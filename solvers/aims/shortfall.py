"""Why a region of attraction is much smaller than the basin, and what to try."""

import itertools
from collections.abc import Sequence

import numpy as np

from certificates import Iteration, RegionOfAttraction
from pwageom import Field
from pwageom.models import Circuit
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.running.budget import Budget

GOOD_SHARE = 0.8
"""A region that holds this much of the simulated basin needs no remark."""

_SAMPLES = 400
"""Enough to tell a good share from a poor one, and quick to simulate."""

_NARROW = 1e-4
"""The cells between two planes are slivers if those are within this share of the domain."""

_SPENT = 0.5
"""A search that has used this share of its time was stopped by the clock: rounds double in cost."""


def percent(share: float) -> str:
    """A share in words, with enough digits that a nonzero one never reads as zero."""
    return f"{100 * share:.1f}%" if share >= 1e-3 or share == 0 else f"{100 * share:.2g}%"


def shortfall(
    roa: RegionOfAttraction, history: Sequence[Iteration], basin: SimulatedBasin, budget: Budget
) -> str | None:
    """Which stage stopped a search short, and what may help; None if it is not short."""
    out_of_time = budget.elapsed > _SPENT * budget.time_limit
    limit = "time" if out_of_time else "iterations" if budget.iterations < 1 else None
    # A limit may fall between an invariant set and the search for its Lyapunov function.
    covered = roa.volume / max(step.volume for step in (roa.history if limit else history))
    if covered < GOOD_SHARE:
        advice = (
            "Allow more time, or take a smaller domain."
            if out_of_time
            else "The invariant set may hold a rival equilibrium, a cycle, or motion too slow for "
            "the decay rate asked for; `pwageom invariant` certifies it without convergence."
        )
        more = "Allow more iterations. " if limit == "iterations" else ""
        return (
            "The Lyapunov stage did not cover the whole invariant set, so the set was shrunk to "
            f"{percent(covered)} of it. {more}{advice}"
        )
    if roa.volume >= GOOD_SHARE * basin.volume(roa, _SAMPLES):
        return None
    if limit:
        return f"The invariant set ran out of {limit} short of the basin. Allow more, or resume it."
    return (
        "The invariant set stopped growing short of the basin, which may be far from convex or "
        "have thin parts. Try a domain around the part that matters."
    )


def narrow_band(field: Field) -> str | None:
    """A remark on two jumps that are too close together for cells to follow, if there are any."""
    switches = field.model.switches if isinstance(field.model, Circuit) else ()
    for first, second in itertools.combinations(np.array(switches, dtype=float), 2):
        gap, width = abs(first[-1] - second[-1]), np.abs(first[:-1]) @ field.extent
        if np.array_equal(first[:-1], second[:-1]) and gap < _NARROW * width:
            return (
                f"The model jumps across two planes that are only {gap:.2g} apart, which may stall "
                "the search. If they guard against 0/0, test with == or leave the guard out: such "
                "a term takes its limit."
            )
    return None
