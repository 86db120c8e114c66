"""The small semidefinite programs, against eigenvalues and SciPy."""

import numpy as np
import pytest
from scipy.optimize import minimize

from solvers.ellipsoids.semidefinite import Programs, solve

SIZE, TERMS = 4, 3


def random_program(random, shift):
    """The first matrix is the identity, so the best x[0] for the others is an eigenvalue."""
    roots = random.normal(size=(TERMS, SIZE, SIZE))
    matrices = -roots @ roots.mT / SIZE
    matrices[0], floor = np.eye(SIZE), roots[0] + roots[0].T + shift * np.eye(SIZE)
    return matrices, floor, np.append(0.0, random.uniform(0.1, 1, TERMS - 1))


def least_first(matrices, floor, others):
    return np.linalg.eigvalsh(floor - np.tensordot(others, matrices[1:], 1))[-1]


def optimum(matrices, floor, prices):
    def value(logarithms):
        others = np.exp(logarithms)
        return least_first(matrices, floor, others) + (prices[1:] / others).sum()

    return minimize(value, np.zeros(TERMS - 1), method="Nelder-Mead", tol=1e-9).fun


@pytest.mark.parametrize("wanted", [-1.0, -1e-3, 1e-3, 1.0])
@pytest.mark.parametrize("seed", range(5))
def test_the_sign_of_the_optimum_is_found_at_a_feasible_point(seed, wanted):
    shift = wanted - optimum(*random_program(np.random.default_rng(seed), 0.0))
    matrices, floor, prices = random_program(np.random.default_rng(seed), shift)
    unknowns = np.append(least_first(matrices, floor, np.ones(TERMS - 1)) + 1, np.ones(TERMS - 1))
    stacked = (each[None] for each in (matrices, floor, prices, unknowns, np.zeros_like(floor)))
    (value,) = solve(Programs(*stacked))
    assert np.sign(value) == np.sign(wanted) and value >= wanted - 1e-6
    assert value == pytest.approx(unknowns[0] + (prices[1:] / unknowns[1:]).sum())
    assert unknowns[0] >= least_first(matrices, floor, unknowns[1:]) and (unknowns[1:] > 0).all()


def test_a_start_that_is_not_feasible_has_no_value():
    matrices, floor, prices = random_program(np.random.default_rng(0), 99.0)
    stacked = (each[None] for each in (matrices, floor, prices, np.ones(TERMS), floor.copy()))
    assert solve(Programs(*stacked)) == np.inf
