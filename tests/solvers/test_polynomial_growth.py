"""The search for polynomials, against simulation."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from systems import assert_attracts, chain, cube, equations, members, trajectories

from certificates import BarrierFunction, LyapunovFunction, PolynomialFunction, RegionOfAttraction
from pwageom import Cell, Field, load_example
from solvers import IISE, SEROAISE, MeshGrowth, PolynomialGrowth, PullBack, Reach, SimulatedBasin
from solvers.policy import default_choices
from solvers.polynomials.loss import Breaches
from solvers.polynomials.plan import Plan
from solvers.polynomials.squares import SumOfSquares
from solvers.polynomials.step import Barrier, best_step

METHOD = SEROAISE(IISE(growth=PolynomialGrowth()))
ONE_ROUND = {"time_limit": None, "iterations": 1}
SWING = equations("y", "sin(x) + clip(-3*x - 2*z, -1, 1) - y/2", "5*(y - z)", half=2)


@pytest.fixture(scope="module")
def swing_roa():
    return METHOD.run(SWING, **ONE_ROUND)


def test_a_quartic_holds_much_of_the_basin_and_crosses_walls(swing_roa):
    assert swing_roa.function.degree == 4
    assert_attracts(swing_roa, duration=15)
    assert swing_roa.volume > 0.5 * SimulatedBasin.of(swing_roa).volume(swing_roa, 2000)
    assert np.abs(members(swing_roa, 20_000)).max() > 1.99
    assert len(swing_roa.plot_slices().axes) >= 3


def test_the_same_search_again_gives_the_same_polynomial(swing_roa):
    assert METHOD.run(SWING, **ONE_ROUND).function.fingerprint == swing_roa.function.fingerprint


def test_a_resumed_search_passes_its_start_with_a_higher_degree(swing_roa):
    larger = METHOD.run(SWING, start=swing_roa, time_limit=None, iterations=2)
    assert larger.function.degree == 6
    assert larger.volume > 1.05 * swing_roa.volume


def test_a_higher_level_of_it_is_refused_at_a_real_fault(swing_roa):
    h = replace(swing_roa.function, coefficients=swing_roa.function.coefficients / 1.3)
    V = LyapunovFunction(SWING, h.rescaled(0, 1), within=h, equilibrium=h.center)
    verdict = RegionOfAttraction(BarrierFunction(SWING, h), V).check()
    assert not verdict
    point = np.clip(verdict.witness, -2, 2)
    leaves = (np.abs(point + 1e-3 * SWING(point)) > 2 - 1e-5).any()
    assert h(point) > -1e-6
    assert leaves or V.function.gradient(point) @ SWING(point) > -1e-6


def test_tubes_land_in_it(swing_roa):
    basin = Reach(METHOD).run(SWING, start=swing_roa, time_limit=None, iterations=0)
    basin = Reach().run(SWING, start=basin, time_limit=None, iterations=2)
    assert isinstance(basin.function, PolynomialFunction)
    assert basin.volume > 1.1 * swing_roa.volume
    assert basin.check()
    assert_attracts(basin, duration=20)


def test_a_map_with_an_unsafe_cell():
    updates = ["x + y/10", "0.9*y - sin(x)/10"]
    field = Field.from_equations(["x", "y"], updates, cube(2, 2), time="discrete")
    unsafe = Cell.box([1, -0.5], [1.5, 0.5])
    roa = METHOD.avoiding([unsafe]).run(field, **ONE_ROUND)
    points = members(roa)
    assert roa.volume > 4
    for _ in range(200):
        assert roa.contains(points).all()
        assert not unsafe.contains(points).any()
        points = field(points)
    assert np.abs(points).max() < 0.01


def test_an_invariant_set_under_a_disturbance():
    calm = equations("y", "-sin(x) - y", half=2)
    barrier = IISE(growth=PolynomialGrowth()).run(
        calm.with_disturbance([0, -0.2], [0, 0.2]), **ONE_ROUND
    )
    assert barrier.volume > 8
    paths = trajectories(lambda x: calm(x) + [0, 0.2] * np.sign(x), members(barrier, 300), 5)
    assert barrier.contains(paths).all()


def test_a_required_set_needs_no_more_than_a_quadratic():
    field = equations("y", "-sin(x) - y", half=2)
    decision = Reach(METHOD).decide(field, cube(2, 0.9), **ONE_ROUND)
    assert decision.basin.required is not None
    assert (decision.basin.function.degree, len(decision.basin.tree.claimed)) == (2, 0)
    assert decision.basin.check()


@pytest.mark.parametrize(
    ("field", "is_chosen"),
    [
        (equations("y", "-sin(x) - y"), False),
        (SWING, True),
        (chain(4), True),
        (chain(6), True),
        (load_example("satellite").field, True),
    ],
)
def test_the_default_takes_polynomials_but_for_planar_flows(field, is_chosen):
    basin = SimulatedBasin(field, np.zeros(field.dimension))
    choices = default_choices(PullBack(), MeshGrowth(), basin, None)
    assert any(isinstance(each.growth, PolynomialGrowth) for each in choices) == is_chosen


def test_a_plan_lowers_the_price_and_then_raises_the_degree():
    plans = [Plan.first(8, 4)]
    while plan := plans[-1].next(min(plans[-1].free_boxes, plans[-1].allowed_boxes)):
        plans.append(plan)
    quartics = [plan.price for plan in plans if plan.degree == 4]
    assert quartics == sorted(set(quartics), reverse=True)
    assert quartics[0] > 0 == quartics[-1]
    small = Plan.first(4, 4)
    assert (small.price, small.next(5e4).degree) == (0, 6)


def test_a_plan_whose_proof_is_too_long_is_made_again_at_a_higher_price():
    first = Plan.first(6, 4)
    again = first.next(2 * first.most_boxes)
    assert (again.degree, again.allowed_boxes) == (4, first.allowed_boxes)
    assert again.price > first.price
    assert first.next(np.inf) is None


def test_the_weights_move_so_that_the_coefficients_change_as_asked():
    random = np.random.default_rng(0)
    samples = random.uniform(-1, 1, (50, 3))
    V = SumOfSquares.around(SWING, np.zeros(3), samples).of_degree(6)
    V = replace(V, weights=V.weights + random.normal(0, 0.3, V.weights.shape))
    change = random.normal(0, 1e-6, len(V.coefficients))
    moved = V.moved(change)
    assert moved(samples) - V(samples) == pytest.approx(change @ V.terms(samples), abs=1e-8)
    assert ((moved.weights - V.weights) ** 2).sum() == pytest.approx(
        change @ V.metric @ change, 1e-3
    )


def test_steps_with_a_stiff_barrier_solve_a_quadratic_program():
    random = np.random.default_rng(0)
    gradient, slopes = random.normal(size=5), random.normal(size=(5, 12))
    room, step = random.uniform(0.05, 0.3, 12), np.zeros(5)
    for weight in np.geomspace(0.1, 1e-4, 10):
        breaches = Breaches(step @ slopes - room, slopes)
        step += best_step(gradient + step, np.eye(5), breaches, Barrier(weight, 1e4), inertia=0.0)
    limits = scipy.optimize.LinearConstraint(slopes.T, ub=room)
    exact = scipy.optimize.minimize(
        lambda d: gradient @ d + d @ d / 2, np.zeros(5), constraints=limits
    )
    assert np.abs(exact.x + gradient).max() > 0.3  # The limits bind.
    assert step == pytest.approx(exact.x, abs=0.005)
