"""The proofs for holds, parameters and targets: their bounds, and forgeries of each."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from holding import held_path, pendulum_loop, swing, torque
from systems import cube, equations

from certificates import (
    BarrierFunction,
    Basin,
    CellTree,
    ContractingCore,
    Trap,
    load_certificate,
    mismatch,
)
from certificates.certificate import restated
from certificates.checker.contraction import release3
from certificates.checker.contraction.release3.slopes import expand
from certificates.checker.tubes import NEXT_SLICE, LandingSet, Workspaces, reach_problem, replay
from pwageom import Cell, Field, InputError, Partition, Problem, PWAFunction, closed_loop
from pwageom.rigorous import Interval
from solvers import Reach

TARGET = cube(2, 0.3)


def certified(field, iterations=2, **options):
    basin = Reach().run(field, time_limit=None, iterations=iterations, **options)
    assert basin.check()
    return basin


@pytest.fixture(scope="module")
def held():
    return certified(pendulum_loop(0.2))


@pytest.fixture(scope="module")
def uncertain():
    return certified(pendulum_loop(weight=(0.8, 1.2), load=(-0.1, 0.1)))


@pytest.fixture(scope="module")
def gusty():
    return certified(pendulum_loop().with_disturbance([0, -0.2], [0, 0.2]), target=TARGET)


@pytest.mark.parametrize("seed", range(6))
def test_slopes_hold_the_jacobian_everywhere_in_reach(seed):
    random = np.random.default_rng(seed)
    model = equations(
        "sin(x*y) + abs(z)*x", "tanh(x - z)^2/(3 + y)", "exp(y)*clip(4*x, -1, 1)"
    ).model
    centers, axes = random.uniform(-0.4, 0.4, (8, 3)), random.normal(size=(8, 3, 3))
    radii = 10 ** random.uniform(-3, -1, (8, 3))
    found = expand(model, centers, Interval.of(axes), radii).slope_ranges
    for _ in range(30):
        offsets = radii * np.clip(random.normal(size=radii.shape), -1, 1)
        slopes = axes @ model.jacobian(centers + (offsets[:, None] @ axes)[:, 0]).mT
        assert ((found.lower <= slopes) & (slopes <= found.upper)).all()


def released_core(field):
    """A core of the pendulum as release 3 stated one: a Lyapunov ellipsoid, and its swell."""
    frames, box = 12 * np.array([[[1.25, 0.45], [0.0, 0.6]]]), np.array(cube(2, 1e-6).bounds)
    return ContractingCore(field, box, np.ones(0, int), np.zeros((1, 2)), frames, np.full(1, 1.5))


def test_in_a_core_of_release_3_solutions_approach_by_the_margin_and_swell_no_more():
    core, random = released_core(pendulum_loop(0.2)), np.random.default_rng(0)
    assert core.check()
    patches = release3.Patches(np.zeros((1, 2, 0)), core.centers, core.frames, core.swells)
    found, frame = release3.proof.bounds_on(core.field, patches, ()), core.frames[0]
    rim = random.normal(size=(8, 2))
    starts = rim / np.linalg.norm(rim, axis=1)[:, None] @ np.linalg.inv(frame).T
    paths = np.array([held_path(swing, torque, start, 0.2, 1) for start in starts]) @ frame.T
    assert np.linalg.norm(paths, axis=2).max() <= found.swells[0]
    gaps = np.linalg.norm(paths[1:] - paths[:-1], axis=2)
    assert (gaps[:, -1] <= (1 - found.margins[0]) * gaps[:, 0]).all()


def test_a_core_of_release_3_cannot_be_forged():
    core = released_core(pendulum_loop(0.2))
    assert replace(core, swells=np.ones(1)).check().condition == "between samples"
    assert not replace(core, frames=core.frames / 30).check()
    assert not restated(core, pendulum_loop(1.0)).check()
    assert "funnels" in replace(core, target=TARGET).check().detail


def saturated_law():
    whole = Partition.from_cells([cube(2, 3.0)])
    return PWAFunction(whole, [[[-3.0, -3.0]]], [[0.0]]).maximum(-1.5).minimum(1.5)


@pytest.mark.parametrize("start", [[0.9, -0.3], [0.2, 0.1], [-1.0, 1.5]])
@pytest.mark.parametrize("in_pieces", [False, True])
def test_a_tube_holds_every_held_uncertain_and_disturbed_solution(start, in_pieces):
    def plant(x, u, weight):
        return swing(x, u[0], weight)

    law, options = ([3, 3], {"limits": (-1.5, 1.5)}) if not in_pieces else (saturated_law(), {})
    field = closed_loop(
        plant, law, cube(2, 3.0), period=0.2, parameters={"weight": (0.98, 1.02)}, **options
    ).with_disturbance([0, 0.0], [0, 0.02])
    box = np.array([[*start, 1.0, 0.0]] * 2) + np.outer([-1, 1], [0.01, 0.01, 0.02, 1e-6])
    tree, random = CellTree.bare(box, 1.0, np.eye(4), np.ones(4)), np.random.default_rng(0)
    nowhere = LandingSet.of_polytope(field, np.array([[0.0, 0.0, -1.0]]))
    problem, outcome = reach_problem(field, nowhere, (), tree), np.zeros(1, int)
    workspaces, steps = Workspaces.of(problem), np.array([2, 4, 4] * 4, np.uint8)
    replay.replay_kernel(
        problem, tree.nodes(), replay.Tubes.of([0], [12], steps), workspaces, outcome
    )
    assert outcome[0] == replay.NOT_LANDED
    end = workspaces.system.reach_sets[0]
    for _ in range(12):
        place = random.choice([-1.0, 1.0], 3)
        *x, weight = box.mean(axis=0)[:3] + place * np.ptp(box, axis=0)[:3] / 2
        pushes = np.outer(random.choice([0, 0.02], 4), [0, 1])
        true = held_path(partial(swing, weight=weight), torque, x, 0.2, 4, pushes)[-1]
        error = true - end.center[:2] - place @ end.generators[:3, :2]
        assert error @ np.linalg.solve(end.ellipsoid[:2, :2], error) <= 1
    assert np.sqrt(end.ellipsoid[0, 0]) < 0.05


@pytest.mark.parametrize("period", [0.3, 1.0])
def test_a_longer_period_is_refused(held, period):
    assert not restated(held, pendulum_loop(period)).check()
    assert "sampling differs" in mismatch(held, Problem("", pendulum_loop(period)))


def test_the_core_alone_refuses_an_unstable_period(held):
    assert restated(held.core, pendulum_loop(1.0)).check().condition == "contraction"


def test_a_tube_must_end_at_a_sampling_instant_and_skip_none(held):
    def one_cell(steps):
        box = np.array([[-1e-3, -1e-3, -1e-6], [1e-3, 1e-3, 1e-6]])
        tree = CellTree.bare(box, 1.0, held.tree.metric, held.tree.scale)
        tube = {"counts": np.array([len(steps)]), "steps": np.array(steps, np.uint8)}
        tree = replace(tree, ranks=np.array([0]), **tube)
        problem = reach_problem(held.field, held.core.landing, (), tree)
        return replay.replay(problem, tree.nodes(), replay.Tubes.stated(tree, tree.claimed))[0]

    assert one_cell([2, 2]) == replay.LANDED
    assert one_cell([2]) == replay.NOT_LANDED
    assert one_cell([4, 0, 2, 4]) == replay.UNBOUNDED


def test_a_wider_range_is_refused(uncertain):
    wider = pendulum_loop(weight=(0.8, 3.5), load=(-0.1, 0.1))
    assert "parameters differ" in mismatch(uncertain, Problem("", wider))
    assert not restated(uncertain.core, wider).check()
    with pytest.raises(InputError, match="ranges"):
        restated(uncertain, wider)


def test_tubes_refuse_a_wider_range_that_a_core_allows(uncertain):
    wider = certified(pendulum_loop(weight=(0.8, 1.45), load=(-0.1, 0.1)), iterations=0)
    assert not Basin(wider.core, replace(uncertain.tree, box=wider.tree.box)).check()


def test_every_slice_needs_its_tube(uncertain):
    tree = uncertain.tree
    breaks = [np.flatnonzero(tree.steps_of(leaf[None])[1] == NEXT_SLICE) for leaf in tree.claimed]
    number = next(k for k, each in enumerate(breaks) if len(each) >= 3)
    start, leaf = tree.counts[: tree.claimed[number]].sum(), tree.claimed[number]
    last = np.arange(start + breaks[number][-1], start + tree.counts[leaf])
    counts = tree.counts - len(last) * (np.arange(len(tree.counts)) == leaf)
    fewer = replace(tree, counts=counts, steps=np.delete(tree.steps, last))
    assert "slices" in Basin(uncertain.core, fewer).check().detail


def test_a_tree_may_cut_and_halve_only_what_it_says(uncertain):
    cuts = np.array(uncertain.tree.cuts)
    cuts[0, 2] = 1.0
    for tree in (replace(uncertain.tree, cuts=cuts), replace(uncertain.tree, halvings=(0,))):
        with pytest.raises(InputError, match="alone"):
            Basin(uncertain.core, tree)


def test_the_box_of_the_equilibria_is_proved(uncertain):
    core = uncertain.core
    # With a weight of 1.2 and a load of 0.1, the pendulum rests at about 0.1 / 1.8.
    assert 0.0555 < core.equilibria[1, 0] < 0.09
    assert replace(core, equilibria=0.6 * core.equilibria).check().condition == "equilibrium"


def test_a_wide_box_does_not_answer_for_another_equilibrium():
    field = Field.from_equations(["x"], ["p*x - x^3"], cube(1, 2.0), parameters={"p": (0.9, 1.1)})
    core = certified(field, 0, equilibrium=[-1]).core
    widened = replace(core, equilibria=np.array([[-1.2], [3.2]]))
    assert widened.check()
    assert widened.equilibrium == pytest.approx([-1], abs=0.01)
    assert "equilibria differ" in mismatch(widened, Problem("", field, np.ones(1)))
    assert mismatch(widened, Problem("", field, -np.ones(1))) is None


@pytest.mark.parametrize(
    "damage", [{"unsafe": None}, {"counts": [[1], 2]}, {"frames": np.zeros((1, 2, 2))}]
)
def test_a_malformed_core_is_bad_input(held, damage):
    with pytest.raises(InputError):
        replace(held.core, **damage)


def test_a_core_cannot_be_enlarged_or_moved_or_disturbed(held):
    core = held.core
    assert not replace(core, frames=core.frames / 8).check()
    assert not replace(core, centers=core.centers + 0.3).check()
    assert replace(core, unsafe=(Cell.box([0.01, -1], [1, 1]),)).check().condition == "no exit"
    assert not restated(core, held.field.with_disturbance([0, 0], [0, 1e-3])).check()


def test_a_state_that_returns_after_a_period_need_not_rest():
    # The plant turns once in each period. Its slight damping makes the samples converge.
    rows, hold = ["y", "u - 39.4784176*x"], {"period": 1.0, "held": ["u"]}
    field = Field.from_equations(["x", "y"], rows, cube(2), definitions={"u": "-y"}, sampling=hold)
    arrays = np.zeros((1, 2)), 1e3 * np.diag([2 * np.pi, 1])[None], np.full(1, 9.0)
    assert not ContractingCore(field, np.array(cube(2).bounds), np.ones(0, int), *arrays).check()


def test_a_smaller_target_or_a_stronger_disturbance_is_refused(gusty):
    assert not replace(gusty.core, target=cube(2, 0.09)).check()
    assert not restated(gusty, pendulum_loop().with_disturbance([0, -0.7], [0, 0.7])).check()
    for target, words in ((cube(2, 0.09), "targets differ"), (None, "asks for convergence")):
        assert words in mismatch(gusty, Problem("", gusty.field, target=target))


def test_a_trap_cannot_vouch_for_itself():
    field, region = equations("x"), cube(1, 0.1)
    bare = CellTree.bare(np.array([[-0.2], [0.2]]), 0.01, np.eye(1), np.ones(1))
    assert Trap(field, cube(1), region, bare).check().condition == "coverage"
    still = replace(bare, box=bare.box / 4, ranks=np.array([0]))
    assert Trap(field, cube(1), region, still).check().condition == "return"
    moving = replace(bare, ranks=np.array([0]), counts=np.array([1]), steps=np.zeros(1, np.uint8))
    assert Trap(field, cube(1), region, moving).check().condition == "landing"


def test_a_trap_needs_every_cell(gusty):
    tree = gusty.core.tree
    ranks = np.array(tree.ranks)
    ranks[tree.claimed[-1]] = 2**31 - 1
    assert replace(gusty.core, tree=replace(tree, ranks=ranks)).check().condition == "coverage"


def test_a_proof_of_the_ideal_loop_is_none_of_the_real_one(pendulum_roa, held):
    barrier = BarrierFunction(held.field, pendulum_roa.function)
    assert "sampling" in barrier.check().detail
    assert "sampling differs" in mismatch(held, Problem("", pendulum_loop()))
    aimed = Problem("", pendulum_roa.field, target=TARGET)
    assert "does not claim" in mismatch(pendulum_roa, aimed)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("held", "u held for 0.2"),
        ("uncertain", "weight from 0.8 to 1.2"),
        ("gusty", "target box from [-0.3, -0.3] to [0.3, 0.3] from some time on"),
    ],
)
def test_a_file_keeps_the_claim(request, tmp_path, name, words):
    basin = request.getfixturevalue(name)
    basin.save(tmp_path / "saved")
    loaded, points = load_certificate(tmp_path / "saved"), cube(2, 3.0).sample(500, seed=0)
    assert loaded.check()
    assert words in loaded.claim == basin.claim
    assert (loaded.contains(points) == basin.contains(points)).all()
    assert mismatch(loaded, Problem("", basin.field, np.zeros(2), target=basin.target)) is None
    assert loaded.cells.dimension == 2
