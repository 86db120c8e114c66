"""The proofs for software, delay, signals and many constants: against SciPy, and forged."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from holding import (
    digital_path,
    pendulum_loop,
    rim_points,
    servo,
    servo_law,
    servo_loop,
    swing,
    torque,
)
from systems import cube, equations

from certificates import (
    BarrierFunction,
    Basin,
    CellTree,
    Gauge,
    RobustRegion,
    Trap,
    load_certificate,
    mismatch,
)
from certificates.certificate import restated
from certificates.checker.contraction import equilibria_of, parts_of, total_size
from certificates.checker.contraction.secants import secants
from certificates.checker.tubes import LandingSet, Workspaces, reach_problem, replay
from certificates.relaxation import Relaxation
from pwageom import Cell, Field, InputError, NotCertifiedError, Problem, load_example, simulate
from pwageom.models.smoothing import lags_of
from pwageom.rigorous import Interval
from solvers import IISE, SEROAISE, Reach

REQUIRED = cube(3, 0.4)


def proved(field, required=REQUIRED):
    decision = Reach().decide(field, required, time_limit=None, iterations=6)
    assert decision and decision.basin.check()
    return decision.basin


@pytest.fixture(scope="module")
def late():
    return proved(servo_loop())


@pytest.fixture(scope="module")
def noisy():
    return proved(servo_loop(noise=0.01))


@pytest.fixture(scope="module")
def fast():
    return proved(servo_loop(1e-4, 5e-5))


@pytest.fixture(scope="module")
def region():
    field = pendulum_loop(weight=(0.8, 1.2), load=(-0.1, 0.1))
    return SEROAISE().run(field, time_limit=None, iterations=1)


@pytest.mark.parametrize("delay", [0.0, 0.03, 0.1])
def test_simulation_is_that_of_the_code_written_out(delay):
    start = [0.8, -0.5, 0.4]
    wanted = digital_path(servo, servo_law, start, 0.1, delay, 20)[-1]
    assert simulate(servo_loop(delay=delay), start, 2.0) == pytest.approx(wanted, abs=2e-5)


@pytest.mark.parametrize("seed", range(4))
def test_secants_hold_every_change_within_the_ranges(seed):
    random = np.random.default_rng(seed)
    model = equations(
        "sin(x*y) + abs(z)*x", "tanh(x - z)^2/(3 + y)", "exp(y)*clip(4*x, -1, 1)"
    ).model
    anchor, form = random.uniform(-0.4, 0.4, 3), 0.05 * random.normal(size=(3, 3))
    anchors = model.argument_bounds(Interval.of(anchor))
    found = secants(model, anchors, Interval.of(form), lambda _, __, each: total_size(each), 1)
    places = np.clip(random.normal(size=(500, 3)), -1, 1)
    changes = model(anchor + places @ form) - model(anchor[None])
    errors = np.abs(changes - places @ found.outputs.mid[:3])
    assert (errors <= total_size(found.outputs[3:]) + 1e-12).all()
    assert (errors.max(axis=0) > 0.02 * total_size(found.outputs[3:])).all()


@pytest.mark.parametrize(("delay", "layers"), [(0.03, 1), (0.03, 4), (0.1, 4)])
def test_a_tube_holds_every_late_and_noisy_solution(delay, layers):
    field, random = servo_loop(delay=delay, noise=0.01, load=(0.19, 0.21)), np.random.default_rng(0)
    box = np.array([[0.6, -0.1, 0.3, 0.2, 0, 0]] * 2) + np.outer([-1, 1], [0.01] * 4 + [1e-6] * 2)
    box[:, 3] = 0.19, 0.21
    tree = replace(CellTree.bare(box, 1.0, np.eye(6), np.ones(6)), layer_count=layers)
    nowhere = LandingSet.of_polytope(field, np.array([[0.0, 0.0, 0.0, -1.0]]))
    problem, outcome = reach_problem(field, nowhere, (), tree), np.zeros(1, int)
    workspaces, steps = Workspaces.of(problem), np.zeros(8 * len(field.hold.durations), np.uint8)
    tubes = replay.Tubes.of([0], [len(steps)], steps)
    replay.replay_kernel(problem, tree.nodes(), tubes, workspaces, outcome)
    assert outcome[0] == replay.NOT_LANDED
    end = workspaces.system.reach_sets[0]
    for turn in range(8):
        start = np.where(random.random(4) < 0.5, box[0, :4], box[1, :4])
        noises = np.full(8, (-1) ** turn) if turn < 4 else random.choice([-1, 1], 8)
        plant = partial(servo, load=start[3])
        true = digital_path(plant, servo_law, start[:3], 0.1, delay, 8, (0.01 * noises).item)[-1]
        place = np.sign(start - box.mean(axis=0)[:4])
        error = true - end.center[:3] - place @ end.generators[:4, :3]
        assert error @ np.linalg.solve(end.ellipsoid[:3, :3], error) <= 1
    assert np.sqrt(end.ellipsoid[0, 0]) < 0.02


def test_the_funnel_falls_along_true_solutions(late):
    core, random = late.core, np.random.default_rng(0)
    frame = core.funnels[0][0].frames[-1]
    # Before a sample the acting value counts for nothing, so V is taken at its least over that.
    shape = np.linalg.inv(frame.T @ frame)[np.ix_([0, 1, 2, 4], [0, 1, 2, 4])]
    for load in (0.1, 0.3):
        start = [0, 0, load] + 0.1 * random.normal(size=3)
        path = digital_path(partial(servo, load=load), servo_law, start, 0.1, 0.05, 12)[::2]
        held = [servo_law(x, 0.0)[1] for x in path[:-1]]
        offsets = np.column_stack([path[1:], held]) - [0, 0, load, load]
        values = np.einsum("ka,ak->k", offsets, np.linalg.solve(shape, offsets.T))
        assert (np.diff(values[values < 1]) < 0).all() and (values < 1).sum() > 6


def test_a_longer_delay_or_a_wider_range_is_refused(late):
    assert "sampling differs" in mismatch(late, Problem("", servo_loop(delay=0.06)))
    assert not restated(late.core, servo_loop(0.5, 0.45)).check()
    assert not restated(late.core, servo_loop(load=(0.1, 2.1))).check()
    assert "updated once in 0.1" in late.claim and "acting 0.05 late" in late.claim


def test_the_delay_that_makes_a_loop_unstable_is_named():
    with pytest.raises(NotCertifiedError, match=r"the delay of 0\.4 makes .* a delay of 0\.2"):
        Reach().run(servo_loop(0.4, 0.4))


def test_under_a_delay_a_tube_lands_in_no_cell_and_takes_a_period(late):
    box = np.array(late.tree.box)
    box[:, :3] = np.outer([-1e-3, 1e-3], np.ones(3)) + np.array([0, 0, 0.2])
    still = CellTree.bare(box, 1.0, late.tree.metric, late.tree.scale)
    assert Basin(late.core, replace(still, ranks=np.array([0]))).check().condition == "landing"
    tube = {"counts": np.array([2]), "steps": np.zeros(2, np.uint8), "ranks": np.array([0])}
    assert Basin(late.core, replace(still, **tube)).check()
    trap = Trap(late.field, cube(3), cube(3, 0.5), replace(still, **tube))
    assert "delay" in trap.check().detail
    assert not late.core.contains([0, 0, 0.2])


@pytest.mark.parametrize("part", ["ranges", "multipliers", "rate", "frames", "law"])
def test_a_forged_funnel_is_refused(noisy, part):
    (funnel, *others), plant = noisy.core.funnels[0], noisy.core.funnels[0][0].plant
    forged = {
        "ranges": lambda: replace(funnel, plant=replace(plant, ranges=plant.ranges / 4)),
        "multipliers": lambda: replace(
            funnel, law=replace(funnel.law, multipliers=0 * funnel.law.multipliers)
        ),
        "rate": lambda: replace(funnel, plant=replace(plant, rate=50 * plant.rate)),
        "frames": lambda: replace(funnel, frames=funnel.frames / 3),
        "law": lambda: replace(funnel, law=None),
    }[part]()
    assert not replace(noisy.core, funnels=((forged, *others),) * len(noisy.core.funnels)).check()


def test_a_level_that_overflows_is_no_level(noisy):
    (funnel, *others), law = noisy.core.funnels[0], noisy.core.funnels[0][0].law
    forged = replace(funnel, law=replace(law, rate=5e-324, multipliers=1e7 * law.multipliers))
    assert not replace(noisy.core, funnels=((forged, *others),) * len(noisy.core.funnels)).check()


@pytest.mark.parametrize("channels", [[-(2**63), 2**63 - 1], [1, 0], [0, 0], [99]])
def test_channels_must_be_units_in_order(noisy, channels):
    with pytest.raises(InputError, match="channels"):
        replace(noisy.core.funnels[0][0].law, channels=np.array(channels))


@pytest.mark.parametrize("parts", [({"load"},), ("load",), ((), 1), ((0,),)])
def test_a_relaxation_takes_nothing_that_could_change_later(parts):
    with pytest.raises(InputError, match="tuple of names"):
        Relaxation(*parts)


def test_a_polytope_is_no_proof_under_parameters():
    field = Field.from_equations(["x"], ["p*x"], cube(1), parameters={"p": (-3, 1)})
    hints = np.ones(1), np.full(2, 0.5), np.zeros((0, 1), int)
    gauge = Gauge(np.array([[2.0], [-2.0]]), np.zeros(1), *hints, 1.0, -1.0, apex=0.1)
    assert BarrierFunction(field.nominal, gauge).check()
    assert "only a polynomial" in BarrierFunction(field, gauge).check().detail


def test_an_angle_in_software_is_not_smoothed():
    field = Field.from_equations(
        ["phase", "x"],
        ["0", "sin(phase) - x"],
        Cell.box([-np.pi, -2], [np.pi, 2]),
        angles=["phase"],
        sampling={"period": 0.01, "held": [], "updates": {"phase": "phase - 0.01*x"}},
    )
    with pytest.raises(InputError, match="angle in software"):
        Relaxation(is_smoothed=True).of(field)


def test_noise_in_a_very_fast_loop_is_bounded_on_the_smoothed_loop():
    field = servo_loop(1e-5, 5e-6, noise=0.05)
    core = Reach().run(field, time_limit=None, iterations=0).core
    assert core.check() and core.funnels[0][0].law is None
    # A constant offset of the sensor moves x by as much.
    assert 0.05 < core.target.bounds[1][0] < 0.3
    assert not restated(core, servo_loop(0.05, 0.025, noise=0.05)).check()
    assert not restated(core, servo_loop(1e-5, 5e-6, noise=0.1)).check()
    assert not replace(core, target=None).check()


def test_a_smoothed_core_leaves_room_for_the_step_of_a_state_in_software():
    smooth, rest = Relaxation(is_smoothed=True).of(servo_loop(0.01, 0.005)), np.array([0, 0, 0.2])
    parts = parts_of(smooth, (), rest)
    equilibria = equilibria_of(parts, Interval.of(rest[2:]), rest, np.zeros((3, 1)))
    box = equilibria.heights(np.eye(3, parts.loop.plant.dimension + 1))
    # At the edge of the domain, one sample moves z by 0.01 times 3. No sample moves x or v.
    assert box.radius == pytest.approx([0, 0, 0.03], abs=1e-4)


def test_the_computed_bound_holds_the_worst_noise_and_little_more(noisy):
    def path(noises):
        plant = partial(servo, load=0.2)
        return digital_path(plant, servo_law, [0, 0, 0.2], 0.1, 0.05, len(noises), noises.item)

    # In the linear range, the worst noise has the signs of the response to a pulse, backward.
    pulse = path(1e-4 * np.eye(1, 150)[0])[2::2]
    worst = [np.abs(path(0.01 * np.sign(pulse[::-1, k]))[:, k]).max() for k in (0, 1)]
    reach = noisy.target.bounds[1][:2]
    assert (worst < reach).all() and (reach < 3 * np.array(worst)).all()


def test_louder_noise_or_a_smaller_bound_is_refused(noisy):
    louder = servo_loop(noise=0.02)
    assert "signals differ" in mismatch(noisy, Problem("", louder))
    assert mismatch(noisy, Problem("", noisy.field)) is None
    assert not restated(noisy.core, louder).check()
    lower, upper = noisy.target.bounds
    smaller = Cell.box(lower, upper - [0.5 * upper[0], 0, 0])
    assert replace(noisy.core, target=smaller).check().condition == "target"
    assert not replace(noisy.core, target=None).check()


def test_fast_sampling_takes_no_step_for_each_period(fast):
    assert fast.core.relaxation.is_smoothed
    assert fast.tree.counts.max() < 3000
    assert not restated(fast, servo_loop(0.3, 0.3)).check()


def test_the_lags_bound_how_far_true_solutions_move():
    field = servo_loop(0.01, 0.01)
    law, lags = partial(servo_law, period=0.01), lags_of(field, 0.01)
    paths = [digital_path(servo, law, 0.9 * x, 0.01, 0.01, 3)[::2] for x in field.domain.vertices]
    moves = np.abs(np.diff(paths, axis=1)).max(axis=(0, 1))
    assert (moves < lags).all() and (lags < 3 * moves).all()


def test_a_smoothed_loop_has_the_sampled_one_among_its_solutions():
    field, random = servo_loop(0.01, 0.005, noise=0.01), np.random.default_rng(0)
    smooth = Relaxation(is_smoothed=True).of(field)
    x, (ahead, held, updated) = np.array([0.1, -0.2, 0.3]), 0.01 * random.uniform(-1, 1, (3, 3))
    values = np.r_[0.25, ahead[2], 0.0, held, 0.004, updated, -0.007]
    wanted = servo(x, servo_law(x + held, 0.004)[1], 0.0, load=0.25)
    wanted[2] = (servo_law(x + updated, -0.007, 0.01)[0] - x - updated)[2] / 0.01
    assert smooth.loop(x[None], values)[0] == pytest.approx(wanted)


def test_constants_past_the_room_of_a_tube_count_as_signals():
    names = [f"c{k}" for k in range(16)]
    field = Field.from_equations(
        ["x", "y"],
        ["y", f"({' + '.join(names)})*sin(x) + clip(-3*x - 3*y, -1.5, 1.5)"],
        cube(2, 3.0),
        parameters=dict.fromkeys(names, (0.06, 0.065)),
    )
    basin = proved(field, cube(2, 0.7))
    assert len(basin.core.relaxation.varying) == 4 and basin.core.counts.prod() == 1
    with pytest.raises(InputError, match="only parameters"):
        _ = replace(basin.core, relaxation=Relaxation(("y",))).followed_field


def test_the_equilibria_of_a_high_gain_loop_are_found_for_all_values_at_once():
    field = Field.from_equations(
        ["x", "a", "v", "w"],
        ["v", "w", "u", "3*m*sin(a) - 0.1*u"],
        Cell.box([-3, -0.7, -4, -6], [3, 0.7, 4, 6]),
        mass=[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, "2 + m", "0.3*m"], [0, 0, "0.3*m", "0.12*m"]],
        definitions={"u": "6*x + 110*(a + offset) + 12*v + 24*w"},
        parameters={"m": (2.9, 3.1), "offset": (-0.006, 0.006)},
    )
    # At rest the angle and the force are zero, so the position makes up for the offset.
    parts, tilt = parts_of(field, (), np.zeros(4)), np.outer([-110 / 6, 0, 0, 0], [0, 1])
    found = equilibria_of(parts, Interval.between(*field.further_ranges), np.zeros(4), tilt)
    assert found.heights(np.eye(4, 7)).radius == pytest.approx([0.11, 0, 0, 0], abs=1e-6)


def test_the_equilibria_of_two_tanks_with_a_slow_drain_are_found_for_all_values_at_once():
    field = Field.from_equations(
        ["x", "y"],
        ["-0.01*x - flow", "-0.01*y + flow"],
        cube(2),
        definitions={"flow": "x - y + x^2 - pump"},
        parameters={"pump": (-0.3, 0.3)},
    )
    parts, tilt = parts_of(field, (), np.zeros(2)), np.array([[0.5], [-0.5]])
    found = equilibria_of(parts, Interval.between(*field.further_ranges), np.zeros(2), tilt)
    # At rest y = -x, and so x^2 + 2.01 x is the pump's value.
    least, most = (np.roots([1, 2.01, -pump]).max() for pump in (-0.3, 0.3))
    box = found.heights(np.eye(1, 4))
    assert 1.1 * least < box.lower[0] <= least and most <= box.upper[0] < 1.3 * most


def test_tubes_bear_errors_that_die_away_in_twelve_states():
    problem = load_example("mass-chain")
    assert len(proved(problem.field, problem.required).tree.claimed) < 10


def test_a_robust_region_keeps_its_solutions_and_they_converge(region):
    assert isinstance(region, RobustRegion) and region.check()
    assert region.volume > 2 * region.core.volumes.max()
    for start, (weight, load) in zip(
        rim_points(region, 4), [(1.2, 0.1), (0.8, -0.1)] * 2, strict=True
    ):
        path = digital_path(
            lambda x, u, d, weight=weight, load=load: swing(x, torque(x), weight, load),
            lambda x, d: (x, 0.0),
            start,
            0.4,
            0.2,
            50,
        )
        assert region.contains(path).all()
        assert np.abs(swing(path[-1], torque(path[-1]), weight, load)).max() < 1e-3


def test_a_region_is_refused_for_a_wider_range_or_without_its_basin(region):
    barrier = BarrierFunction(region.field, region.function)
    assert barrier.check()
    assert not restated(barrier, pendulum_loop(weight=(0.8, 1.8), load=(-0.1, 0.1))).check()
    assert "equilibrium" in replace(barrier, equilibrium=np.zeros(2)).check().detail
    speck = replace(region.basin, required=cube(2, 1e-3))
    assert replace(region, basin=speck).check().condition == "approach"
    whole = replace(region.basin, required=cube(2, 2.9))
    assert replace(region, basin=whole).check().condition == "coverage"


def test_an_invariant_set_withstands_the_worst_signal():
    # The set |x| <= r is invariant just if r is from 0.1127 to 0.8873.
    field = Field.from_equations(["x"], ["-x + x*abs(x) + d"], cube(1), signals={"d": (-0.1, 0.1)})
    found = IISE().run(field, time_limit=None, iterations=1)
    assert 1.3 < found.volume < 2 * 0.8873 + 3 * found.volume_error
    louder = Field.from_equations(["x"], ["-x + x*abs(x) + d"], cube(1), signals={"d": (-0.3, 0.3)})
    assert not restated(found, louder).check()


@pytest.mark.parametrize("name", ["late", "noisy", "fast", "region"])
def test_a_file_keeps_the_claim(request, tmp_path, name):
    certified = request.getfixturevalue(name)
    certified.save(tmp_path / "saved")
    loaded = load_certificate(tmp_path / "saved")
    assert loaded.check() and loaded.claim == certified.claim
    assert mismatch(loaded, Problem("", certified.field)) is None
