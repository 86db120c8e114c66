"""The gradients of what a fit makes small, with respect to V's weights."""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Indices, Mask
from solvers.polynomials.demands import FALLS, FAULT_WEIGHT, QUADRATIC_FLOOR, Demands, Findings
from solvers.polynomials.squares import SumOfSquares, column_products

_SHARPNESS = 4.0
"""A sample counts as 1 / (1 + V^4) inside. A sharper edge would hide the samples further out."""

_STIFFENING = 10.0
"""A breach b costs b + 10 b^2 / 2. The first part holds it at zero, and the second ends a large
one sooner."""


def missing_gradient(V: SumOfSquares, features: Floats, needs_all: bool) -> Floats:
    """The gradient of -log(the share of some samples that are in the set), with a soft edge.

    That gives up on the samples that are far outside. If the set `needs_all`, the mean and the
    logarithm change places, so that those count most.
    """
    roots = V.weights @ features
    values = column_products(roots, roots)
    inside = 1 / (1 + values**_SHARPNESS)
    shares = 1 / len(values) if needs_all else inside / inside.sum()
    return 2 * (roots * (_SHARPNESS * shares * (1 - inside) / values)) @ features.T


class Constraints(NamedTuple):
    """Demands at fixed points, as functions of the weights. The last axis counts the points."""

    features: Floats
    changes: Floats
    """The rates of the features."""
    floors: Floats
    paces: Floats
    faults: Floats
    must_fall: Mask
    """Elsewhere the fault does not depend on V, and can only be excused."""

    @classmethod
    def of(cls, V: SumOfSquares, found: Findings, demands: Indices, step: float) -> "Constraints":
        """The constraints of particles with these findings and demands."""
        features = V.features(found.offsets)
        changes = (V.features(found.later) - features) / step
        floors = QUADRATIC_FLOOR * V.radii(found.offsets) ** 2
        return cls(features, changes, floors, found.paces, found.faults, demands == FALLS)

    def breach_gradient(self, V: SumOfSquares, demands: Demands, level: float) -> Floats:
        """The gradient of the cost of all breaches."""
        roots, root_rates = V.weights @ self.features, V.weights @ self.changes
        values = column_products(roots, roots)
        rates = column_products(2 * roots + demands.step * root_rates, root_rates)
        floored = values + self.floors
        rises = FAULT_WEIGHT * (rates / floored + demands.rate) / self.paces
        faults, excuses = np.where(self.must_fall, rises, self.faults), np.log(level / values)
        breaches = np.minimum(faults, excuses)

        is_mended = self.must_fall & (faults < excuses)
        by_rate = np.where(is_mended, FAULT_WEIGHT / (floored * self.paces), 0.0)
        by_value = np.where(faults < excuses, -by_rate * rates / floored, -1 / values)
        broken = np.flatnonzero(breaches > 0)
        costs = 2 * (1 + _STIFFENING * breaches[broken])
        by_rate, by_value = costs * by_rate[broken], costs * by_value[broken]
        roots, root_rates = roots[:, broken], root_rates[:, broken]
        by_features = roots * by_value + root_rates * by_rate
        by_changes = (roots + demands.step * root_rates) * by_rate
        return by_features @ self.features[:, broken].T + by_changes @ self.changes[:, broken].T
