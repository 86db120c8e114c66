"""Whether a reachable set lies in a polynomial's set {p <= 1}.

Lemma. Write p(z0 + d) as the sum of D_a d^a, as `taylor.expansion` does. Its linear part is bounded
on the reachable set itself. By the inequality of Cauchy and Schwarz, its part of degree k is at
most |d|^k times the root of the sum of D_a^2 a! / k!, which is Bombieri's norm.
"""

import numpy as np

from certificates.checker.equilibrium import MAX_SHIFT, prove_equilibrium
from certificates.functions.polynomial import PolynomialFunction
from pwageom import Field
from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D
from pwageom.kernels.subroutines import subroutine, unsigned
from pwageom.rigorous import Interval
from pwageom.rigorous.affine.rounding import ROUNDOFF, UNDERFLOW
from pwageom.rigorous.affine.state_set import StateSet, rough_range, tightened
from pwageom.rigorous.taylor.expansion import Derivatives
from pwageom.rigorous.taylor.monomials import Monomials, monomials


class PolynomialSet(Bundle):
    """The points with p(z) <= 1, for z = frame @ (x - x*). A p of degree zero stands for none."""

    basis: Monomials
    derivatives: Derivatives
    weights: Floats1D
    """For each monomial, a! / |a|!."""
    frame: Floats2D
    center: Floats1D
    shift: float
    """A bound on the length of frame @ (x* - center)."""

    @classmethod
    def of(cls, field: Field, function: PolynomialFunction) -> "PolynomialSet":
        """The set of a polynomial whose centre is an equilibrium."""
        basis, frame = monomials(field.dimension, function.degree), np.array(function.frame)
        derivatives = Derivatives.of(Interval.of(function.coefficients_in(basis)), basis)
        center = np.array(function.center)
        shift = ((prove_equilibrium(field, center).box - center) @ frame.T).length()
        return cls(basis, derivatives, np.array(basis.norm_weights), frame, center, float(shift))

    @classmethod
    def everywhere(cls) -> "PolynomialSet":
        """The set of a core that has no polynomial."""
        basis = monomials(1, 0)
        zero = Derivatives.of(Interval.of(np.zeros(1)), basis)
        return cls(basis, zero, np.ones(1), np.zeros((0, 0)), np.zeros(0), 0.0)


@subroutine
def fill_monomials(core: PolynomialSet, point: Floats, powers: Floats) -> None:
    """The monomials of z at a state."""
    basis, size = core.basis, len(core.center)
    powers[0] = 1.0
    for i in range(size):
        powers[i + 1] = 0.0
        for j in range(size):
            powers[i + 1] += core.frame[i, j] * (point[j] - core.center[j])
    for a in range(size + 1, len(basis.degrees)):
        parent, variable = basis.parents[unsigned(a)], basis.variables[unsigned(a)]
        powers[unsigned(a)] = powers[unsigned(parent)] * powers[unsigned(variable + 1)]


@subroutine
def derivative_at(core: PolynomialSet, a: int, powers: Floats) -> float:
    """D_a at the point that has these monomials. D_0 is p."""
    basis, polynomial, value = core.basis, core.derivatives, 0.0
    for b in range(basis.starts[polynomial.degree - basis.degrees[a] + 1]):
        value += polynomial.coefficients[unsigned(basis.rows[a] + b)] * powers[unsigned(b)]
    return value


@subroutine
def highest_value(
    core: PolynomialSet, states: StateSet, points: Floats, radius: float, powers: Floats
) -> float:
    """A bound on p over a set, on which frame @ (x - origin) is about `radius` long at most."""
    basis, frame, size = core.basis, core.frame, states.dimension
    fill_monomials(core, states.origin, powers)
    for j in range(size):
        states.direction[j] = 0.0
    steepness = terms = reach = 0.0
    for i in range(size):
        slope = derivative_at(core, i + 1, powers)
        steepness, reach = steepness + abs(slope), max(reach, abs(powers[i + 1]))
        for j in range(size):
            states.direction[j] += slope * frame[i, j]
            distance = abs(states.origin[j] - core.center[j]) + states.extent[j]
            terms += abs(frame[i, j]) * distance
    # This is how far d may be from frame @ (x - origin). It covers the direction's rounding too.
    slip = core.shift + ROUNDOFF * terms
    length = (radius + slip) * (1 + MAX_SHIFT) + UNDERFLOW
    linear = tightened(states, points, rough_range(states)).high + 2 * steepness * slip

    higher, slack, degree = 0.0, 0.0, core.derivatives.degree
    for k in range(degree, -1, -1):
        square = UNDERFLOW
        for a in range(basis.starts[k], basis.starts[k + 1] if k > 1 else 0):
            square += core.weights[a] * derivative_at(core, a, powers) ** 2
        higher = higher * length + np.sqrt(square)
        slack = slack * (reach + length) + core.derivatives.slacks[0, k]
    return derivative_at(core, 0, powers) + linear + higher + slack
