"""Each allowance of the Taylor models by itself, against fractions or mpmath."""

from fractions import Fraction

import mpmath
import numpy as np
from rounding import bound, exact

from pwageom.kernels.lanes import repeated
from pwageom.kernels.records import LANES, vectors
from pwageom.rigorous import Interval
from pwageom.rigorous.functions import CODES
from pwageom.rigorous.taylor import arithmetic, bounds, cubics, expansion
from pwageom.rigorous.taylor.arithmetic import NO_SYMBOL, TaylorModel
from pwageom.rigorous.taylor.monomials import monomials

LINE = monomials(1, 3)


def model_of(*terms):
    """The model of one variable with these terms in every lane."""
    model = TaylorModel.of(LINE, 0)
    arithmetic.clear(model)
    arithmetic.extend(model, len(terms) - 1, 0, LINE)
    model.terms[: len(terms)] = np.array(terms)[:, None]
    arithmetic.finish(model, NO_SYMBOL, LINE)
    return model


def assert_holds(model, *terms):
    assert abs(exact(model.terms[: len(terms), 0]) - np.array(terms)).sum() <= model.remainder[0]


@bound(arithmetic.add_constant)
def test_a_sum_of_constants(random):
    total, (first, second) = model_of(0.0), random.normal(size=2)
    for each in (first, second):
        arithmetic.add_constant(total, repeated(each), repeated(0.0))
    assert_holds(total, Fraction(first) + Fraction(second))


@bound(arithmetic.add_multiple)
def test_a_multiple(random):
    total, factor, terms = model_of(0.0), random.normal(), random.normal(size=4)
    arithmetic.add_multiple(total, repeated(factor), model_of(*terms), LINE)
    assert_holds(total, *(Fraction(factor) * exact(terms)))


@bound(arithmetic.add_product)
def test_a_product_that_leaves_nothing_out(random):
    total, first, second = model_of(0.0), random.normal(size=2), random.normal(size=3)
    arithmetic.add_product(total, model_of(*first), model_of(*second), LINE)
    assert_holds(total, *np.convolve(exact(first), exact(second)))


@bound(arithmetic.radius_of)
def test_the_range_of_a_model(random):
    terms = random.random(4)
    assert terms[0] + arithmetic.radius_of(model_of(*terms))[0] >= exact(terms).sum()


@bound(expansion.Derivatives.of.__func__)
def test_a_polynomial_far_from_zero(random):
    coefficients, center = random.normal(size=4), random.uniform(50, 100)
    polynomial = expansion.Derivatives.of(Interval.of(coefficients), LINE)
    batch, at_centers, total = expansion.Batch.of(LINE), vectors(4), model_of(0.0)
    batch.center_powers[1] = center
    expansion.fill_powers(batch, LINE)
    expansion.evaluate_at_centers(polynomial, batch, LINE, at_centers)
    expansion.add_derivative(total, polynomial, 0, at_centers, batch, LINE)
    assert_holds(total, np.polyval(exact(coefficients[::-1]), Fraction(center)))


@bound(bounds.fill_quadratic_above)
def test_the_quadratic_above_a_cubic_that_it_touches(random):
    terms, quadratic = random.random(4), vectors(3)
    bounds.fill_quadratic_above(model_of(*terms), vectors(2), quadratic, LINE)
    assert exact(quadratic[:, 0]).sum() >= exact(terms).sum()


@bound(bounds.complete_square)
def test_a_square_that_is_completed_at_its_peak(random):
    slope, pivot, quadratic = random.random(), 1 + random.random(), vectors(3)
    quadratic[1], quadratic[2] = slope, -pivot
    gain = bounds.complete_square(quadratic, 1, np.full(LANES, pivot), LINE)
    peak = Fraction(slope) ** 2 / (4 * Fraction(pivot))
    assert Fraction(gain[0]) + Fraction(quadratic[0, 0]) >= peak


def test_any_leans_and_pivots_give_a_true_bound():
    random, plane = np.random.default_rng(0), monomials(2, 3)
    model = TaylorModel.of(plane, 0)
    arithmetic.clear(model)
    arithmetic.extend(model, 3, 0, plane)
    model.terms[:] = random.normal(size=model.terms.shape)
    arithmetic.finish(model, NO_SYMBOL, plane)
    highest = (plane.values(random.uniform(-1.5, 1.5, (999, 2)).clip(-1, 1)).T @ model.terms).max(0)
    for _ in range(40):
        leans, pivots = random.choice([-9, -0.9, 0, 0.4, 0.99, 2, np.nan, np.inf], (2, 3, LANES))
        with np.errstate(all="ignore"):
            found = bounds.upper_bound(model, leans, pivots, vectors(6), plane)
        assert not (found < highest).any()


@bound(cubics._flatten)
def test_the_middle_of_a_range(random):
    cubic, least, most = cubics.Cubic.zeros(), -random.random() / 100, random.random()
    cubics._flatten(cubic, least, most)
    middle, error = Fraction(cubic.constant), Fraction(cubic.error)
    assert middle - error <= least
    assert most <= middle + error


@bound(cubics._largest_gap)
def test_the_gap_to_a_far_cubic(random):
    cubic, point = cubics.Cubic.zeros(), random.random()
    cubic.code, cubic.middle, cubic.radius = CODES["sin"], point, 1e-30
    cubic.constant = 1e9 * random.random()
    gap = cubics._largest_gap(cubic, point, point)
    assert mpmath.mpf(float(gap)) >= mpmath.mpf(float(cubic.constant)) - mpmath.sin(point)
