"""Answers and messages that must be true, and results that must not be lost."""

import itertools
import json
import os
import pickle
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from systems import cube, equations

from certificates import load_certificate, mismatch
from pwageom import Cell, Field, InputError, NotCertifiedError, Problem, converges, load_example
from pwageom.deadlines import OutOfTime, deadline
from solvers import IISE, SEROAISE, Budget, EllipsoidGrowth, Reach, SimulatedBasin
from solvers.aims.counterexample import counterexample_among
from solvers.cli import main
from solvers.cli.saving import kept_current
from solvers.cli.terminal import volume_text

ROUND = SEROAISE(IISE(growth=EllipsoidGrowth()))
SERVO = equations("y", "10*(clip(-5*x, -0.1, 0.1) - y)", domain=Cell.box([-100, -2], [100, 2]))


def pendulum(half=3.0, **keys):
    torque = {"u": "clip(-3*a - 3*v, -1.5, 1.5)"}
    rows = ["v", "sin(a) + u"]
    return Field.from_equations(["a", "v"], rows, cube(2, half), definitions=torque, **keys)


@pytest.mark.parametrize(
    ("field", "start", "duration"),
    [
        (SERVO, [50, 1], 600),
        (equations("y", "-x - clip(y, -0.002, 0.002)", half=3.0), [2, 0], 2000),
        (equations("-x*exp(-x^2)", "-y", half=6.0), [3, 0], 1000),
    ],
)
def test_a_slow_solution_is_no_counterexample(field, start, duration):
    end = solve_ivp(lambda _, x: field(x), (0, duration), start, "LSODA", rtol=1e-7).y[:, -1]
    assert np.abs(end).max() < 1e-4
    basin = SimulatedBasin(field, np.zeros(2))
    assert counterexample_among(basin, np.array([start], float)) is None
    assert converges(field, start, [0, 0])


def test_a_speed_limit_leaves_the_simulated_basin_whole():
    points = Cell.box([-90, -1], [90, 1]).sample(50, seed=0)
    assert SimulatedBasin(SERVO, np.zeros(2)).contains(points).all()
    assert SimulatedBasin(SERVO, target=Cell.box([-1, -1], [1, 1])).contains(points).all()


def test_a_short_period_leaves_the_simulated_basin_as_it_is():
    points, fast = cube(2, 3.0).sample(40, seed=0), pendulum(sampling={"period": 1e-5, "held": "u"})
    expected = converges(pendulum(), points, [0, 0])
    assert (SimulatedBasin(fast, np.zeros(2)).contains(points) == expected).all()


STICKING = equations("y", "-x - y - (x > 1)*2*sign(y)", half=3.0)
CREEPING = equations("-x + 1.001*relu(x - 0.001) + 0.01*(x > 1)", half=90.0)
LORENZ = equations("10*(y - x)", "x*(28 - z) - y", "x*y - 8/3*z", half=60.0)


@pytest.mark.parametrize(
    ("basin", "start", "reason"),
    [
        (SimulatedBasin(STICKING, np.zeros(2)), [1.5, 0.1], "no nearer"),
        (SimulatedBasin(CREEPING, np.zeros(1)), [1.5], "leaves"),
        (SimulatedBasin(LORENZ, target=cube(3, 5.0)), [1, 1, 1], "no nearer"),
    ],
)
def test_sticking_creeping_away_and_chaos_are_counterexamples(basin, start, reason):
    assert reason in counterexample_among(basin, np.array([start], float)).reason


def test_an_invariant_set_does_not_answer_a_required_set(pendulum_roa):
    problem = Problem("", pendulum_roa.field, required=cube(2, 0.1))
    assert mismatch(pendulum_roa, problem) is None
    assert "does not claim convergence" in mismatch(pendulum_roa.barrier, problem)


@pytest.mark.parametrize(
    "keys",
    [
        {"definitions": {"u": "0.2*sign(x)"}, "parameters": {"p": (0.95, 1.05)}},
        {"definitions": {"u": "0.2*sign(x)", "p": 1}, "sampling": {"period": 0.1, "held": "u"}},
    ],
)
def test_a_named_equilibrium_on_a_jump_is_not_swapped(keys):
    field = Field.from_equations(["x"], ["p*(x - x^3) + 0.05 - u"], cube(1, 2.0), **keys)
    with pytest.raises(NotCertifiedError, match=r"\[0.0\] lies on a jump.*target"):
        Reach().run(field, equilibrium=[0.1], time_limit=None, iterations=1)
    other = Reach().run(field, equilibrium=[-0.84], time_limit=None, iterations=1)
    assert "equilibria differ" in mismatch(other, Problem("", field, np.zeros(1)))


def test_equilibria_among_many_jumps():
    jumps = "".join(f" + 0.01*sign(x - {0.3 * k:.1f})" for k in range(1, 9))
    field = equations("y", f"-y - x{jumps}", half=3.0)
    assert field.stable_equilibrium() == pytest.approx([-0.08, 0])
    # Filippov's mix of the two sides is zero on the plane. With a sign of 0 it would not be.
    curved = equations("-x + 0.1 - exp(sign(x)) + 1.5*sign(x)^2")
    assert curved.stable_equilibrium() == pytest.approx([0])


def test_a_core_that_is_wider_than_a_turn_counts_once():
    field = Field.from_equations(
        ["a", "b"],
        ["k*sin(a)", "k*sin(b)"],
        cube(2, np.pi),
        angles=["a", "b"],
        time="discrete",
        parameters={"k": (0.09, 0.1)},
    )
    core = Reach().run(field, time_limit=None, iterations=1).core
    for radius in (3.5, 4.0):
        frames = np.zeros(core.frames.shape) + np.eye(2, 3) / radius
        disc = replace(core, frames=frames, centers=0 * core.centers)
        caps = radius**2 * np.arccos(np.pi / radius) - np.pi * np.sqrt(radius**2 - np.pi**2)
        assert disc.volume == pytest.approx(np.pi * radius**2 - 4 * caps, abs=4 * disc.volume_error)


def test_a_core_without_a_margin_is_no_bad_input(monkeypatch):
    monkeypatch.setattr("solvers.contraction.search._MOST_PATCHES", 1)
    rows = ["v", "0.01*k - k^2*x - 0.1*v"]
    field = Field.from_equations(["x", "v"], rows, cube(2, 3.0), parameters={"k": (0.5, 2)})
    with pytest.raises(NotCertifiedError, match="proved to contract"):
        Reach().run(field, time_limit=None, iterations=1)


@pytest.mark.parametrize("gain", [5e4, 5e5])
def test_poles_that_are_far_apart_get_an_ellipsoid(gain):
    fast = f"-{gain}*(x^3 - 3 + y)"
    field = equations(fast, f"{fast} - 2*y", domain=Cell.box([1, -1], [2, 1]))
    roa = ROUND.run(field, equilibrium=[1.4, 0], time_limit=None, iterations=2)
    assert roa.check() and roa.volume > 0.2
    assert roa.equilibrium == pytest.approx([3 ** (1 / 3), 0])
    shifted = replace(roa.lyapunov, equilibrium=roa.equilibrium + 1e-5)
    assert not replace(roa, lyapunov=shifted).check()


@pytest.mark.parametrize(
    ("field", "cause"),
    [
        (equations("2*y - 4*x^2", "2*x^2 - y", domain=Cell.box([0, 0], [2, 5])), r"x \+ 2\*y is c"),
        (equations("z", "w", "1 - sin(x - y) - z", "sin(x - y) - w^3"), "shift of x, y.*must go"),
        (equations("x - 2e-9", domain=Cell.box([0], [5e-9])), r"\[2e-09\] is unstable"),
        (equations("-x/max(hypot(x, y), 0.5)", "-y"), "root is zero"),
        (pendulum(1e9), "smaller domain"),
        (pendulum(sampling={"period": 1000, "held": "u"}), "period of 1000 makes.* 0.6"),
    ],
)
def test_a_refusal_names_the_cause(field, cause):
    with pytest.raises(NotCertifiedError, match=cause):
        Reach().run(field, time_limit=None, iterations=0)


def test_a_volume_has_the_digits_of_its_error():
    assert volume_text(0.424303, 0.3612) == "0.42 +/- 0.36 (sampled)"
    assert volume_text(123456.7, 2345.0) == "123500 +/- 2300 (sampled)"
    assert volume_text(0.424303, 0.0) == "0.424303"


@pytest.mark.parametrize(
    "search",
    [
        lambda: SEROAISE().run(pendulum(), time_limit=None, iterations=2),
        lambda: Reach().run(load_example("sampled-pendulum").field, time_limit=None, iterations=1),
        lambda: Reach().run(pendulum(parameters={"k": (1, 2)}), time_limit=None, iterations=1),
        lambda: Reach().run(pendulum(), target=cube(2, 0.5), time_limit=None, iterations=1),
        lambda: Reach().decide(pendulum(), cube(2, 0.1), time_limit=None, iterations=2),
    ],
)
def test_a_result_survives_pickling(search):
    copy = pickle.loads(pickle.dumps(search()))
    assert getattr(copy, "basin", copy).check()


def test_a_deadline_ends_a_walk_through_a_circuit():
    field, looks = pendulum(), itertools.count()
    with pytest.raises(OutOfTime), deadline(lambda: next(looks) > 0):
        field([1, 2])
    assert field([0, 0]).tolist() == [0, 0]


def test_an_overdue_search_ends_with_what_it_has(monkeypatch, pendulum_roa):
    found = []
    monkeypatch.setattr(Budget, "elapsed", property(lambda _: 1e3 * bool(found)))
    assert SEROAISE().run(pendulum(), progress=found.append).volume == found[-1].volume
    with pytest.raises(NotCertifiedError, match="time ran out"):
        SEROAISE().run(pendulum())
    resumed = SEROAISE().run(pendulum_roa.field, start=pendulum_roa)
    assert resumed.volume == pytest.approx(pendulum_roa.volume)


def test_a_set_is_saved_while_the_search_goes_on(tmp_path, pendulum_roa):
    path = tmp_path / "run.cert"
    with kept_current(str(path), "so far") as save:
        save(pendulum_roa)
        while not path.exists():
            time.sleep(0.05)
        assert load_certificate(path).name == "so far" and load_certificate(path).check()


def test_a_folder_is_not_written_as_a_file(tmp_path, pendulum_roa):
    with pytest.raises(InputError, match="folder"):
        pendulum_roa.save(f"{tmp_path}/results/")
    assert main(["roa", "--example", "pendulum", "--out", f"{tmp_path}/results/"]) == 2
    assert not list(tmp_path.iterdir())


def command(*arguments, **options):
    line = [sys.executable, "-m", "solvers.cli", *map(str, arguments)]
    return subprocess.run(line, stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no full device")
def test_a_full_output_is_named(tmp_path, pendulum_roa):
    pendulum_roa.save(tmp_path / "saved.cert")
    with open("/dev/full", "w") as full:
        done = command("check", tmp_path / "saved.cert", "--json", stdout=full)
    assert done.returncode == 2
    assert done.stderr == "pwageom: cannot write the output: No space left on device\n"


def test_numba_without_its_compiler_is_named():
    options = {"env": os.environ | {"NUMBA_DISABLE_JIT": "1"}, "stdout": subprocess.PIPE}
    done = command("basin", "--example", "pendulum", "--json", **options)
    assert done.returncode == 2
    assert "NUMBA_DISABLE_JIT" in json.loads(done.stdout)["reason"]
