"""An upper bound of a Taylor model on the unit box.

The cubic part is the sum of s_k q_k, where q_k is a third of its derivative by s_k. Take any number
t between -1 and 1, which the code calls the lean towards a face. Then |s_k - t| <= 1 - t s_k, so

    s_k q_k <= t q_k + max|q_k| (1 - t s_k).

As t nears 1 or -1, that becomes exact on the face s_k = t. So the cubic costs little where the
highest point is a corner.

The quadratic that results is bounded by completing squares, one variable after another. Let it hold
the terms h s^2 + s r, where r is affine in the other variables. For any pivot p > 0,

    h s^2 + s r <= (h + p) s^2 + r^2 / (4 p) <= max(h + p, 0) + r^2 / (4 p).

What is left is a quadratic in the other variables. With the best pivots this is the bound of the
semidefinite relaxation, which is exact for a concave quadratic.

Variables are numbered here as monomials are, from 1.
"""

from pwageom.arrays import Floats
from pwageom.kernels.lanes import Lanes, if_positive, load, repeated, store
from pwageom.kernels.subroutines import small_subroutine, subroutine, unsigned
from pwageom.rigorous.taylor.arithmetic import TaylorModel, add_to, size_of
from pwageom.rigorous.taylor.monomials import Monomials
from pwageom.rigorous.taylor.rounding import ROUNDOFF, UNDERFLOW


@small_subroutine
def times(i: int, b: int, basis: Monomials) -> int:
    """The number of the product of two monomials."""
    return unsigned(basis.products[unsigned(basis.rows[unsigned(i)] + b)])


@subroutine
def upper_bound(
    model: TaylorModel, leans: Floats, pivots: Floats, quadratic: Floats, basis: Monomials
) -> Lanes:
    """A bound on a model of degree three; NaN on overflow. `quadratic` is memory to work in."""
    fill_quadratic_above(model, leans, quadratic, basis)
    bound = repeated(0.0)
    for i in range(basis.dimension, 0, -1):
        bound += complete_square(quadratic, i, load(pivots[i]), basis)
    return bound + load(quadratic[0])


@subroutine
def fill_quadratic_above(
    model: TaylorModel, leans: Floats, quadratic: Floats, basis: Monomials
) -> None:
    """The terms of a quadratic that is nowhere below a model of degree three."""
    for a in range(basis.starts[3]):
        store(quadratic[unsigned(a)], load(model.terms[unsigned(a)]))
    add_to(quadratic[0], load(model.uncertainty) + ROUNDOFF * size_of(model))
    for k in range(1, basis.dimension + 1):
        t = if_positive(repeated(1.0) - abs(load(leans[k])), load(leans[k]), repeated(0.0))
        largest = repeated(0.0)
        for b in range(basis.starts[2], basis.starts[3]):
            share = basis.binomials[unsigned(basis.rows[k] + b)] * (1 / 3)
            term = share * load(model.terms[times(k, b, basis)])
            largest += abs(term)
            add_to(quadratic[unsigned(b)], t * term)
        add_to(quadratic[k], -1.0 * t * largest)
        add_to(quadratic[0], largest)


@subroutine
def complete_square(quadratic: Floats, i: int, pivot: Lanes, basis: Monomials) -> Lanes:
    """Take the last variable i out of a quadratic, and return the constant that it gains.

    The terms that hold that variable stay as they are, and no longer count.
    """
    pivot = if_positive(pivot - repeated(UNDERFLOW), pivot, repeated(UNDERFLOW))
    diagonal = load(quadratic[times(i, i, basis)]) + pivot
    quarter, size_of_r = repeated(0.25) / pivot, repeated(0.0)
    for j in range(i):
        r_j = load(quadratic[times(i, j, basis)])
        size_of_r += abs(r_j)
        add_to(quadratic[times(j, j, basis)], quarter * r_j * r_j)
        twice = 2.0 * quarter * r_j
        for k in range(j):
            add_to(quadratic[times(j, k, basis)], twice * load(quadratic[times(i, k, basis)]))
    size = abs(diagonal) + pivot + quarter * size_of_r * size_of_r
    return 0.5 * (diagonal + abs(diagonal)) + ROUNDOFF * size
