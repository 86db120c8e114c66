"""Plants that have few states but a hard motion, or many states."""

from pathlib import Path

import numpy as np
import pytest
from systems import assert_attracts, equations, members, trajectories

import pwageom
from certificates import Gauge
from pwageom import Cell, load_problem
from solvers import (
    IISE,
    SEROAISE,
    Budget,
    EllipsoidGrowth,
    ErrorSplit,
    PullBack,
    Reach,
    SimulatedBasin,
)
from solvers.meshes.rings.growth import RingGrowth
from solvers.running.schedule import Strategy, scheduled
from solvers.tubes.batches import Setting
from solvers.tubes.first_tree import first_tree
from solvers.tubes.growth import TubeGrowth

PLANTS = sorted((Path(pwageom.__file__).parent / "examples" / "plants").glob("*.toml"))
MESH_ALONE = SEROAISE(IISE(pull_back=None))


def alone(growth):
    return SEROAISE(IISE(growth=growth))


def certify(method, field, iterations, equilibrium=None):
    return method.run(field, equilibrium=equilibrium, time_limit=None, iterations=iterations)


def share(roa):
    return roa.volume / SimulatedBasin(roa.field, roa.equilibrium).volume(roa, 1000)


@pytest.mark.parametrize("path", PLANTS, ids=lambda path: path.stem)
def test_every_plant_gets_an_ellipsoid(path):
    problem = load_problem(path)
    roa = certify(alone(EllipsoidGrowth()), problem.field, 4, problem.equilibrium)
    assert roa.volume > 1e-3 * problem.field.domain.volume
    assert pwageom.converges(problem.field, members(roa, 20_000)[:100], roa.equilibrium).all()


def test_polytopes_start_around_the_ellipsoid():
    field = load_problem(PLANTS[0].with_name("furuta-pendulum.toml")).field
    ellipsoid = certify(alone(EllipsoidGrowth()), field, 4)
    polytope = certify(alone(PullBack()), field, 3)
    assert isinstance(polytope.function, Gauge)
    assert polytope.volume > ellipsoid.volume
    assert_attracts(polytope, duration=10, step=0.01)


@pytest.mark.parametrize("sense", [1, -1])
def test_rings_fill_a_weakly_damped_cycle(sense):
    """The basin is the unit disc, and the damping ratio is 0.03 at its centre."""
    pull = "0.03*(x^2 + y^2 - 1)"
    roa = certify(
        alone(RingGrowth()),
        equations(f"{sense}*y + {pull}*x", f"{-sense}*x + {pull}*y", half=1.5),
        3,
    )
    assert 0.85 * np.pi < roa.volume < np.pi


def test_a_population_near_zero():
    rates = "0.1181 + 1.131*x*y/(20.19 + y) - 0.00311*x*y - 0.3743*x", "1.636*y*(1 - 0.002*y) - x*y"
    field = equations(*rates, domain=Cell.box([0, 0.5], [4, 450]))
    barrier = certify(MESH_ALONE.invariant_set, field, 13, [1.6, 8.2])
    assert share(barrier) > 0.5


def test_a_relay_on_a_softening_spring():
    domain = Cell.box([-3, -4], [3, 4])
    roa = certify(
        MESH_ALONE, equations("y", "-2*x + 0.7*x^3 - 1.5*sign(3*x + y)", domain=domain), 6
    )
    assert share(roa) > 0.8
    assert np.abs(trajectories(roa.field, members(roa, 200), 20, 0.005)[-1]).max() < 0.05


@pytest.mark.parametrize("method", [MESH_ALONE, alone(EllipsoidGrowth())], ids=["mesh", "round"])
@pytest.mark.parametrize(
    "rates",
    [
        ("-1e4*(x - pi + y)", "-1e4*(x - pi + y) - y - y^3"),
        ("-1e6*(x - 4*atan(1) + y)", "-1e6*(x - 4*atan(1) + y) - 100*y"),
        ("y", "-sin(x) - 0.1*sign(y) + clip(-3*(x - pi) - y + 0.1*sign(y), -2, 2)"),
    ],
    ids=["ill-conditioned", "in a library's rounding", "jumps that cancel"],
)
def test_an_equilibrium_at_pi(method, rates):
    roa = certify(method, equations(*rates, domain=Cell.box([2.6, -1], [3.6, 1])), 4, [3.14, 0])
    assert roa.equilibrium == pytest.approx([np.pi, 0], abs=1e-7)
    assert roa.volume > 0.3


def test_a_basin_holds_at_least_the_region_of_attraction():
    field = equations("-y", "x + (x^2 - 1)*y", half=3.0)
    roa, basin = (certify(method, field, 4) for method in (SEROAISE(), Reach()))
    assert roa.volume < basin.volume
    assert basin.contains(members(roa)).mean() > 0.99


def test_tubes_move_on_to_a_better_core():
    field = equations("-y", "x + (x^2 - 1)*y", half=3.0)
    small, large = certify(alone(EllipsoidGrowth()), field, 2), certify(MESH_ALONE, field, 6)
    target = SimulatedBasin(field, small.equilibrium)
    tubes = TubeGrowth(Setting(target, ErrorSplit()), small, first_tree(target))

    def last_basin(core, iterations):
        strategy = Strategy(lambda budget: tubes.steps(lambda: core))
        return [*scheduled([strategy], Budget(iterations=iterations))][-1]

    before, after = last_basin(small, 3), last_basin(large, 1)
    assert after.core is large
    assert after.check()
    assert after.contains(members(before)).mean() > 0.99
