"""Basins under holds, parameters and targets, against SciPy from their outermost points."""

import json
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from holding import held_path, pendulum_loop, rim_points, swing, torque
from scipy.integrate import solve_ivp
from systems import cube, equations

import pwageom
from pwageom import Cell, Field, InputError, NotCertifiedError, closed_loop, load_problem
from pwageom.files.problem import describe_field
from solvers import IISE, SEROAISE, Reach, Search, SimulatedBasin
from solvers.cli import main

LOOPS = sorted((Path(pwageom.__file__).parent / "examples" / "loops").glob("*.toml"))
TARGET = cube(2, 0.3)


def certified(field, iterations=3, unsafe=(), **options):
    basin = Reach().avoiding(unsafe).run(field, time_limit=None, iterations=iterations, **options)
    assert basin.check()
    return basin


def share(basin):
    return basin.volume / SimulatedBasin.of(basin).volume(basin, 1000)


def test_a_held_loop_converges_and_keeps_clear_between_samples():
    obstacle = Cell.box([0.5, -0.8], [0.55, -0.3])
    basin = certified(pendulum_loop(0.4), 4, [obstacle])
    assert share(basin) > 0.7
    points = cube(2, 1.2).sample(60, seed=0)
    for start in [*rim_points(basin), *points[basin.contains(points)]]:
        path = held_path(swing, torque, start, 0.4, 40, looks=20)
        assert basin.field.domain.contains(path).all()
        assert not obstacle.contains(path).any()
        assert np.abs(path[-1]).max() < 1e-2


def test_each_value_converges_to_its_own_equilibrium_in_the_box():
    basin = certified(pendulum_loop(0.1, weight=(0.8, 1.2), load=(0.0, 0.4)))
    assert share(basin) > 0.7
    random, (lower, upper) = np.random.default_rng(0), basin.core.equilibria
    for start in rim_points(basin):
        weight, load = np.clip(random.normal([1.0, 0.2], 0.4), [0.8, 0.0], [1.2, 0.4])
        path = held_path(partial(swing, weight=weight, load=load), torque, start, 0.1, 200, looks=1)
        assert basin.field.domain.contains(path).all()
        assert ((lower - 1e-4 <= path[-1]) & (path[-1] <= upper + 1e-4)).all()


def test_a_held_uncertain_and_disturbed_loop_ends_in_its_target():
    field = pendulum_loop(0.1, weight=(0.8, 1.2)).with_disturbance([0, -0.1], [0, 0.1])
    basin, random = certified(field, target=TARGET), np.random.default_rng(0)
    assert share(basin) > 0.6
    for start in rim_points(basin):
        dwell, weight = random.choice([1, 10, 200]), random.choice([0.8, 1.2])
        pushes = np.outer(random.choice([-0.1, 0.1], 200).repeat(dwell)[:200], [0, 1])
        path = held_path(partial(swing, weight=weight), torque, start, 0.1, 200, pushes, looks=2)
        assert field.domain.contains(path).all()
        assert TARGET.contains(path[-100:]).all()


def test_explicit_mpc_is_held_on_the_continuous_plant():
    pytest.importorskip("ppopt")
    from mpc import solved_mpc

    sampled = np.array([[1, 0.5], [0, 1]]), np.array([[0.125], [0.5]])
    law = pwageom.from_ppopt(solved_mpc(*sampled, 2, 3, 1), inputs=1)
    basin = certified(closed_loop(([[0, 1], [0, 0]], [0, 1]), law, cube(2, 3.5), period=0.5))
    assert basin.volume > 0.7 * law.partition.volume
    for start in rim_points(basin):
        path = held_path(lambda x, u: np.append(x[1], u), law, start, 0.5, 40)
        assert np.abs(path[-1]).max() < 1e-3


@pytest.mark.parametrize(
    ("rows", "function", "half", "target"),
    [
        (["-x^3"], lambda x: -(x**3), 2.0, cube(1, 0.2)),
        (
            ["y", "(1 - x^2)*y - x"],
            lambda x: [x[1], (1 - x[0] ** 2) * x[1] - x[0]],
            5.0,
            cube(2, 3.1),
        ),
        (
            ["y", "-x - y - 0.1*sign(y)"],
            lambda x: [x[1], -x[0] - x[1] - 0.1 * np.tanh(1e3 * x[1])],
            2.0,
            cube(2, 0.4),
        ),
    ],
    ids=["slow", "cycle", "friction"],
)
def test_a_target_takes_what_has_no_fast_equilibrium(rows, function, half, target):
    field = equations(*rows, half=half)
    with pytest.raises(NotCertifiedError, match="target"):
        Reach().run(field, time_limit=None, iterations=1)
    basin = certified(field, target=target)
    assert share(basin) > 0.8
    for start in rim_points(basin, 6):
        times = np.linspace(0, 40, 400)
        path = solve_ivp(lambda t, x: function(x), (0, 40), start, "LSODA", times, rtol=1e-8).y.T
        assert field.domain.contains(path).all()
        assert target.contains(path[-100:]).all()


def test_a_map_takes_parameters_and_a_disturbed_one_a_target():
    options = {"parameters": {"a": (0.2, 0.6)}, "time": "discrete"}
    field = Field.from_equations(["x"], ["a*x + x^3"], cube(1), **options)
    # The basin ends where 0.6 + x^2 is one.
    assert 0.95 < certified(field, 5).volume / (2 * 0.4**0.5) < 1.01
    pushed = certified(field.with_disturbance([-0.05], [0.05]), 5, target=cube(1, 0.25))
    edge = np.roots([1, 0, -0.4, 0.05]).max()
    assert pushed.contains([0.9 * edge]) and not pushed.contains([1.001 * edge])


def test_a_held_angle_goes_round():
    field = Field.from_equations(
        ["x", "y"],
        ["y", "u - 0.5*y"],
        Cell.box([0, -6], [2 * np.pi, 6]),
        definitions={"u": "-sin(x)"},
        angles=["x"],
        sampling={"period": 0.1, "held": ["u"]},
    )
    assert certified(field).contains([[0.0, 4.0], [-20.0, 0.0]]).all()


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (pendulum_loop(1.0), r"period of 1 makes .* unstable"),
        (pendulum_loop(weight=(1, 3.2)), r"unstable for weight = 3\.2"),
        (pendulum_loop(0.75, weight=(0, 1)), r"period of 0\.75 .* unstable for weight = "),
        (pendulum_loop(load=(-3, 3)), "for load = "),
        (pendulum_loop(weight=(3, 5)), "for weight = 4"),
    ],
)
def test_an_unstable_loop_is_refused_with_the_reason(field, message):
    with pytest.raises(NotCertifiedError, match=message):
        Reach().run(field, time_limit=1)


def test_a_target_that_nothing_stays_in_is_refused():
    with pytest.raises(NotCertifiedError, match="no solution settles"):
        Reach().run(pendulum_loop().with_disturbance([0, -1], [0, 1]), target=cube(2, 0.1))
    with pytest.raises(InputError, match="outside the domain"):
        Reach().run(pendulum_loop(), target=Cell.box([4, 4], [5, 5]))


@pytest.mark.parametrize("method", [SEROAISE(), IISE(), Search()])
def test_what_is_left_out_is_refused_by_name(method):
    with pytest.raises(InputError, match="combined with .*sampling"):
        method.run(pendulum_loop(0.1, weight=(0.8, 1.2)))


def test_a_disturbance_is_told_of_targets():
    with pytest.raises(InputError, match="target"):
        Reach().run(pendulum_loop(0.1).with_disturbance([0, 0], [0, 0.1]))


@pytest.mark.parametrize("target", [None, TARGET])
def test_a_required_set_is_decided_for_every_value(target):
    field = pendulum_loop(0.1, weight=(0.8, 1.8))
    decide = partial(Reach().decide, field, time_limit=None, iterations=6, target=target)
    proved = decide(cube(2, 0.35))
    assert proved and proved.basin.check()
    failure = decide(Cell.box([1.1, -0.1], [1.2, 0.1])).counterexample
    assert "for weight = 1.8" in failure.reason


def test_the_commands_know_of_each_key(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    stated = describe_field(pendulum_loop(0.1, weight=(0.8, 1.2)))
    target = {"lower": [-0.3, -0.3], "upper": [0.3, 0.3]}
    Path("converging.json").write_text(json.dumps(stated))
    Path("aimed.json").write_text(json.dumps(stated | {"target": target}))
    for name, other in (("converging", "aimed"), ("aimed", "converging")):
        assert main(f"basin {name}.json --iterations 1 --out a --json".split()) == 0
        first = json.loads(capsys.readouterr().out)
        assert first["target"] == (target if name == "aimed" else None)
        assert main(["basin", "--resume", "a", "--iterations", "2", "--out", "a", "--json"]) == 0
        assert (
            1 >= json.loads(capsys.readouterr().out)["estimated_share"] > first["estimated_share"]
        )
        assert main(["check", "a", "--against", f"{name}.json"]) == 0
        assert main(["check", "a", "--against", f"{other}.json"]) == 1
        assert main(["plot", "a"]) == 0
        assert main(["roa", f"{name}.json"]) == main(["invariant", "--resume", "a"]) == 2
        capsys.readouterr()


@pytest.mark.parametrize("command", ["basin", "basin --require=-1:1", "roa"])
def test_the_commands_print_the_bound_under_a_signal(tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    # A constant push holds the speed at 0.1, and no push takes it further.
    pushed = {"signals": {"push": (-0.2, 0.2)}}
    field = Field.from_equations(["speed"], ["push - 2*speed"], cube(1, 2.0), **pushed)
    Path("pushed.json").write_text(json.dumps(describe_field(field)))
    arguments = [*command.split(), "pushed.json", "--iterations", "2"]
    assert main(arguments) == 0
    printed = re.search(r"Bound: +speed from (\S+) to (\S+)\n", capsys.readouterr().out)
    lower, upper = map(float, printed.groups())
    assert -0.12 < lower < -0.1 and 0.1 < upper < 0.12
    assert main([*arguments, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["target"] == {"lower": [lower], "upper": [upper]}


@pytest.mark.parametrize("path", LOOPS, ids=lambda path: path.stem)
def test_a_built_in_loop_gets_a_core(path):
    problem = load_problem(path)
    assert certified(problem.field, 0, problem.unsafe, target=problem.target).volume > 0
