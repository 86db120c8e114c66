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
