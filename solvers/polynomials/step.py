"""One step of a fit, by an interior-point method.

The step minimises the objective's linear part, a barrier on each breach, and a damping. The barrier
is logarithmic where a demand is met, so it keeps room in proportion however stiff the model is. It
is quadratic where a demand is broken, so a step can start from there.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from pwageom.arrays import Floats
from solvers.polynomials.loss import Breaches

_ITERATIONS = 20
"""Iterations on one step's problem. The particles move after it, so more would be wasted."""


class Barrier(NamedTuple):
    """It costs -weight * log(-b) for a breach b well below zero, and stiffness * b^2 / 2 above."""

    weight: float
    stiffness: float

    def at(self, breaches: Floats) -> tuple[float, Floats, Floats]:
        """The cost of all breaches, and its first and second derivative by each."""
        smoothed = np.sqrt(breaches**2 + 4 * self.weight / self.stiffness)
        forces = 2 * self.weight / (smoothed - breaches)
        costs = breaches * forces / 2 + self.weight * np.log(forces)
        return float(costs.sum()), forces, forces / smoothed


def best_step(
    gradient: Floats, damping: Floats, breaches: Breaches, barrier: Barrier, inertia: float
) -> Floats:
    """The change d of the coefficients that minimises the sum of four costs.

    They are gradient @ d, d @ damping @ d / 2, the barrier, and `inertia` times half the squared
    change of each breach. The last keeps V from bending much between the particles.
    """
    from scipy.optimize import minimize

    values, slopes = breaches
    rows = slopes * np.sqrt(barrier.at(values)[2] + inertia)
    # In the coordinates y = factor @ d the first Hessian is the identity, so L-BFGS settles soon.
    factor = np.linalg.cholesky(damping + rows @ rows.T).T

    def cost_at(y: Floats) -> tuple[float, Floats]:
        step = scipy.linalg.solve_triangular(factor, y, check_finite=False)
        changes, resistance = step @ slopes, damping @ step
        cost, forces, _ = barrier.at(values + changes)
        cost += (gradient + resistance / 2) @ step + inertia * changes @ changes / 2
        slope = gradient + resistance + slopes @ (forces + inertia * changes)
        return cost, scipy.linalg.solve_triangular(factor, slope, trans="T", check_finite=False)

    options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 0.0, "gtol": 0.0}
    start = np.zeros(len(gradient))
    best = minimize(cost_at, start, jac=True, method="L-BFGS-B", options=options)
    return np.nan_to_num(scipy.linalg.solve_triangular(factor, best.x, check_finite=False))
