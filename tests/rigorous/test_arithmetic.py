import operator
from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pwageom.rigorous.interval import Interval
from pwageom.rigorous.rational import determinant, rationals, solve

numbers = st.floats(-1e100, 1e100)


@given(st.lists(numbers, min_size=8, max_size=8))
def test_operations_enclose_the_exact_result(values):
    first, second = np.reshape(values, (2, 2, 2))
    for operation in (operator.add, operator.sub, operator.mul, operator.matmul):
        bounds = operation(Interval.of(first), second)
        exact = operation(rationals(first), rationals(second))
        assert (rationals(bounds.lower) <= exact).all()
        assert (exact <= rationals(bounds.upper)).all()


def test_exact_algebra_on_the_hilbert_matrix():
    hilbert = np.array([[Fraction(1, i + j + 1) for j in range(4)] for i in range(4)])
    assert determinant(hilbert) == Fraction(1, 6048000)
    assert solve(hilbert, rationals([1, 0, 0, 0])).tolist() == [16, -120, 240, -140]
    assert solve(rationals([[1, 2], [2, 4]]), rationals([1, 1])) is None
