"""Who takes which round. Most strategies here are stand-ins, whose results have only a volume."""

import itertools
import json
import math
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial import Delaunay
from systems import pendulum
from threadpoolctl import threadpool_limits

from pwageom import InputError, NodalFunction, NotCertifiedError, Triangulation
from pwageom.deadlines import require_time
from solvers import IISE, SEROAISE, Budget, MeshGrowth, Reach
from solvers.cli import main
from solvers.running.schedule import Round, Strategy, scheduled


class Result(NamedTuple):
    volume: float
    name: str


def finding(name, volumes, work=1.0, **options):
    def run(budget):
        for volume in volumes:
            yield Round(name, 1e6 * work)
            yield Result(volume, name)

    return Strategy(run, **options)


def names(strategies, budget=None):
    return "".join(result.name for result in scheduled(strategies, budget or Budget()))


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when a test moves it."""
    now = [0.0]
    monkeypatch.setattr("solvers.running.budget.search_clock", lambda: now[0])
    return now


def test_those_that_gain_nothing_share_the_work_evenly():
    leader = finding("l", [2.0], promise=math.inf)
    order = names([leader, finding("a", [1.0] * 99), finding("b", [1.0] * 99, work=3)])[:81]
    assert (order.count("a"), order.count("b")) == (60, 20)


def test_the_one_that_gains_goes_first_and_the_other_goes_on_later():
    order = names([finding("i", [1.0] * 30), finding("g", [2.0**k for k in range(30)])])
    assert sorted(order) == ["g"] * 30 + ["i"] * 30
    assert order[: order.rindex("g")].count("i") < 5


def test_iterations_only_say_where_the_sequence_stops():
    def strategies():
        return [finding("a", range(1, 40)), finding("b", range(2, 80, 2), work=2.5)]

    whole = names(strategies())
    for count in range(6):
        budget = Budget(iterations=count)
        part = names(strategies(), budget)
        assert whole.startswith(part)
        assert min(part.count("a"), part.count("b")) == count
        assert budget.iterations == 0


@pytest.mark.parametrize("seconds_for_a", [0.1, 1.0, 3.0])
def test_the_speed_of_the_machine_only_says_where_it_stops(clock, seconds_for_a):
    def timed(seconds):
        for volume in range(1, 60):
            clock[0] += seconds
            require_time()
            yield volume

    def strategies():
        return [finding("a", timed(seconds_for_a)), finding("b", timed(1.0), work=2)]

    whole = names([finding("a", range(1, 60)), finding("b", range(1, 60), work=2)])
    parts = [names(strategies(), Budget(limit)) for limit in (10, 20, 40)]
    assert all(whole.startswith(part) for part in parts)
    assert 0 < len(parts[0]) < len(parts[1]) < len(parts[2]) < len(whole)


def test_a_round_that_would_end_too_late_is_not_begun(clock):
    def doubling(budget):
        for work in (2.0**k for k in itertools.count()):
            yield Round("doubling", work)
            clock[0] += work
            yield Result(work, "d")

    assert names([Strategy(doubling)], Budget(40)) == "ddddd"
    assert clock[0] == 31


def test_a_round_that_overruns_is_cut_off(clock):
    def endless(budget):
        yield Round("endless", 1e9)
        while True:
            clock[0] += 1
            require_time()

    assert names([finding("a", [1.0]), Strategy(endless)], Budget(10)) == "a"
    assert clock[0] == 13


@pytest.mark.parametrize("iterations", [None, 5])
def test_who_waits_and_who_is_left_out(iterations):
    first, nothing = finding("a", [1.0, 2.0]), finding("a", [])
    last_resort = finding("z", [0.5], promise=0.0, may_improve=lambda best: False)
    builder = finding("b", [3.0], needs_result=True)
    assert names([first, last_resort], Budget(None, iterations)) == "aa"
    assert names([nothing, last_resort, builder], Budget(None, iterations)) == "zb"
    assert names([nothing, builder], Budget(None, iterations)) == ""
    start = finding("s", [9.0], work=100, promise=math.inf)
    assert names([first, start], Budget(None, iterations)) == "saa"


def raising(error):
    def run(budget):
        raise error
        yield

    return Strategy(run)


def test_a_refusal_costs_no_result_but_a_fault_is_raised():
    refusing, working = raising(NotCertifiedError("no mesh")), finding("a", [1.0])
    assert names([refusing, working]) == "a"
    with pytest.raises(NotCertifiedError, match="no mesh"):
        names([refusing, finding("a", [])])
    with pytest.raises(InputError):
        names([working, raising(InputError("bad"))])


def test_a_subclass_keeps_its_own_grow_and_takes_turns_with_tubes():
    seen = []

    class Watched(MeshGrowth):
        def grow(self, target, proved, budget):
            for barrier in super().grow(target, proved, budget):
                assert budget.may_go_on() and not budget.is_pause_due
                seen.append(barrier)
                yield barrier

    basin = Reach(SEROAISE(IISE(growth=Watched()))).run(pendulum(), time_limit=None, iterations=3)
    assert any(basin.core.function is barrier.function for barrier in seen)
    assert basin.volume > basin.core.volume


@pytest.mark.parametrize("command", ["roa", "basin", "invariant"])
def test_a_result_says_how_to_repeat_it(command, tmp_path, capsys):
    first, second = tmp_path / "first", tmp_path / "second"
    search = [command, "--example", "pendulum", "--json", "--out"]
    assert main([*search, str(first), "--time-limit", "1"]) == 0
    number = json.loads(capsys.readouterr().out)["set_number"]
    assert main([*search, str(second), "--stop-at", str(number)]) == 0
    assert first.read_bytes() == second.read_bytes()


def test_the_volume_of_a_large_mesh_does_not_depend_on_the_threads():
    random = np.random.default_rng(0)
    points = random.random((30_000, 2))
    mesh = Triangulation(points, Delaunay(points).simplices)
    functions = [NodalFunction(mesh, values) for values in random.normal(size=(5, len(points)))]
    with threadpool_limits(1):
        alone = [each.superlevel_volume() for each in functions]
    assert [each.superlevel_volume() for each in functions] == alone


def test_there_is_no_set_before_the_first():
    with pytest.raises(InputError, match="must be positive"):
        SEROAISE().run(pendulum(), stop_at=0)


PASSES_THROUGH = """
import hashlib, os, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
from pathlib import Path
from pwageom import load_example
from solvers import Reach

def show(basin):
    basin.save(sys.argv[2])
    digest = hashlib.sha256(Path(sys.argv[2]).read_bytes()).hexdigest()
    print(type(basin.function).__name__, len(basin.tree.claimed) > 0, digest)

for name, sets in [("van-der-pol", 12), ("cart-pole", 8), ("nonlinear-cart-pole", 7)]:
    Reach().run(load_example(name).field, time_limit=None, stop_at=sets, progress=show)
"""


@pytest.mark.skipif(
    len(getattr(os, "sched_getaffinity", lambda _: ())(0)) < 2, reason="it needs two cores to set"
)
def test_one_core_and_two_pass_through_the_same_sets(tmp_path):
    def sets_on(cores):
        command = [sys.executable, "-c", PASSES_THROUGH, cores, tmp_path / "set.cert"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    sets = sets_on("2")
    assert sets_on("1") == sets
    kinds = {"EllipsoidGauge", "NodalFunction", "Gauge", "PolynomialFunction", "True"}
    assert kinds <= set(sets.split())
