"""Taylor models (Berz and Makino), with the error symbols of affine arithmetic.

A box is z = center + half_widths * s, for s in the unit box. A Taylor model of g says that

    g(z) = sum_a terms[a] s^a + sum_k errors[k] e_k + r,        |e_k| <= 1,  |r| <= remainder.

At one point z, each symbol e_k has the same value in all models. So the error of a term cancels
wherever the term does. Each number here is `Lanes`, with one entry for each box of a batch.

A model is built by `clear`, then any of the functions that add to it, and then `finish`.
"""

import numpy as np

from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D
from pwageom.kernels.lanes import Lanes, load, repeated, store
from pwageom.kernels.records import Record, vectors
from pwageom.kernels.subroutines import small_subroutine, subroutine, unsigned
from pwageom.rigorous.taylor.monomials import Monomials
from pwageom.rigorous.taylor.rounding import ROUNDOFF, UNDERFLOW

ORDER = 3
"""Terms past this degree go into the remainder. With one more, a proof takes a quarter fewer boxes,
and twice as long for each."""

NO_SYMBOL = -1


class Extent(Record):
    """How much of a model's memory counts. The rest stands for zeros."""

    degree: int
    symbols: int


class TaylorModel(Bundle):
    """The models of one function on a batch of boxes. `finish` fills in the last three fields."""

    extent: Extent
    terms: Floats2D
    errors: Floats2D
    remainder: Floats1D
    sizes: Floats2D
    """For each degree, the sum of the absolute values of its terms."""
    uncertainty: Floats1D
    """How far g may be from the polynomial: the remainder, and the errors' absolute values."""
    variation: Floats1D
    """How far g may be from the constant term."""

    @classmethod
    def of(cls, basis: Monomials, symbols: int) -> "TaylorModel":
        """Memory for a model."""
        remainder, uncertainty, variation = vectors(3)
        terms, errors = vectors(basis.starts[ORDER + 1]), vectors(symbols)
        sizes = vectors(ORDER + 1)
        return cls(Extent.zeros(), terms, errors, remainder, sizes, uncertainty, variation)


@small_subroutine
def add_to(row: np.ndarray, lanes: Lanes) -> None:
    """row += lanes."""
    store(row, load(row) + lanes)


@small_subroutine
def size_of(model: TaylorModel) -> Lanes:
    """The sum of the absolute values of all that a finished model holds."""
    return load(model.sizes[0]) + load(model.variation)


@small_subroutine
def radius_of(model: TaylorModel) -> Lanes:
    """How far g may be from the constant term, with room for the rounding of one more sum."""
    return load(model.variation) + ROUNDOFF * size_of(model)


@subroutine
def clear(model: TaylorModel) -> None:
    """Make a model that of zero."""
    model.extent.degree = model.extent.symbols = 0
    store(model.terms[0], repeated(0.0))
    store(model.remainder, repeated(UNDERFLOW))


@subroutine
def extend(model: TaylorModel, degree: int, symbols: int, basis: Monomials) -> None:
    """Make room for terms up to a degree, and for so many symbols."""
    extent = model.extent
    for a in range(basis.starts[extent.degree + 1], basis.starts[degree + 1]):
        store(model.terms[unsigned(a)], repeated(0.0))
    for k in range(extent.symbols, symbols):
        store(model.errors[unsigned(k)], repeated(0.0))
    extent.degree, extent.symbols = max(extent.degree, degree), max(extent.symbols, symbols)


@subroutine
def finish(model: TaylorModel, symbol: int, basis: Monomials) -> None:
    """Measure a model. Given a symbol that no model has used, the remainder becomes its error."""
    if symbol != NO_SYMBOL:
        extend(model, 0, symbol + 1, basis)
        store(model.errors[symbol], load(model.remainder))
        store(model.remainder, repeated(0.0))
    uncertainty = load(model.remainder)
    for k in range(model.extent.symbols):
        uncertainty += abs(load(model.errors[unsigned(k)]))
    variation = uncertainty
    for degree in range(model.extent.degree + 1):
        size = repeated(0.0)
        for a in range(basis.starts[degree], basis.starts[degree + 1]):
            size += abs(load(model.terms[unsigned(a)]))
        store(model.sizes[degree], size)
        if degree > 0:
            variation += size
    store(model.uncertainty, uncertainty)
    store(model.variation, variation)


@small_subroutine
def add_constant(total: TaylorModel, value: Lanes, radius: Lanes) -> None:
    """Add any number within a radius of a value."""
    add_to(total.terms[0], value)
    add_to(total.remainder, radius + ROUNDOFF * (abs(value) + radius))


@subroutine
def add_multiple(total: TaylorModel, factor: Lanes, model: TaylorModel, basis: Monomials) -> None:
    """Add a multiple of a model. The factor may be a number's rounded value."""
    extend(total, model.extent.degree, model.extent.symbols, basis)
    for a in range(basis.starts[model.extent.degree + 1]):
        add_to(total.terms[unsigned(a)], factor * load(model.terms[unsigned(a)]))
    for k in range(model.extent.symbols):
        add_to(total.errors[unsigned(k)], factor * load(model.errors[unsigned(k)]))
    add_to(total.remainder, abs(factor) * (load(model.remainder) + ROUNDOFF * size_of(model)))


@subroutine
def add_product(
    total: TaylorModel, first: TaylorModel, second: TaylorModel, basis: Monomials
) -> None:
    """Add the product of two models.

    Write each as c + P + U: its constant, its other terms, and its errors with its remainder. The
    product is (c + P)(c' + P') + (c U' + c' U) + (P U' + U P' + U U').
    """
    degree = min(first.extent.degree + second.extent.degree, ORDER)
    extend(total, degree, max(first.extent.symbols, second.extent.symbols), basis)

    # Each pass multiplies the terms of one model by the higher ones of the other, so that the inner
    # loops are long. Terms of equal degrees meet in the first pass.
    left_out = repeated(0.0)
    for one, other, gap in ((first, second, 0), (second, first, 1)):
        for degree in range(one.extent.degree + 1):
            lowest, highest = degree + gap, min(other.extent.degree, ORDER - degree)
            for a in range(
                basis.starts[degree], basis.starts[degree + 1] if lowest <= highest else 0
            ):
                factor, row = load(one.terms[unsigned(a)]), basis.rows[unsigned(a)]
                for b in range(basis.starts[lowest], basis.starts[highest + 1]):
                    place = unsigned(basis.products[unsigned(row + b)])
                    add_to(total.terms[place], factor * load(other.terms[unsigned(b)]))
            for higher in range(max(lowest, highest + 1), other.extent.degree + 1):
                left_out += load(one.sizes[degree]) * load(other.sizes[higher])

        constant = load(one.terms[0])
        for k in range(other.extent.symbols):
            add_to(total.errors[unsigned(k)], constant * load(other.errors[unsigned(k)]))
        left_out += abs(constant) * load(other.remainder)
        # Each of the two passes takes half of U U'.
        left_out += (load(one.variation) - 0.5 * load(one.uncertainty)) * load(other.uncertainty)
    add_to(total.remainder, left_out + ROUNDOFF * size_of(first) * size_of(second))
