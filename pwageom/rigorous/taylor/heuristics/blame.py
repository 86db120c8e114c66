"""How much each axis of a box adds to a model's bound, which tells where to halve the box."""

from pwageom.arrays import Floats
from pwageom.kernels.lanes import Lanes, if_positive, load, repeated, store
from pwageom.kernels.subroutines import subroutine, unsigned
from pwageom.rigorous.taylor.arithmetic import TaylorModel, add_to
from pwageom.rigorous.taylor.bounds import times
from pwageom.rigorous.taylor.monomials import Monomials
from pwageom.rigorous.taylor.rounding import UNDERFLOW

_LINEAR_WEIGHT, _QUADRATIC_WEIGHT = 0.2, 0.6
"""Low terms are bounded well, so they count less than their degrees. Yet halving them does leave
one half with more room."""

_CUBIC_WEIGHT, _REMAINDER_WEIGHT, _SYMBOL_WEIGHT = 3.0, 3.0, 4.0
"""Errors count about as their degrees, since a term of degree k falls by 2^k when all is halved."""

_HOPELESS = 4.0
"""Errors explain a bound of up to about twice their size. One past this has another cause."""


@subroutine
def fill_sizes_by_axis(model: TaylorModel, degree: int, basis: Monomials, sizes: Floats) -> None:
    """The size of a model's terms of one degree, shared out among their factors."""
    for i in range(basis.dimension):
        size, row = repeated(0.0), basis.rows[i + 1]
        for b in range(basis.starts[degree - 1], basis.starts[degree]):
            term = load(model.terms[times(i + 1, b, basis)])
            size += basis.binomials[unsigned(row + b)] * abs(term)
        store(sizes[i], (1 / degree) * size)


@subroutine
def note_shares(unit: TaylorModel, basis: Monomials, shares: Floats) -> None:
    """The share of each axis in a unit's error. It is taken to be that in the unit's curvature."""
    degree = min(unit.extent.degree, 2)
    for i in range(basis.dimension):
        store(shares[i], repeated(0.0))
    if degree:
        fill_sizes_by_axis(unit, degree, basis, shares)
        scale = repeated(1.0) / (load(unit.sizes[degree]) + repeated(UNDERFLOW))
        for i in range(basis.dimension):
            store(shares[i], scale * load(shares[i]))


@subroutine
def blame_axes(model: TaylorModel, axis_shares: Floats, basis: Monomials, blame: Floats) -> None:
    """Turn the sizes of a model's cubic terms by axis into each axis's blame.

    The remainder is taken to come from the same axes as those terms.
    """
    per_cubic = (
        _REMAINDER_WEIGHT * load(model.remainder) / (load(model.sizes[3]) + repeated(UNDERFLOW))
    )
    for i in range(1, basis.dimension + 1):
        # A square with a negative factor only lowers the model.
        curvature = load(model.terms[times(i, i, basis)])
        for j in range(1, basis.dimension + 1):
            curvature += abs(load(model.terms[times(i, j, basis)]))
        errors = repeated(0.0)
        for k in range(model.extent.symbols):
            errors += abs(load(model.errors[unsigned(k)])) * load(axis_shares[unsigned(k), i - 1])
        low_terms = _LINEAR_WEIGHT * abs(load(model.terms[i])) + _QUADRATIC_WEIGHT * curvature
        add_to(blame[i - 1], (per_cubic + repeated(_CUBIC_WEIGHT - 1)) * load(blame[i - 1]))
        add_to(blame[i - 1], low_terms + _SYMBOL_WEIGHT * errors)


@subroutine
def withdraw_blame(model: TaylorModel, bound: Lanes, blame: Floats) -> None:
    """Blame no axis where a sum's bound is far above its errors, so that the widest is halved.

    The multipliers have failed there, as they do between two planes that are nearly parallel. They
    cancel the slopes across those planes, which would hide the one axis that matters.
    """
    excess = bound - _HOPELESS * (load(model.uncertainty) + load(model.sizes[3]))
    for i in range(len(blame)):
        store(blame[i], if_positive(excess, repeated(0.0), load(blame[i])))
