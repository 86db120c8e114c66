"""Ordinary systems get a real set within a fixed number of iterations."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from systems import assert_attracts, equations, members, pendulum, trajectories

import pwageom
from pwageom import Cell, LimitError, load_problem
from solvers import (
    IISE,
    SEROAISE,
    EllipsoidGrowth,
    HighsBackend,
    LPBackend,
    LyapunovStage,
    PiqpBackend,
    Search,
    SimulatedBasin,
    VolumeLP,
)
from solvers.aims.shortfall import percent

TEXTBOOK = Path(pwageom.__file__).parent / "examples" / "textbook"
MESH_ALONE = SEROAISE(IISE(pull_back=None))


def certify(field, iterations, equilibrium=None):
    roa = MESH_ALONE.run(field, equilibrium=equilibrium, time_limit=None, iterations=iterations)
    return roa, roa.volume / SimulatedBasin(field, roa.equilibrium).volume(roa, 1000)


def test_a_slow_fast_neuron():
    domain = Cell.box([-3, -2], [3, 2])
    field = equations("x - x^3/3 - y + 0.2", "0.08*(x + 0.7 - 0.8*y)", domain=domain)
    roa, share = certify(field, 2, [-1, -0.4])
    assert share > 0.95
    assert_attracts(roa, duration=150, step=0.1)


def test_a_bistable_system_with_irrational_equilibria():
    """Its two basins are mirror images, so each has half of the domain."""
    roa, _ = certify(equations("x - x^3 + y", "x - 3*y", half=3.0), 5, [1, 0])
    assert 0.95 * 18 < roa.volume < 18
    assert_attracts(roa, duration=30)


def test_a_weakly_damped_pendulum():
    roa, share = certify(equations("y", "-sin(x) - 0.06*y", half=2.0), 2)
    assert share > 0.85
    assert_attracts(roa, duration=200, step=0.1)


@pytest.mark.parametrize(
    ("name", "iterations"),
    [
        ("enzyme", 6),
        ("repressor-pair", 4),
        ("sodium-neuron", 8),
        ("coupled-tanks", 6),
        ("stirred-tank", 8),
    ],
)
def test_textbook_problems(name, iterations):
    problem = load_problem(TEXTBOOK / f"{name}.toml")
    roa, share = certify(problem.field, iterations, problem.equilibrium)
    assert share > 0.85
    assert pwageom.converges(problem.field, members(roa, 500), roa.equilibrium).all()


@pytest.mark.parametrize("path", sorted(TEXTBOOK.glob("*.toml")), ids=lambda path: path.stem)
def test_every_textbook_problem_has_a_stable_equilibrium_at_its_hint(path):
    problem = load_problem(path)
    found = problem.field.stable_equilibrium(problem.equilibrium)
    assert np.abs((found - problem.equilibrium) / problem.field.extent).max() < 0.05


@pytest.mark.parametrize(
    ("derivatives", "target"),
    [
        (("x*(2 - x^2 - y)", "y*(1 - x - y)"), [2**0.5, 0]),
        (("x*(x - y - 1)", "y*(x*y - 0.5)"), [0, 0]),
    ],
    ids=["on a wall", "in a corner"],
)
def test_an_equilibrium_on_the_boundary(derivatives, target):
    roa, share = certify(equations(*derivatives, domain=Cell.box([0, 0], [2, 2])), 6, target)
    assert share > 0.9
    assert roa.contains(target)
    assert_attracts(roa)


@pytest.mark.parametrize("goal", [0.0, 0.5])
def test_sliding_mode_control_of_a_nonlinear_plant(goal):
    field = equations("y", f"sin(x) - 1.5*sign(x + y - {goal})", half=2.0)
    roa = SEROAISE().run(field, equilibrium=[goal, 0], time_limit=None, iterations=6)
    assert roa.volume > 0.85 * SimulatedBasin(field, roa.equilibrium).volume(roa, 1000)
    paths = trajectories(field, members(roa, 200), 12, 0.01)
    assert np.abs(paths).max() < 2.01
    assert np.abs(paths[-1] - [goal, 0]).max() < 0.05


def test_a_stage_of_ones_own():
    @dataclass(frozen=True)
    class OnlyTheLast(LyapunovStage):
        def regions(self, barriers, basin, start, budget):
            return Search().regions(list(barriers)[-1:], basin, None, budget)

    found = []
    SEROAISE(lyapunov=OnlyTheLast()).run(
        pendulum(), time_limit=None, iterations=5, progress=found.append
    )
    assert found[0].volume > 20


def test_a_short_search_names_its_stage(caplog):
    wells = equations("y", "x - x^3 - 0.3*y", half=2.5)
    for method in (SEROAISE(IISE(growth=EllipsoidGrowth())), SEROAISE()):
        assert method.run(wells, equilibrium=[1, 0], time_limit=None, iterations=1).volume < 5
    assert [record.getMessage()[:39] for record in caplog.records] == [
        "The invariant set ran out of iterations",
        "The Lyapunov stage did not cover the wh",
    ]
    assert "Allow more iterations" in caplog.records[1].getMessage()
    assert [percent(each) for each in (0, 3e-9, 0.5)] == ["0.0%", "3e-07%", "50.0%"]


def test_a_licence_that_refuses_is_reported_and_not_replaced(caplog, monkeypatch):
    @dataclass(frozen=True)
    class Licensed(LPBackend):
        def solve(self, program, seconds=np.inf):
            if len(program.floor) > 1000:
                raise LimitError("the licence stops here")
            return PiqpBackend().solve(program)

    monkeypatch.setattr(HighsBackend, "solve", lambda *_: pytest.fail("HiGHS took over"))
    method = IISE(solver=VolumeLP(Licensed()), pull_back=None)
    assert method.run(pendulum(), equilibrium=[0, 0], time_limit=None).volume > 15
    assert caplog.text.count("the licence stops here") == 1


def test_an_option_that_highs_refuses_is_reported(monkeypatch, caplog):
    import highspy

    monkeypatch.setattr(highspy.Highs, "setOptionValue", lambda *_: highspy.HighsStatus.kError)
    with pytest.raises(pwageom.NotCertifiedError):
        IISE(solver=VolumeLP(HighsBackend()), pull_back=None).run(pendulum(), iterations=2)
    assert "upgrade highspy" in caplog.text
