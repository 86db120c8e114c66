"""Tubes against SciPy's integrators, which share no code with them."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from systems import cube, equations, random_network, relay

from certificates import CellTree
from certificates.checker.tubes import LandingSet, Workspaces, check_tubes, reach_problem, replay
from pwageom import Field, Piece, PWAField, limits

TERMS = [
    *("sin(3*{a})", "{a}*{b}", "{a}^3", "tanh(8*{a})", "abs({a} - {b})", "1/(9 + {a})"),
    *("clip(5*{a}, -1, 1)", "exp({a})*cos({b})", "sqrt(9 + {a}*{b}/8)", "atan({a} + 2*{b})"),
    *("{a}*{b}/(5 + {a})", "sin({b} - 2*{a})", "clip(40*{a} - 30*{b}, -0.5, 2)"),
]

LOOKS = 4
"""Times in each step at which a solution is compared with its tube."""


def random_field(seed, size, stiffness=1, **options):
    random, names = np.random.default_rng(seed), [f"x{k}" for k in range(size)]

    def term():
        a, b = random.choice(names, 2)
        return f"{random.normal():.3f}*{random.choice(TERMS).format(a=a, b=b)}"

    rates = [stiffness, *[1] * (size - 1)]
    texts = [f"{k}*(-{x} + {term()} + {term()})" for k, x in zip(rates, names, strict=True)]
    if options:
        texts = [f"{x} + 0.2*{text}" for x, text in zip(names, texts, strict=True)]
    return Field.from_equations(names, texts, cube(size, 4.0), **options)


def nowhere(field):
    """A set in which nothing lands."""
    return LandingSet.of_polytope(field, -np.eye(1, field.dimension + 1, field.dimension))


def follow(field, box, step, count):
    """The reachable set and the workspace after `count` steps; None if there is no bound."""
    size = field.dimension
    tree = CellTree.bare(box, step, np.eye(size), np.ones(size))
    problem = reach_problem(field, nowhere(field), (), tree)
    workspaces, outcome = Workspaces.of(problem), np.zeros(1, int)
    tube = replay.Tubes.of([0], [count], np.zeros(count, np.uint8))
    replay.replay_kernel(problem, tree.nodes(), tube, workspaces, outcome)
    workspace = workspaces.system
    return (workspace.reach_sets[count % 2], workspace) if outcome[0] == replay.NOT_LANDED else None


def starts_in(box, random):
    corners = np.where(random.integers(2, size=(10, box.shape[1])), *box)
    return np.vstack([corners, box.mean(axis=0), random.uniform(*box, (3, box.shape[1]))])


def is_within(ellipsoid, errors):
    size = errors.shape[1]
    shape = ellipsoid[:size, :size] + 1e-18 * np.eye(size)
    return np.einsum("pi,ip->p", errors, np.linalg.solve(shape, errors.T)).max() <= 1


def assert_holds(field, box, step, count, solutions):
    """`solutions(start, times)` gives the true states. Returns how many steps had a bound."""
    size, random = field.dimension, np.random.default_rng(0)
    starts, first = starts_in(box, random), follow(field, box, step, 0)[0]
    places = np.linalg.solve(first.generators[:size, :size].T, (starts - first.center[:size]).T).T
    paths = np.array([solutions(x, step / LOOKS * np.arange(LOOKS * count + 1)) for x in starts])

    def errors(reach_set, look):
        return (
            paths[:, look] - reach_set.center[:size] - places @ reach_set.generators[:size, :size]
        )

    for done in range(1, count + 1):
        if (found := follow(field, box, step, done)) is None:
            return done - 1
        reach_set, workspace = found
        assert is_within(reach_set.ellipsoid, errors(reach_set, LOOKS * done))
        swept = workspace.swept
        for look in range(1, LOOKS if swept.is_swept else 0):
            share = look / LOOKS
            frame = ((1 - share) * swept.generators + share * swept.end_generators)[:size, :size]
            chord = (swept.origin + share * swept.shift)[:size] + places @ frame.T
            deviation = np.abs(paths[:, LOOKS * (done - 1) + look] - chord)
            assert (deviation <= (swept.box + swept.ellipsoid_widths)[:size]).all()
    return count


def integrated(field):
    def solutions(start, times):
        found = solve_ivp(
            lambda _, x: field(x), times[[0, -1]], start, "LSODA", times, rtol=1e-11, atol=1e-12
        )
        return found.y.T

    return solutions


def box_near(seed, size, half):
    center = np.random.default_rng(seed).uniform(-0.6, 0.6, size)
    return np.array([center - half, center + half])


@pytest.mark.parametrize("seed", range(12))
def test_tubes_hold_the_solutions_of_random_fields(seed):
    size, half = (1, 2, 2, 3, 4, 6)[seed % 6], (0.1, 0.003)[seed // 6]
    field = random_field(seed, size)
    assert assert_holds(field, box_near(seed, size, half), 0.02, 15, integrated(field)) >= 5


@pytest.mark.parametrize("seed", range(8))
def test_a_small_cell_takes_steps_far_longer_than_itself(seed):
    size = 2 + seed % 3
    field = random_field(seed, size)
    assert assert_holds(field, box_near(seed, size, 1e-6), 0.05, 12, integrated(field)) >= 5


@pytest.mark.parametrize("size", [9, 12])
def test_boxes_stand_in_for_the_hulls_of_many_states(size):
    field = random_field(size, size)
    assert assert_holds(field, box_near(0, size, 0.01), 0.02, 8, integrated(field)) == 8


@pytest.mark.parametrize("seed", range(3))
def test_stiff_fields(seed):
    field = random_field(seed, 3, stiffness=300)
    assert assert_holds(field, box_near(seed, 3, 0.01), 2e-4, 25, integrated(field)) >= 10


@pytest.mark.parametrize("pole", [1e2, 1e4])
def test_a_fast_actuator_does_not_set_the_step(pole):
    derivatives = ["v", "sin(x) + u", f"{pole}*(-3*x - 2*v - u)"]
    field = Field.from_equations(["x", "v", "u"], derivatives, cube(3, 9.0))
    box = np.array([1, 0, -3]) + np.array([[-0.02], [0.02]])
    assert assert_holds(field, box, 0.05, 20, integrated(field)) == 20
    assert np.sqrt(follow(field, box, 0.05, 20)[0].ellipsoid[0, 0]) < 0.002


def test_long_steps_of_a_linear_field():
    field = equations("3*y", "-3*x - y + 1", half=4.0)
    assert assert_holds(field, box_near(0, 2, 0.3), 0.25, 8, integrated(field)) == 8


@pytest.mark.parametrize("gain", [-300, -3, 3, 300])
@pytest.mark.parametrize("center", [-0.4, -0.05, 0.0, 0.3])
def test_a_cell_across_either_or_both_limits_of_a_saturation(center, gain):
    field = equations("-x", f"clip({gain}*x, -0.5, 1) - y", half=4.0)
    box = np.array([center, 0.5]) + np.array([[-0.2], [0.2]])
    assert assert_holds(field, box, 0.05, 8, integrated(field)) == 8


@pytest.mark.parametrize("slope", ["1e-3", "1e-6", "1e-9", "1e-12", "1e-15"])
def test_a_ratio_far_from_saturation_keeps_its_digits(slope):
    field = equations(f"-x/(1 + {slope}*x)", "-y", half=4.0)
    box = box_near(0, 2, 0.01)
    assert assert_holds(field, box, 0.02, 10, integrated(field)) == 10
    assert np.sqrt(follow(field, box, 0.02, 10)[0].ellipsoid[0, 0]) < 1e-5


@pytest.mark.parametrize("widths", [(12, 12), (16, 32), (37, 21)])
def test_a_deep_network(widths):
    field = PWAField.from_network(random_network(1, [3, *widths, 3]), cube(3, 9.0))
    assert assert_holds(field, box_near(1, 3, 0.05), 0.002, 15, integrated(field)) == 15


@pytest.mark.parametrize(
    "field",
    [relay([[0, 0], [0, -1]], [1, 0], [1, 0]), equations("-sign(x)", "-y", half=2.0)],
    ids=["pieces", "sign"],
)
def test_sliding_solutions_stay_in_their_tubes(field):
    def solutions(start, times):
        return np.c_[np.maximum(start[0] - times, 0), start[1] * np.exp(-times)]

    assert assert_holds(field, np.array([[0.05, 0.5], [0.1, 0.6]]), 0.02, 10, solutions) == 10


FOLD = [
    Piece([[1, 0]], [0], [[-0.5, 1], [0.3, 0]], [0, 0.1]),
    Piece([[-1, 0]], [0], [[0.9, 0.2], [0, 1]], [0.1, 0]),
]


@pytest.mark.parametrize("seed", range(5))
def test_tubes_hold_the_orbits_of_maps(seed):
    field = (
        random_field(seed, 1 + seed, time="discrete")
        if seed
        else PWAField.from_pieces(FOLD, cube(2, 4.0), time="discrete")
    )

    def orbit(start, times):
        states = itertools.accumulate(times[LOOKS::LOOKS], lambda x, _: field(x), initial=start)
        return np.repeat(list(states), LOOKS, axis=0)

    assert assert_holds(field, box_near(seed, field.dimension, 0.02), 1.0, 6, orbit) >= 3


def test_second_tries_of_a_long_false_tube_keep_to_the_limit_on_steps():
    size, count = 8, limits.MAX_TUBE_STEPS
    field = Field.from_equations(list("abcdefgh"), [f"-{x}" for x in "abcdefgh"], cube(size))
    outside = CellTree.bare(
        np.array([[2.0] * size, [3.0] * size]), 0.01, np.eye(size), np.ones(size)
    )
    tree = replace(
        outside, ranks=np.array([0]), counts=np.array([count]), steps=np.zeros(count, np.uint8)
    )
    problem = reach_problem(field, nowhere(field), (), tree)
    assert check_tubes(problem, tree, tree.claimed).condition == "no exit"
