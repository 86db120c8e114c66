"""`Search` for types of a user's own and for the two that ship, against simulation."""

import math
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from systems import chain, cube, equations, members, pendulum, trajectories

from certificates import (
    Certificate,
    Condition,
    ExponentialDecay,
    LyapunovFunction,
    PolynomialFunction,
    ReachAvoid,
    Safety,
    Within,
    change,
    load_certificate,
    mismatch,
    rate,
    value,
)
from pwageom import (
    Cell,
    Field,
    InputError,
    NodalFunction,
    NotCertifiedError,
    Piece,
    Problem,
    PWAField,
    to_shapely,
)
from solvers import IISE, EllipsoidGrowth, LongestEdgeRefiner, Search
from solvers.cli import main

WELLS = equations("y", "x - x^3 - y", half=2.0)
ARRIVAL = {"start": Cell.box([0.5, -0.1], [0.6, 0.1]), "goal": Cell.box([0.8, -0.2], [1.2, 0.2])}


def found(claim, field, **parts):
    return Search(partial(claim, **parts)).run(field, time_limit=None)


def assert_reaches_and_avoids(proof, paths):
    """Up to its first state in the goal, each path is in the set and in no unsafe cell."""
    has_arrived = proof.goal.contains(paths).cumsum(axis=0) > 0
    assert has_arrived[-1].all()
    assert proof.contains(paths[~has_arrived]).all()
    assert not any(cell.contains(paths[~has_arrived]).any() for cell in proof.unsafe)


def starts_of(proof):
    return np.vstack([proof.start.vertices, members(proof, 1000)[:100]])


def test_a_set_leaves_out_a_saddle_and_another_well(tmp_path):
    proof = found(ReachAvoid, WELLS, **ARRIVAL)
    assert_reaches_and_avoids(proof, trajectories(WELLS, starts_of(proof), 20.0, 0.02))
    assert to_shapely(proof).area == pytest.approx(proof.volume, rel=0.1)
    proof.save(tmp_path / "reach.cert")
    assert load_certificate(tmp_path / "reach.cert").claim == proof.claim
    assert main(["check", str(tmp_path / "reach.cert")]) == 0
    far = (Cell.box([-2, -2], [-1.9, -1.9]),)
    assert "for all time" in mismatch(replace(proof, unsafe=far), Problem("", WELLS, unsafe=far))


def test_reach_avoid_in_five_states():
    field, wall = chain(5), Cell.box([0.8, -1, -1, -1, -1], [1] * 5)
    proof = found(ReachAvoid, field, start=cube(5, 0.03), goal=cube(5, 0.02), unsafe=(wall,))
    assert isinstance(proof.function, PolynomialFunction)
    assert_reaches_and_avoids(proof, trajectories(field, starts_of(proof), 20.0, 0.02))


def test_a_goal_at_a_wall_with_no_equilibrium_and_a_disturbance():
    calm = equations("1", "-y + 0.5*sin(2*x)", domain=Cell.box([0, -2], [6, 2]))
    cells = {"start": Cell.box([0, -0.5], [0.5, 0.5]), "goal": Cell.box([5.5, -1], [6, 1])}
    field = calm.with_disturbance([0, -0.1], [0, 0.1])
    proof = found(ReachAvoid, field, unsafe=(Cell.box([2.5, 0.9], [3.5, 2]),), **cells)
    assert "disturbance of dx/dt from [0.0, -0.1] to [0.0, 0.1]" in proof.claim
    for push in field.disturbance:
        paths = trajectories(lambda x, push=push: calm(x) + push, starts_of(proof), 6.0)
        assert_reaches_and_avoids(proof, paths)


def test_reach_avoid_for_a_map_in_pieces():
    turn = np.array([[0.6, 0.5], [-0.5, 0.6]])
    pieces = [Piece([[1, 0]], [0], turn, [0, 0]), Piece([[-1, 0]], [0], 0.8 * turn, [0, 0])]
    field = PWAField.from_pieces(pieces, cube(2), time="discrete")
    proof = found(ReachAvoid, field, start=Cell.box([0.4, 0], [0.6, 0.2]), goal=cube(2, 0.1))
    paths = [starts_of(proof)]
    for _ in range(30):
        paths.append(field(paths[-1]))
    assert_reaches_and_avoids(proof, np.array(paths))


def test_safety_holds_while_every_solution_leaves_the_domain():
    field = equations("exp(-x) + y - 1", "-sin(x)^2", half=2.0)
    start, unsafe = Cell.box([-0.8, 0.2], [-0.2, 0.8]), Cell.box([0.45, -0.95], [0.95, -0.45])
    proof = found(Safety, field, start=start, unsafe=(unsafe,))
    paths = trajectories(lambda x: field(np.clip(x, -3, 3)), starts_of(proof), 15.0, 0.02)
    has_left = (~field.domain.contains(paths)).cumsum(axis=0) > 0
    assert has_left.any()
    assert proof.contains(paths[~has_left]).all()
    assert not unsafe.contains(paths[~has_left]).any()


def test_a_false_claim_names_the_condition_that_fails():
    line = Field.from_equations(["x"], ["x/2"], cube(1), time="discrete")
    cells = {"start": Cell.box([0.7], [0.9]), "unsafe": (Cell.box([0.35], [0.45]),)}
    with pytest.raises(NotCertifiedError, match=r"no safety certificate.*the condition"):
        found(Safety, line, **cells)
    with pytest.raises(InputError, match="in the domain"):
        found(Safety, line, start=Cell.box([0.5], [1.5]))


def test_a_lyapunov_function_in_six_states_and_one_within_an_ellipsoid():
    field = equations("-x + y*z", "-y + z", "-z + w", "-w + p*x", "-p + q", "-q - x", half=0.5)
    V = Search().run(field, time_limit=None).function
    paths = trajectories(field, cube(6, 0.1).sample(50, seed=0), 1.0, 0.1)
    assert (np.diff(V(paths), axis=0) < 0).all()
    ellipsoid = IISE(growth=EllipsoidGrowth()).run(pendulum(), time_limit=None, iterations=1)
    assert found(LyapunovFunction, ellipsoid.field, within=ellipsoid.function).check()


@dataclass(frozen=True, eq=False, repr=False)
class Passage(Certificate, minimise="duration"):
    zone: Cell
    duration: float

    def conditions(self):
        clock, zone = self.function, Within(self.zone)
        motion = change if self.field.time.is_discrete else rate
        yield Condition("runs down", motion(clock) < -1, zone)
        yield Condition("starts low", value(clock) < self.duration, zone)
        yield Condition("stays positive", value(clock) > 0, zone)


def test_a_time_is_made_small():
    """x falls from 0.8 to 0.1 in log(8) seconds."""
    claim = partial(Passage, zone=Cell.box([0.1], [0.8]), duration=50.0)
    search = Search(claim, max_rounds=2)
    assert math.log(8) < search.run(equations("-x"), time_limit=None).duration < 1.1 * math.log(8)
    with pytest.raises(NotCertifiedError):
        replace(search, claim=partial(claim, duration=2.0)).run(equations("-x"), time_limit=None)


def test_a_rate_is_made_large():
    """A quadratic falls at twice the rate of the poles, and no faster."""

    @dataclass(frozen=True, eq=False, repr=False)
    class Fastest(ExponentialDecay, maximise="decay_rate"):
        pass

    field = equations("-x + 2*y", "-2*x - y")
    search = Search(partial(Fastest, decay_rate=0.1), max_rounds=1)
    assert 1.9 < search.run(field, time_limit=None).decay_rate < 2
    with pytest.raises(InputError, match="positive number"):
        found(Fastest, field)


def test_a_type_that_reads_its_mesh_gets_one():
    @dataclass(frozen=True, eq=False, repr=False)
    class Above(Certificate):
        def conditions(self):
            mesh = self.function.mesh
            height = NodalFunction(mesh, mesh.vertices[:, 0])
            yield Condition("above", value(self.function) > value(height) + 1, Within(cube(3)))

    assert found(Above, equations("-x", "-y", "-z")).function([0.5, 0, 0]) > 1.5


def test_a_set_that_is_not_invariant_is_not_grown():
    with pytest.raises(InputError, match="to Search instead"):
        IISE(partial(ReachAvoid, **ARRIVAL)).run(WELLS)


def test_a_refiner_of_ones_own_is_used_or_refused():
    halving = Field.from_equations(["x"], ["x/2"], cube(1), time="discrete")
    assert len(Search(refiner=LongestEdgeRefiner()).run(equations("-x", "-y")).function.mesh)
    with pytest.raises(InputError, match="takes only flows"):
        Search(refiner=LongestEdgeRefiner()).run(halving)


OWN_TYPE = """
from dataclasses import dataclass
from certificates import BarrierFunction

@dataclass(frozen=True, eq=False, repr=False)
class Mine(BarrierFunction, kind="mine"):
    pass
"""


def test_the_command_opens_a_type_through_a_flag_or_an_entry_point(
    tmp_path, monkeypatch, pendulum_roa
):
    def check(*flags):
        command = [sys.executable, "-m", "solvers.cli", "check", "own.cert", *flags]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    (tmp_path / "mine.py").write_text(OWN_TYPE)
    monkeypatch.syspath_prepend(tmp_path)
    __import__("mine").Mine(pendulum_roa.field, pendulum_roa.function).save(tmp_path / "own.cert")
    refused = check()
    assert (refused.returncode, "--plugin" in refused.stderr) == (2, True)
    assert check("--plugin", "mine").returncode == 0
    assert main(["check", str(tmp_path / "own.cert"), "--plugin", "missing"]) == 2

    (folder := tmp_path / "mine-1.0.dist-info").mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (folder / "entry_points.txt").write_text("[pwageom.certificates]\nold = gone\nown = mine\n")
    installed = check()
    assert (installed.returncode, "gone" in installed.stderr) == (0, True)
