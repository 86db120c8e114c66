import pickle

import numpy as np
import pytest
from systems import cube, random_network

from pwageom import Cell, Field, InputError, Piece, PWAField, closed_loop, converges, simulate
from pwageom.dynamics.equilibria import why_none_stable
from pwageom.models.time import DISCRETE


def logistic(rate):
    return Field.from_equations(["x"], [f"{rate}*x*(1 - x)"], Cell.box([0], [1]), time="discrete")


def test_a_map_is_applied_once_a_step():
    network, points = random_network(0, [2, 20, 2]), cube(2).sample(10, seed=0)
    field = Field.from_network(network, cube(2), time="discrete")
    assert pickle.loads(pickle.dumps(field)).time is DISCRETE
    assert simulate(field, points, 0) == pytest.approx(points)
    assert simulate(field, points, 3) == pytest.approx(network(network(network(points))))
    with pytest.raises(InputError, match="whole"):
        simulate(field, points, 0.5)


def test_fixed_points_are_judged_by_the_size_of_their_eigenvalues():
    zero, other = logistic(2.5).equilibria()
    assert (zero.point, zero.stability) == ([0], "unstable")
    assert other.is_stable
    assert [*other.point, *other.eigenvalues] == pytest.approx([0.6, -0.5])
    assert converges(logistic(2.5), [[0], [0.1], [1]], [0.6]).tolist() == [False, True, False]


def test_a_cycle_is_named():
    assert logistic(3.5).stable_equilibrium() is None
    assert "is unstable" in why_none_stable(logistic(3.5), np.array([0.7]))
    assert "a cycle of 4 steps" in why_none_stable(logistic(3.5), np.array([0.7]))


def test_a_slow_loop_converges_unless_it_jumps_into_an_unsafe_cell():
    field = closed_loop(([[1.0]], [[1.0]]), [[0.001]], cube(1), time="discrete")
    assert converges(field, [[1.0]], [0]).all()
    halving = closed_loop(([[0.5]], [[0.0]]), [[0]], cube(1), time="discrete")
    labels = converges(halving, [[1.0], [0.7]], [0], unsafe=[Cell.box([0.3], [0.4])])
    assert labels.tolist() == [True, False]


def test_a_state_in_no_piece_has_left():
    pieces = [Piece([[1], [-1]], [0.5, 0.5], [[0.5]], [0]), Piece([[1]], [-0.7], [[1]], [-0.35])]
    field = PWAField.from_pieces(pieces, cube(1), time="discrete", partial=True)
    assert np.isnan(field([0.6])) and np.isnan(simulate(field, [0.95], 2))
    labels = converges(field, [[-0.6], [0.5], [0.6], [0.8], [0.95]], [0])
    assert labels.tolist() == [False, True, False, True, False]
    assert set(field.flow_graph().edges) == {(0, 0), (1, 0)}
    with pytest.raises(InputError, match="only a map"):
        PWAField.from_pieces(pieces, cube(1), partial=True)


def test_a_map_that_jumps_rests_only_where_its_own_value_does():
    """A flow would also rest at the jump, by mixing its two sides."""
    update = "x/2 - 0.1 if x >= 0 else x/2 + 0.1 if x > -0.5 else x/2 - 0.4"
    field = Field.from_equations(["x"], [update], cube(1), time="discrete")
    assert [each.point for each in field.equilibria()] == [pytest.approx([-0.8])]
