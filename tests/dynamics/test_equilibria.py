import numpy as np
import pytest
from systems import equations

from pwageom import Cell, converges, simulate
from pwageom.dynamics.equilibria import search


def listed(field):
    return [(each.point.tolist(), each.stability) for each in field.equilibria()]


def test_equilibria_on_walls_and_in_corners_lie_exactly_there():
    field = equations("x*(3 - x - 2*y)", "y*(2 - x - y)", domain=Cell.box([0, 0], [4, 3]))
    points, kinds = zip(*listed(field), strict=True)
    assert np.array(points) == pytest.approx(
        np.array([[0, 0], [0, 2], [1, 1], [3, 0]]), rel=1e-14, abs=0
    )
    assert kinds == ("unstable", "stable", "saddle", "stable")


def test_tanks_drain_to_their_corner_and_never_below_it():
    tanks = equations("-sqrt(x)", "sqrt(x) - 2*sqrt(y)", domain=Cell.box([0, 0], [2, 2]))
    assert listed(tanks) == [([0, 0], "stable")]
    starts = np.vstack([tanks.domain.sample(50, seed=0), tanks.domain.vertices])
    assert converges(tanks, starts, [0, 0]).all()
    assert simulate(tanks, [1, 0], 1.0)[0] == pytest.approx(0.25, abs=1e-5)
    final = simulate(tanks, starts, 10.0)
    assert 0 <= final.min() <= final.max() < 1e-5


@pytest.mark.parametrize("text", ["-1 - sqrt(x)", "1 + sqrt(x)", "x^2 + 1e-4"])
def test_a_short_newton_step_is_no_equilibrium(text):
    assert equations(text, domain=Cell.box([0], [1])).equilibria() == []


@pytest.mark.parametrize(
    ("texts", "lower", "upper", "point"),
    [
        (["1e-4 - sqrt(x)"], [0], [1], [1e-8]),
        (["0.5 - x/(1e-7 + x)"], [0], [1], [1e-7]),
        (["-log(x) - 13"], [1e-9], [1], [np.exp(-13)]),
        (["tanh(0.9 - x)"], [-1e10], [1e10], [0.9]),
        (
            ["1e9*(1 - (x/3e7)^2) ", "1e-9*(x/3e7 - exp(y/1e-6)/2)"],
            [0, 0],
            [1e8, 1e-5],
            [3e7, 1e-6 * np.log(2)],
        ),
    ],
)
def test_awkward_units(texts, lower, upper, point):
    (found,) = equations(*texts, domain=Cell.box(lower, upper)).equilibria()
    assert found.point == pytest.approx(point, rel=1e-9, abs=0)
    assert found.is_stable


def test_equilibria_of_sliding_motion():
    field = equations("y", "2*sin(x) - sign(x + y)", half=2.0)
    points, kinds = zip(*listed(field), strict=True)
    assert np.array(points) == pytest.approx(np.outer([-1, 0, 1], [np.pi / 6, 0]))
    assert kinds == ("saddle", "stable", "saddle")
    assert listed(equations("0.5 - sign(x)", "0.2*x - sign(y - 0.5)")) == [([0, 0.5], "stable")]
    stuck = listed(equations("y", "-x - 0.3*sign(y)"))
    assert ([0, 0], "marginal") in stuck
    assert all(abs(x) < 0.3001 and (v, kind) == (0, "marginal") for (x, v), kind in stuck)


def test_of_a_continuum_few_points_are_listed():
    epidemic = equations("-2*x*y", "2*x*y - y", domain=Cell.box([0, 0], [1, 1]))
    assert listed(epidemic) == [([0, 0], "marginal")]


def test_a_field_is_searched_once(monkeypatch):
    field = equations("y", "x - x^3 - y", half=2.0)
    field.stable_equilibrium()[:] = 7
    monkeypatch.delattr(search, "by_newton")
    assert len(field.equilibria()) == 3
    assert np.abs(field.stable_equilibrium()).tolist() == [1, 0]
