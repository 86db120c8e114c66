import numpy as np
import pytest
from mpc import solved_mpc
from systems import cube

from pwageom import InputError, closed_loop, from_ppopt, load_example

A, B = np.array([[1.1, 0.4], [0.4, 1.1]]), np.array([[0.1], [0.4]])
POINTS = cube(2, 2.0).sample(300, seed=0)


@pytest.fixture(scope="module")
def solution():
    pytest.importorskip("ppopt")
    return solved_mpc(A, B, horizon=4, state_limit=2, input_limit=1)


def test_the_loop_is_the_plant_under_the_first_move(solution):
    moves = [solution.evaluate(point[:, None]) for point in POINTS]
    first = np.array([[np.nan] if each is None else each[0] for each in moves])
    law = from_ppopt(solution, inputs=1)
    assert law(POINTS) == pytest.approx(first, nan_ok=True)
    assert law.is_continuous and len(law.partition.components()) == 1
    expected = pytest.approx(POINTS @ A.T + first @ B.T, nan_ok=True)
    assert closed_loop((A, B), law, cube(2, 2.0), time="discrete")(POINTS) == expected
    assert load_example("balancing-mpc").field(POINTS) == expected


def test_what_is_no_law_is_refused(solution):
    with pytest.raises(InputError, match="4 decision variables"):
        from_ppopt(solution, inputs=5)
    with pytest.raises(InputError, match="no PPOPT solution"):
        from_ppopt(solution.program)


def test_regions_that_overlap_are_refused(solution):
    from ppopt.mp_solvers.solve_mpqp import mpqp_algorithm, solve_mpqp
    from ppopt.mplp_program import MPLP_Program

    def one_norm(price):
        """Minimise |x + u| + price |u| over (u, t, s), with |u| <= 2 and |x| <= 3."""
        rows = np.array([[1.0, -1, 0], [-1, -1, 0], [1, 0, -1], [-1, 0, -1], [1, 0, 0], [-1, 0, 0]])
        b, F, cost = np.c_[[0.0, 0, 0, 0, 2, 2]], np.c_[[-1.0, 1, 0, 0, 0, 0]], [0, 1, price]
        limits = np.c_[[1.0, -1]], np.c_[[3.0, 3]]
        program = MPLP_Program(rows, b, np.c_[cost], np.zeros((3, 1)), *limits, F)
        return solve_mpqp(program, mpqp_algorithm.combinatorial)

    with pytest.raises(InputError, match=r"regions \d+ and \d+ overlap"):
        from_ppopt(one_norm(1.0), inputs=1)
    law = from_ppopt(one_norm(0.5), inputs=1)
    assert law([[-2.5], [1.0]]) == pytest.approx(np.c_[[2, -1]])
