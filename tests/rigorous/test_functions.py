import mpmath
import numpy as np
import pytest
from references import CASES, reference

from pwageom.kernels import kernel
from pwageom.rigorous import compiled
from pwageom.rigorous.functions import SMOOTH, operation_named
from pwageom.rigorous.interval import Interval


def both_spans(name, parameter, order, low, high):
    function = operation_named(name, parameter)
    yield tuple(map(float, function.span(order, np.array(low), np.array(high))))
    yield compiled.span(compiled.CODES[name], parameter, order, low, high)


@pytest.mark.parametrize(("name", "exponent"), CASES)
def test_spans_hold_what_mpmath_computes_and_little_more(name, exponent):
    random, checked = np.random.default_rng(0), 0
    with mpmath.workdps(80):
        power = mpmath.mpf(exponent)
        truth = reference(name, exponent)
        middles = random.uniform(-1, 1, 24) * np.repeat([1e-9, 1, 5, 40], 6)
        for middle, radius in zip(
            middles, np.abs(middles) * np.tile([0, 1e-9, 0.3], 8), strict=True
        ):
            for order in range(3):
                points = np.unique(np.linspace(middle - radius, middle + radius, 3))
                for least, most in both_spans(name, float(power), order, points[0], points[-1]):
                    if np.isnan(least):
                        continue
                    exact = [mpmath.diff(truth, mpmath.mpf(x), order) for x in points]
                    assert least - mpmath.mpf(1e-70) <= min(exact)
                    assert max(exact) <= most + mpmath.mpf(1e-70)
                    assert radius or most - least <= 1e-9 * abs(exact[0]) + 1e-70
                    checked += 1
    assert checked > 40


@pytest.mark.parametrize(("name", "exponent"), CASES)
def test_no_extreme_lies_between_the_knots(name, exponent):
    parameter = float(mpmath.mpf(exponent))
    function = operation_named(name, parameter)
    for low in np.arange(-9.05, 9, 0.3):
        grid = np.linspace(low, low + 0.7, 2001)
        for order in range(3):
            for least, most in both_spans(name, parameter, order, grid[0], grid[-1]):
                if not np.isnan(least):
                    values = function.formulas[order](grid, function.parameter)
                    assert least <= values.min() <= values.max() <= most
                    bulges = function.ripple * 0.7**2 / 4
                    assert most - least <= 1.01 * np.ptp(values) + bulges + 1e-9


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("sqrt", -1e-300, 1.0),
        ("log", 0.0, 1.0),
        ("reciprocal", -1.0, 1.0),
        ("tan", 1.5 + 100 * np.pi, 1.6 + 100 * np.pi),
        ("asin", 0.0, 1.001),
        ("power", 0.0, 1.0),
        ("exp", 0.0, 1e3),
        ("sin", np.nan, 1.0),
    ],
)
def test_an_undefined_span_is_nan(name, low, high):
    assert np.isnan(list(both_spans(name, -0.5, 0, low, high))).all()


def test_a_root_is_defined_from_zero_where_its_slope_is_unbounded():
    for least, most in both_spans("sqrt", 0.0, 0, -0.0, 4.0):
        assert least == 0 and most == pytest.approx(2)
    for least, most in both_spans("sqrt", 0.0, 1, -0.0, 4.0):
        assert least == pytest.approx(0.25) and most == np.inf
    assert kernel(compiled.value)(compiled.CODES["power"], 2.5, -1e-9) == 0
    rounded = Interval.between(np.zeros(1), np.ones(1))
    assert SMOOTH["sqrt"].bounds(rounded).upper == pytest.approx(1)


def test_a_kernel_compiles_where_no_cache_can_be_written():
    namespace = {}
    # Code without a file has no place for a cache, just as with a read-only install and home.
    exec("def double(x): return 2 * x", namespace)
    assert kernel(namespace["double"])(2.0) == 4
