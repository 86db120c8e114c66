"""States that go round, against an integrator on the line."""

from dataclasses import replace

import numpy as np
import pytest
from systems import trajectories

from certificates import Basin, SafeSet, Within, load_certificate, mismatch, value
from certificates.certificate import restated
from certificates.conditions import Condition
from pwageom import Cell, Field, InputError, Problem, converges, simulate
from solvers import IISE, SEROAISE, Reach

TURN = np.array([2 * np.pi, 0])
ROUNDS = {"time_limit": None, "iterations": 5}


def pendulum(torque=0.3, start=-np.pi, angles=("a",)):
    domain = Cell.box([start, -4], [start + 2 * np.pi, 4])
    return Field.from_equations(
        ["a", "w"], ["w", f"{torque} - sin(a) - w/2"], domain, angles=angles
    )


def wrapped(angles):
    return (angles + np.pi) % (2 * np.pi) - np.pi


@pytest.fixture(scope="module")
def basin():
    return Reach().run(pendulum(), **ROUNDS)


@pytest.mark.parametrize(
    ("text", "width"),
    [
        ("sin(a - w)*cos(2*a + 1) + clip(5*sin(a), -1, 1)", 2 * np.pi),
        ("sin(a/2)*cos(a/2) + tan(a/2 - a/2)", 2 * np.pi),
        ("where(sin(a) > 0, sin(a), 0)", 2 * np.pi),
        ("sin(a)^2", np.pi),
        ("sin(a/3)", 6 * np.pi),
        ("sin(deg2rad(a))", 360),
        ("cos(2*pi*a)", 1),
    ],
)
def test_a_model_that_repeats_is_taken(text, width):
    field = Field.from_equations(["a", "w"], ["w", text], Cell.box([0, -1], [width, 1]), angles=[0])
    assert field([0.3, 0.5]) == pytest.approx(field([0.3 + width, 0.5]))


@pytest.mark.parametrize(
    ("text", "width"),
    [
        ("-a", 2 * np.pi),
        ("sin(a) + 1e-30*a", 2 * np.pi),
        ("sin(a/2)", 2 * np.pi),
        ("sin(1.0000001*a)", 2 * np.pi),
        ("sin(a*w)", 2 * np.pi),
        ("sin(a^2)", 2 * np.pi),
        ("sign(a - 1)", 2 * np.pi),
        ("sin(a)", np.pi),
        ("sin(a)", 6.28),
        ("sin(a)", 6.2831853),
    ],
)
def test_a_model_that_does_not_is_refused(text, width):
    with pytest.raises(InputError, match="not periodic in the angle 'a'"):
        Field.from_equations(["a", "w"], ["w", text], Cell.box([0, -1], [width, 1]), angles="a")


def test_the_domain_must_be_a_cylinder():
    rows = np.vstack([pendulum().domain.constraints, [0.1, 1, 4]])
    with pytest.raises(InputError, match="may not depend on an angle"):
        Field.from_equations(
            "aw", ["w", "sin(a)"], Cell.from_halfspaces(rows[:, :2], rows[:, 2]), angles="a"
        )
    with pytest.raises(InputError, match="one turn"):
        Field(pendulum().model, Cell.box([0, 0], [1, 1]))


def test_a_basin_holds_solutions_that_go_over_the_top(basin, tmp_path):
    basin.save(tmp_path / "basin.cert")
    stored = load_certificate(tmp_path / "basin.cert")
    assert stored.check() and "turns of a" in stored.claim
    points = basin.field.domain.sample(500, seed=0)
    inside = stored.contains(points)
    assert inside.mean() > 0.9
    assert np.array_equal(stored.contains(points - 3 * TURN), inside)
    assert not stored.contains(points + 1e17 * TURN).any()
    paths = trajectories(basin.field, points[inside], 60, 0.02)
    assert np.abs(paths[..., 1]).max() <= 4
    assert np.abs(wrapped(paths[-1, :, 0]) - np.arcsin(0.3)).max() < 1e-3
    assert (np.abs(paths[-1, :, 0]) > np.pi).mean() > 0.2
    assert converges(basin.field, points[inside] + TURN, basin.equilibrium).all()
    assert simulate(basin.field, points[inside], 60) == pytest.approx(paths[-1], abs=1e-2)


def test_those_tubes_are_no_proof_between_walls(basin):
    walled = pendulum(angles=())
    assert not restated(basin, walled).check()
    assert mismatch(basin, Problem("walled", walled)) == "the angles differ"


def test_an_equilibrium_at_the_end_of_the_turn():
    field = pendulum(torque=0, start=0)
    assert [each.stability for each in field.equilibria()] == ["stable", "saddle"]
    roa = SEROAISE().run(field, **ROUNDS)
    assert roa.contains([[0.5, 0], [2 * np.pi - 0.5, 0]]).all()
    assert mismatch(roa, Problem("same", field, np.array([6.2, 0]))) is None
    assert SEROAISE().run(field, start=roa, **ROUNDS).volume >= roa.volume
    assert IISE().run(field.with_disturbance([0, -0.1], [0, 0.1]), **ROUNDS).contains(TURN)


def test_an_unsafe_cell_is_avoided_in_every_turn():
    top = Cell.box([3.0, 1.0], [3.3, 4.0])
    basin = Reach().avoiding([top]).run(pendulum(), **ROUNDS)
    assert basin.check() and basin.avoided == (top,)
    points = basin.field.domain.sample(1000, seed=0)
    paths = trajectories(basin.field, points[basin.contains(points)], 30, 0.02)
    paths[..., 0] %= 2 * np.pi
    assert not top.contains(paths).any()
    assert basin.contains([-2, -3])
    assert not basin.contains([-3.1, 2])


def test_a_claim_on_one_turn_alone_avoids_nothing(basin):
    far = Cell.box(TURN - 0.1 + basin.equilibrium, TURN + 0.1 + basin.equilibrium)

    class OneTurn(type(basin.core.barrier)):
        def conditions(self):
            yield Condition("clear", value(self.function) < 0, Within(far))

    barrier = basin.core.barrier
    partial = OneTurn(barrier.field, barrier.function, equilibrium=barrier.equilibrium)
    assert partial.check() and partial.avoided == ()
    whole = SafeSet(barrier.field, barrier.function, (far,), equilibrium=barrier.equilibrium)
    assert not Basin(replace(basin.core, barrier=whole), basin.tree).check()


def test_a_required_set_may_cross_the_end_of_the_turn():
    field, required = pendulum(torque=0, start=0), Cell.box([4.5, -0.5], [7.5, 0.5])
    decision = Reach().decide(field, required, time_limit=None, iterations=5)
    assert decision and decision.basin.check()
    assert decision.basin.contains(required.sample(200, seed=0)).all()
    assert mismatch(decision.basin, Problem("same", field, required=required)) is None


def test_a_map_may_step_over_many_turns():
    domain = Cell.box([-np.pi, -20], [np.pi, 20])
    rows = ["a + w - sin(a)/2", "w/4"]
    field = Field.from_equations(["a", "w"], rows, domain, angles=["a"], time="discrete")
    basin = Reach().run(field, **ROUNDS)
    points = domain.sample(500, seed=0)
    points = points[basin.contains(points)]
    assert basin.check() and np.abs(points[:, 1]).max() > 15
    for _ in range(100):
        points = field(points)
    assert np.abs(wrapped(points[:, 0])).max() < 1e-6


def test_a_lyapunov_function_says_nothing_of_solutions_that_go_round(basin):
    assert "passes no end" in basin.core.lyapunov.claim


def test_cells_may_be_stated_in_any_turns(basin):
    barrier, band = basin.core.barrier, Cell.box([-7, 3.99], [7, 5])
    assert SafeSet(barrier.field, barrier.function, (band,)).avoided == (band,)
    beside = Cell.box(basin.equilibrium + 9 * TURN - 0.1, basin.equilibrium + 9 * TURN + 0.1)
    assert mismatch(basin, Problem("far", basin.field, required=beside)) is None


def test_a_tree_cannot_count_its_volume_in_several_turns(basin):
    with pytest.raises(InputError, match="more than one turn"):
        replace(basin, tree=replace(basin.tree, box=basin.tree.box * [3, 1]))
