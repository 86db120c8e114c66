"""Polytopes for nonlinear plants, large networks and maps."""

import copy
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, solve_continuous_lyapunov, solve_discrete_are
from scipy.optimize import linprog
from systems import assert_attracts, cube, equations, members, random_stable_field

from certificates import BarrierFunction, ExponentialDecay, Gauge, LyapunovFunction, mismatch
from pwageom import (
    Cell,
    Field,
    InputError,
    NotCertifiedError,
    Piece,
    Problem,
    PWAField,
    closed_loop,
    load_example,
)
from solvers import IISE, SEROAISE, PullBack, Reach, Search, SimulatedBasin

POLYTOPES = SEROAISE(IISE(growth=PullBack()))


def certify(field, iterations, method=POLYTOPES):
    return method.run(field, time_limit=None, iterations=iterations)


def share(certified):
    return certified.volume / SimulatedBasin(certified.field, certified.equilibrium).volume(
        certified, 3000
    )


def a_map(*updates, half=2.0):
    return Field.from_equations(list("xy"), updates, cube(2, half), time="discrete")


def assert_orbits_converge(certified, steps=400):
    states = members(certified, 5000)
    assert len(states) > 100
    for _ in range(steps):
        states = certified.field(states)
        assert certified.field.domain.contains(states).all()
    assert np.abs(states - certified.equilibrium).max() < 1e-3


def surface(gauge, count):
    rays = np.random.default_rng(0).normal(size=(count, gauge.dimension)) * gauge.reach
    return rays / (rays @ gauge.normals.T).max(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def cart_pole():
    return certify(load_example("nonlinear-cart-pole").field, 5)


def test_a_nonlinear_plant_of_four_states_gets_a_real_set(cart_pole):
    assert cart_pole.check()
    assert share(cart_pole) > 0.35
    assert_attracts(cart_pole, 12, 0.01)


def test_a_polytope_beats_the_ellipsoid_of_the_linearisation(cart_pole):
    field = cart_pole.field
    P = solve_continuous_lyapunov(field.jacobian(np.zeros(4)).T, -np.eye(4))
    points = field.domain.sample(200_000, seed=0)
    levels = np.einsum("pi,ij,pj->p", points, P, points)
    highest = levels[np.einsum("pi,ij,pj->p", points, P, field(points)) >= 0].min()
    highest = min(highest, ((field.extent / 2) ** 2 / np.diag(np.linalg.inv(P))).min())
    assert cart_pole.volume > 3 * field.domain.volume * (levels < highest).mean()


def test_a_network_with_many_cells():
    roa = certify(random_stable_field(3, size=3, neurons=40), 5)
    assert roa.function.apex > 0
    assert_attracts(roa, 60, 0.02)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["normals", "scale", "rates", "apex", "neighbours", "reach"]),
)
def test_a_tampered_gauge_that_passes_falls_at_its_rates(cart_pole, seed, part):
    random, gauge, field = np.random.default_rng(seed), cart_pole.function, cart_pole.field
    size = 10.0 ** random.uniform(-3, 0)
    changes = {
        "normals": {
            "normals": gauge.normals * (1 + size * random.normal(size=gauge.normals.shape))
        },
        "scale": {"normals": gauge.normals / (1 + size)},
        "rates": {"rates": gauge.rates + 2 * size},
        "apex": {"apex": size, "rates": gauge.rates + 0.2},
        "neighbours": {"neighbours": gauge.neighbours[::2], "rates": gauge.rates + size},
        "reach": {"reach": gauge.reach * size, "normals": gauge.normals / 1.5},
    }
    forged = replace(gauge, **changes[part])
    if BarrierFunction(field, forged).check():
        points = surface(forged, 20_000) * random.uniform(0, 1.5, (20_000, 1)).clip(0, 1)
        heights = points @ forged.normals.T
        facets = heights.argmax(axis=1)
        outflow = np.einsum("pn,pn->p", forged.normals[facets], field(points))
        assert (outflow < -forged.rates[facets] * heights.max(axis=1)).all()
        assert field.domain.contains(points).all()


@pytest.mark.parametrize("apex", [0.3, 1e-2, 1e-9])
@pytest.mark.parametrize(
    "text", ["-x + 2e-4*tanh(1e4*x)", "-x + 9*relu(0.01 - abs(x - 0.05))", "-x^3"]
)
def test_no_apex_hides_what_happens_near_the_equilibrium(text, apex):
    hints = np.zeros((0, 1), int), 1.0, -1.0, apex, [[0, 1]]
    gauge = Gauge([[2], [-2]], [0], [0.6], [1e-6, 1e-6], *hints)
    assert BarrierFunction(equations("-x - x^3"), gauge).check()
    assert not BarrierFunction(equations(text), gauge).check()


def textbook_invariant_set(A, rows, limits, push):
    """Gilbert and Tan's iteration for x+ = A x + w with |w| <= push and rows @ x <= limits."""
    all_rows, all_limits = rows, limits
    while True:
        rows, limits = rows @ A, limits - np.abs(rows) @ push
        reach = [-linprog(-row, all_rows, all_limits, bounds=(None, None)).fun for row in rows]
        if not (binds := np.array(reach) > limits).any():
            return all_rows, all_limits
        rows, limits = rows[binds], limits[binds]
        all_rows, all_limits = np.vstack([all_rows, rows]), np.append(all_limits, limits)


def fast_loop():
    """Two coupled masses, sampled so fast that the closed loop's poles are at 0.99."""
    plant = np.zeros((5, 5))
    plant[:4] = [[0, 1, 0, 0, 0], [-1, 0, 1, 0, 1], [0, 0, 0, 1, 0], [1, 0, -1, 0, 0]]
    A, B = np.hsplit(expm(0.03 * plant)[:4], [4])
    P = solve_discrete_are(A, B, np.eye(4), 1)
    return A, B, np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A)


@pytest.mark.parametrize(
    ("A", "B", "K", "push", "iterations"),
    [
        (np.array([[1, 1], [0, 1]]), np.array([[0.5], [1]]), np.array([[0.4, 1.1]]), 0.05, 12),
        (*fast_loop(), 2e-4, 8),
    ],
    ids=["double integrator", "poles at 0.99"],
)
def test_the_robust_set_is_nearly_the_maximal_one(A, B, K, push, iterations):
    size = len(A)
    rows, pushes = np.vstack([np.eye(size), -np.eye(size), K, -K]), np.full(size, push)
    domain = Cell.from_halfspaces(-rows, np.ones(len(rows)))
    field = closed_loop((A, B), K, domain, time="discrete").with_disturbance(-pushes, pushes)
    robust = IISE().run(field, time_limit=None, iterations=iterations)
    rows, limits = textbook_invariant_set(A - B @ K, rows, np.ones(len(rows)), pushes)
    points = domain.sample(20_000, seed=0)
    inside, maximal = robust.contains(points), (points @ rows.T <= limits).all(axis=1)
    assert "disturbance of the next state" in robust.claim
    assert maximal[inside].all()
    assert inside.sum() > 0.95 * maximal.sum()


def test_a_saturated_loop_holds_against_every_extreme_disturbance():
    field = a_map("1.1*x + 0.5*y", "y + clip(-0.6*x - y, -0.5, 0.5)").with_disturbance(
        [0, -0.05], [0, 0.05]
    )
    robust = IISE().run(field, time_limit=None, iterations=10)
    points = robust.function.center + surface(robust.function, 5000)
    assert robust.volume > 5
    assert robust.contains([field(points) + np.array([0, w]) for w in (-0.05, 0.05)]).all()


@pytest.mark.parametrize(("name", "least"), [("sampled-pendulum", 0.75), ("balancing-mpc", 0.97)])
def test_the_examples_of_maps(name, least):
    basin = Reach().run(load_example(name).field, time_limit=None, iterations=5)
    assert basin.check()
    assert share(basin.core) > 0.25
    assert share(basin) > least
    assert_orbits_converge(basin)


def test_a_basin_with_holes_is_exact_but_for_slivers():
    field = a_map("0.5*x + 100*relu(0.25 - max(abs(x - 0.75), abs(y)))", "0.5*y")
    basin = Reach().run(field, time_limit=None, iterations=6)
    assert not basin.contains([[0.75, 0], [1.5, 0]]).any()
    assert share(basin) > 0.995
    assert_orbits_converge(basin, 60)


def switched(first, second):
    pieces = [Piece([[1, 0]], [0], first, [0, 0]), Piece([[-1, 0]], [0], second, [0, 0])]
    return PWAField.from_pieces(pieces, cube(2), time="discrete")


def test_where_a_map_jumps_either_piece_may_act():
    """On x = 0 the second piece doubles y for ever, though it sends all else inward at once."""
    square = Gauge(
        2 * np.r_[np.eye(2), -np.eye(2)],
        [0, 0],
        [0.6, 0.6],
        [0.1] * 4,
        np.zeros((0, 2), int),
        1.0,
        -1.0,
        0.1,
        [[0, 1], [1, 2], [2, 3], [3, 0]],
    )
    thin = [
        Piece([[1, 0]], [0], np.eye(2) / 2, [0, 0]),
        Piece([[-1, 0]], [0], np.eye(2) / 2, [0, 0]),
    ]
    flat = Piece([[1, 0], [-1, 0]], [0, 0], 2 * np.eye(2), [0, 0])
    assert BarrierFunction(PWAField.from_pieces(thin, cube(2), time="discrete"), square).check()
    assert not BarrierFunction(
        PWAField.from_pieces([*thin, flat], cube(2), time="discrete"), square
    ).check()
    with pytest.raises(NotCertifiedError):
        certify(switched([[0, -1.2], [1.2, 0]], [[0, -0.9], [0.9, 0]]), 3)


def test_a_polytope_does_not_span_a_missing_piece():
    def strip(low, high):
        return Piece([[1, 0], [-1, 0]], [-low, high], np.eye(2) / 2, [0, 0])

    field = PWAField.from_pieces(
        [strip(-1, 0.5), strip(0.51, 1)], cube(2), time="discrete", partial=True
    )
    roa = certify(field, 8)
    assert roa.contains([[0.4, 0], [0.505, 0]]).tolist() == [True, False]
    wide = replace(roa.function, normals=roa.function.normals * 0.1, reach=10 * roa.function.reach)
    assert not BarrierFunction(field, wide).check()


def test_a_proof_about_a_flow_never_passes_for_a_map():
    texts = ["-1.5*x + 0.1*x*y", "-1.5*y"]
    flow, jumps = certify(equations(*texts, half=2.0), 2), a_map(*texts)
    assert not BarrierFunction(jumps, flow.function).check()
    assert "time" in mismatch(flow, Problem("", jumps))
    assert not LyapunovFunction(
        jumps, flow.lyapunov.function, within=flow.function, equilibrium=[0, 0]
    ).check()


def test_what_is_only_for_flows_is_refused_with_the_reason():
    field = a_map("0.5*x", "0.5*y")
    with pytest.raises(InputError, match="only flows"):
        certify(field, 2, SEROAISE.paper())
    with pytest.raises(InputError, match="`rate` is for flows"):
        certify(field, 2, SEROAISE(lyapunov=Search(partial(ExponentialDecay, decay_rate=0.1))))


def test_no_copy_of_a_checked_gauge_can_be_changed(cart_pole):
    normals = pickle.loads(pickle.dumps(np.array(cart_pole.function.normals), protocol=4))
    gauge = replace(cart_pole.function, normals=normals)
    normals /= 4
    assert np.array_equal(gauge.normals, cart_pole.function.normals)
    with pytest.raises(ValueError, match="read-only"):
        copy.deepcopy(gauge).normals[:] = 0


def test_the_proof_by_parts_refuses_too_many_states():
    names = [f"x{k}" for k in range(9)]
    field = Field.from_equations(names, [f"-{x}" for x in names], cube(9))
    box = 2 * np.r_[np.eye(9), -np.eye(9)], np.zeros(9), np.ones(9), np.ones(18) / 2
    gauge = Gauge(*box, np.zeros((0, 9), int), 1.0, -1.0, apex=0.5)
    assert "at most 8 states" in str(BarrierFunction(field, gauge).check())
