"""States that the unknown's set must hold, because solutions from within it pass through them.

A condition such as rate(h) > 0 on ZeroLevel(h) keeps solutions in the set, and one such as
value(h) > 0 on a cell says where some of them start. A fit that knows nothing of their paths is apt
to cut across them, and no small change mends that.
"""

from collections.abc import Sequence

import numpy as np

from pwageom import Field
from pwageom.arrays import Floats
from pwageom.dynamics.simulation import integrate, typical_rate
from solvers.polynomials.conditions.margins import Demand
from solvers.polynomials.conditions.places import Points

_STARTS = 64
"""So many solutions are followed from each condition that fixes the sign."""

_LEGS = 0.05 * 1.07 ** np.arange(100)
"""The times between the states that are noted, in time scales of the field. They add up to 600."""


def passed_through(
    keeping: Demand, demands: Sequence[Demand], field: Field, random: np.random.Generator
) -> Points:
    """States of solutions from where conditions fix the sign, while another one keeps it."""
    sources = [each for each in demands if each.fixed_sign == keeping.kept_sign]
    starts = [each.places.drawn(_STARTS, random).states for each in sources]
    states, center = np.vstack([np.zeros((0, field.dimension)), *starts]), field.domain.centroid
    passed: list[Floats] = []
    for duration in _LEGS / typical_rate(field, center):
        states = states[keeping.places.locate(states) >= 0]
        passed.append(states)
        if not len(states):
            break
        states, left = integrate(field, states, duration, center, avoiding=())
        states = states[left == 0]
    states = random.permutation(np.vstack(passed))
    return keeping.places.at(states, random, keeping.places.locate(states))
