"""What a fit makes small, to first order in V's coefficients."""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from solvers.polynomials.demands import FALLS, FAULT_WEIGHT, Findings
from solvers.polynomials.squares import SumOfSquares
from solvers.polynomials.swarm import Climb

_SHARPNESS = 6.0
"""A sample counts as 1 / (1 + V^6) inside. A sharper edge would hide the samples further out."""

_FLATNESS_WEIGHT = 0.02
"""The weight of the mean of |z|^2 / V inside the set. Without it V sinks into flat valleys, whose
narrow faults the particles miss and whose proof takes more boxes."""

_INNER_SHARES = 0.1, 0.8
"""That mean is taken between these shares of the way to the samples."""

_NEAR, _NEAR_BARRIER = -0.4, -0.05
"""A particle counts if its excuse is above the first number, which one step could close. At a wall
or a cell V cannot change the fault, so there the fault must also be above the second."""


class Objective(NamedTuple):
    """-log(the share of some samples that are in the set), with a soft edge; plus V's flatness.

    That gives up on the samples that are far outside. If the set `needs_all`, the mean and the
    logarithm change places, so that those count most.
    """

    at_samples: Floats
    """V's terms at the samples."""
    inside: Floats
    """Its terms at points inside the set, over |z|^2."""
    needs_all: bool

    @classmethod
    def of(
        cls, V: SumOfSquares, samples: Floats, needs_all: bool, random: np.random.Generator
    ) -> "Objective":
        """The objective for every V of this one's degree."""
        inner = samples * random.uniform(*_INNER_SHARES, (len(samples), 1))
        return cls(V.terms(samples), V.terms(inner) / V.radii(inner) ** 2, needs_all)

    def gradient(self, coefficients: Floats) -> Floats:
        """The gradient with respect to the coefficients."""
        values = coefficients @ self.at_samples
        memberships = 1 / (1 + values**_SHARPNESS)
        shares = 1 / len(values) if self.needs_all else memberships / memberships.sum()
        missing = self.at_samples @ (_SHARPNESS * shares * (1 - memberships) / values)
        flatness = -self.inside @ (coefficients @ self.inside) ** -2 / len(values)
        return np.nan_to_num(missing + _FLATNESS_WEIGHT * flatness)


class Breaches(NamedTuple):
    """Some particles' breaches, and the gradients (terms, particles) of these."""

    values: Floats
    gradients: Floats

    @classmethod
    def of(cls, V: SumOfSquares, climb: Climb, step: float) -> "Breaches":
        """Those that V might break in one step after a climb.

        A breach is the lesser of a fault and an excuse. Where the two meet, the particle follows
        their ridge as V changes, so both gradients count, in the climb's shares (Danskin).
        """
        must_fall, breaches = climb.particles.demands == FALLS, climb.found.breaches
        is_near = (climb.found.excuses > _NEAR) & (must_fall | (climb.found.faults > _NEAR_BARRIER))
        found = Findings(*(each[is_near] for each in climb.found))
        shares = np.where(must_fall, climb.fault_shares, 0.0)[is_near]

        terms = V.terms(found.offsets)
        rates = (V.terms(found.later) - terms) / step
        by_rate = shares * FAULT_WEIGHT / (found.floored * found.paces)
        by_value = by_rate * (V.coefficients @ rates) / found.floored + (1 - shares) / found.values
        return cls(breaches[is_near], np.nan_to_num(rates * by_rate - terms * by_value))
