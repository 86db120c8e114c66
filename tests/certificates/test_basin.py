"""What the check of a basin refuses."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import cube, equations

from certificates import (
    BarrierFunction,
    Basin,
    CellTree,
    LyapunovFunction,
    RegionOfAttraction,
    load_certificate,
)
from certificates.functions.cell_tree import LEAF, UNCLAIMED
from pwageom import Cell, InputError, NodalFunction, Triangulation
from solvers import IISE, SEROAISE, PullBack, Reach


def line_core():
    """|x| <= 0.5, for a field whose basin is |x| < 1."""
    field = equations("x^3 - x", half=2.0)
    points = np.linspace(-2, 2, 33)
    mesh = Triangulation(points[:, None], np.c_[:32, 1:33])
    h, V = NodalFunction(mesh, 0.5 - np.abs(points)), NodalFunction(mesh, np.abs(points))
    return RegionOfAttraction(
        BarrierFunction(field, h, equilibrium=[0]),
        LyapunovFunction(field, V, within=h, equilibrium=[0]),
    )


def one_cell(core, lower, upper, count, step):
    size, steps = len(lower), np.zeros(count, np.uint8)
    nodes = np.zeros((1, size + 2)), [LEAF], [0], [count]
    return Basin(core, CellTree([lower, upper], *nodes, steps, step, np.eye(size), np.ones(size)))


@pytest.fixture(scope="module")
def ring():
    field = equations("x*(x^2 + y^2 - 1) - y", "y*(x^2 + y^2 - 1) + x", half=1.5)
    return Reach().run(field, time_limit=None, iterations=3)


def test_a_tube_must_last_as_long_as_the_closed_form_says():
    needed = np.log((1 / 0.5**2 - 1) / (1 / 0.8**2 - 1)) / 2
    count = int(needed / 0.01)
    assert one_cell(line_core(), [0.78], [0.8], count + 3, 0.01).check()
    assert one_cell(line_core(), [0.78], [0.8], count, 0.01).check().condition == "landing"


def test_a_step_past_an_escape_to_infinity_has_no_bound():
    assert one_cell(line_core(), [1.1], [1.2], 1, 20.0).check().condition == "tube"


def test_a_step_that_is_too_long_for_its_bounds_is_tried_again_in_halves():
    assert one_cell(line_core(), [0.78], [0.8], 1, 1.5).check()


@pytest.mark.parametrize("count", [100, 400, 2000])
def test_a_cell_past_the_edge_of_the_basin_fails(count):
    assert one_cell(line_core(), [0.989], [0.99], 400, 0.01).check()
    assert not one_cell(line_core(), [0.999], [1.0], count, 0.01).check()


@pytest.mark.parametrize(
    ("top", "unsafe", "passes"),
    [(1.5, [], True), (0.975, [], False), (1.5, [Cell.box([-0.001, 0.975], [0.001, 1.1])], False)],
)
def test_a_solution_that_strays_between_two_steps_is_caught(top, unsafe, passes):
    """The spiral peaks at y = 0.985, in the middle of a step whose ends are below y = 0.97."""
    field = equations("-0.1*x - y", "x - 0.1*y", domain=Cell.box([-1.5, -1.5], [1.5, top]))
    core = (
        SEROAISE(IISE(growth=PullBack())).avoiding(unsafe).run(field, time_limit=None, iterations=1)
    )
    start = np.exp(0.05) * np.array([np.sin(0.7), np.cos(0.7)])
    verdict = one_cell(core, start - 1e-4, start + 1e-4, 150, 0.4).check()
    assert (bool(verdict), verdict.condition) == (passes, None if passes else "no exit")


@pytest.mark.parametrize("ranks", [(0, 0), (0, 1), (1, 0)])
def test_cells_cannot_vouch_for_each_other(ranks):
    """Both halves of a box flow into it, but to another equilibrium than the core's."""
    field = equations("x - x^3", half=2.0)
    core = SEROAISE().run(field, equilibrium=[-1], time_limit=None, iterations=3)
    cuts, steps = [[1, 1, 1], [0, 0, 0], [0, 0, 0]], np.zeros(60, np.uint8)
    nodes = cuts, [1, LEAF, LEAF], [UNCLAIMED, *ranks], [0, 30, 30]
    tree = CellTree([[0.9], [1.1]], *nodes, steps, 0.02, [[1]], [1])
    assert Basin(core, tree).check().condition == "landing"


def test_a_gap_between_cells_is_no_place_to_land():
    def with_gap(gap):
        cuts = [[1, 0.7, 0.7], [1, 0.6, 0.6 + gap], *[[0, 0, 0]] * 3]
        nodes = cuts, [1, 3, LEAF, LEAF, LEAF], [UNCLAIMED, UNCLAIMED, 1, 0, 0], [0, 0, 28, 70, 70]
        tree = CellTree([[0.55], [0.72]], *nodes, np.zeros(168, np.uint8), 0.01, [[1]], [1])
        return Basin(line_core(), tree)

    assert with_gap(0.0).check()
    assert with_gap(0.05).check().condition == "landing"
    assert with_gap(0.05).contains([[0.59], [0.62], [0.66]]).tolist() == [True, False, True]


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from(["cuts", "ranks", "box", "steps", "hints"]))
def test_whatever_passes_after_tampering_is_true(ring, seed, part):
    random, tree = np.random.default_rng(seed), ring.tree
    size = 10.0 ** random.uniform(-4, 0)
    claimed = np.where((tree.children == LEAF) & (random.random(len(tree.ranks)) < size), 10**6, 0)
    changes = {
        "cuts": {"cuts": tree.cuts + size * random.normal(size=(len(tree.cuts), 1)) * [0, 0, 1, 1]},
        "ranks": {"ranks": np.where(claimed, claimed, tree.ranks)},
        "box": {"box": tree.box * (1 + size)},
        "steps": {"longest_step": tree.longest_step * (1 + 10 * size)},
        "hints": {
            "metric": random.normal(size=(2, 2)),
            "scale": tree.scale * random.uniform(0.1, 10, 2),
        },
    }
    forged = replace(ring, tree=replace(tree, **changes[part]))
    points = ring.field.domain.sample(20_000, seed=seed)
    assert not forged.check() or np.linalg.norm(points[forged.contains(points)], axis=1).max() < 1


def test_a_false_core_fails_the_basin():
    core = line_core()
    wide = NodalFunction(core.function.mesh, core.function.values + 1)
    false = RegionOfAttraction(
        replace(core.barrier, function=wide), replace(core.lyapunov, within=wide)
    )
    assert not one_cell(false, [0.78], [0.8], 0, 0.01).check()


@pytest.mark.parametrize(
    ("part", "value"),
    [
        ("children", [0]),
        ("children", [5]),
        ("ranks", [-1]),
        ("counts", [4]),
        ("cuts", [[1, 2, 1]]),
        ("scale", [0]),
        ("longest_step", -1),
        ("steps", [0, 0, 0]),
        ("box", [[1], [0]]),
        ("box", [[0], [1e308]]),
    ],
)
def test_a_malformed_tree_is_bad_input(part, value):
    with pytest.raises(InputError):
        replace(one_cell(line_core(), [0.7], [0.8], 3, 0.01).tree, **{part: value})


def test_a_file_gives_back_the_basin(ring, tmp_path):
    ring.save(tmp_path / "first")
    loaded = load_certificate(tmp_path / "first")
    loaded.save(tmp_path / "second")
    assert loaded.check()
    assert "may leave the set" in loaded.claim
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


def test_cells_volume_and_contains_agree(ring):
    points = cube(2, 1.5).sample(20_000, seed=5)
    inside = ring.contains(points)
    assert ring.cells.why_invalid() is None
    assert (inside == ((ring.cells.locate(points) >= 0) | ring.core.contains(points))).all()
    assert ring.volume == pytest.approx(9 * inside.mean(), rel=0.03)
    assert ring.core.volume < ring.volume < np.pi + 3 * ring.volume_error


def test_cells_cannot_be_fitted_to_the_points_that_measure_them(ring):
    moved = replace(ring.tree, box=ring.tree.box * (1 + 1e-12))
    volumes = ring.volume, replace(ring, tree=moved).volume
    assert 0 < abs(volumes[0] - volumes[1]) < 6 * ring.volume_error
