import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pwageom.rigorous.functions import SMOOTH
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.rational import determinant, rationals, solve

numbers = st.floats(-1e100, 1e100)
REFERENCE = {
    **{name: getattr(mpmath, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh")},
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "times_pi": lambda x: mpmath.pi * x,
}


@given(st.lists(numbers, min_size=8, max_size=8))
def test_operations_enclose_the_exact_result(values):
    first, second = np.reshape(values, (2, 2, 2))
    for operation in (operator.add, operator.sub, operator.mul, operator.matmul):
        bounds = operation(Interval.of(first), second)
        exact = operation(rationals(first), rationals(second))
        assert (rationals(bounds.lower) <= exact).all()
        assert (exact <= rationals(bounds.upper)).all()


@pytest.mark.parametrize("name", SMOOTH)
def test_functions_and_two_derivatives_enclose_mpmath(name):
    random, function, checked = np.random.default_rng(0), SMOOTH[name], 0
    for middle, radius in zip(
        random.uniform(-7, 7, 40), 10 ** random.uniform(-12, 0.5, 40), strict=True
    ):
        point = middle + radius * random.uniform(-1, 1)
        for order, bound in enumerate((function.value, function.slope, function.curvature)):
            with np.errstate(all="ignore"), mpmath.workdps(60):
                found = bound(Interval(np.array([middle]), np.array([radius])))
                if np.isfinite(found.magnitude).all():
                    exact = mpmath.diff(REFERENCE[name], mpmath.mpf(point), order).real
                    assert found.lower[0] - 1e-40 <= exact <= found.upper[0] + mpmath.mpf(1e-40)
                    checked += 1
    assert checked > 30


def test_exact_algebra_on_the_hilbert_matrix():
    hilbert = np.array([[Fraction(1, i + j + 1) for j in range(4)] for i in range(4)])
    assert determinant(hilbert) == Fraction(1, 6048000)
    assert solve(hilbert, rationals([1, 0, 0, 0])).tolist() == [16, -120, 240, -140]
    assert solve(rationals([[1, 2], [2, 4]]), rationals([1, 1])) is None
