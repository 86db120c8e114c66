"""Who runs when. The strategies are stand-ins, whose results have nothing but a volume."""

import math
import os
import threading
import time
from typing import NamedTuple

import pytest

from pwageom import InputError, NotCertifiedError
from solvers import Budget
from solvers.meshes.sidecar import called_aside
from solvers.running import scheduler
from solvers.running.scheduler import Strategy, scheduled


class Result(NamedTuple):
    volume: float
    name: str


def counting(name, volumes, seconds=0.0):
    def run(budget):
        for volume in volumes:
            if not budget.spend():
                return
            time.sleep(seconds)
            yield Result(volume, name)

    return run


def names(strategies, budget=None):
    return "".join(result.name for result in scheduled(strategies, budget or Budget()))


def test_with_a_count_each_has_its_own_in_turn():
    budget = Budget(iterations=3)
    assert names([Strategy(counting(name, range(1, 9))) for name in "ab"], budget) == "aaabbb"
    assert budget.iterations == 0


def test_the_one_that_gains_goes_first_and_the_other_is_resumed(monkeypatch):
    monkeypatch.setattr(scheduler, "cores", lambda: 1)
    idle, growing = (
        counting("i", [1.0] * 30, 0.002),
        counting("g", [2.0**k for k in range(30)], 0.002),
    )
    order = names([Strategy(each, prospect=lambda best: 1e-3) for each in (idle, growing)])
    assert sorted(order) == ["g"] * 30 + ["i"] * 30
    assert order[: order.rindex("g")].count("i") < 15


def test_a_strategy_with_much_ahead_is_not_starved_by_a_newcomer(monkeypatch):
    """Its first results are specks, and it has not been asked for its prospect when one joins."""
    monkeypatch.setattr(scheduler, "cores", lambda: 1)
    monkeypatch.setattr(scheduler, "_FIRST_LOOK", 0.02)
    speck = Strategy(counting("s", [1e-6] * 20, 0.005), prospect=lambda best: 1e6)
    newcomer = Strategy(counting("n", [1e-6] * 20, 0.005), 0.02, lambda best: 1.0, first_round=0.02)
    order = names([speck, newcomer])
    assert order[: order.rindex("s")].count("n") < 5


def test_a_set_that_is_behind_but_multiplies_outranks_one_that_creeps():
    behind, leader = (scheduler._Run(Strategy(None), prospect=30.0) for _ in range(2))
    for second, (small, large) in enumerate([(0.1, 10.0), (1.0, 10.5), (8.0, 11.0)], 1):
        for run, volume in ((behind, small), (leader, large)):
            run.seconds = second
            run.note(0.0, volume, 10.0)
    assert behind.rate(0.0, 11.0) > 2 * leader.rate(0.0, 11.0)


def test_a_leader_that_gains_is_not_held_to_a_prospect_of_nothing():
    leader = scheduler._Run(Strategy(None), prospect=0.0, seconds=2.0)
    leader.note(0.0, 3.0, 2.0)
    assert leader.rate(0.0, 3.0) == pytest.approx((3.0 - 2.0) / 2.0)


def test_the_prospect_of_a_paused_strategy_follows_the_best_set(monkeypatch):
    """With its first prospect it would wait until the other has ended."""
    monkeypatch.setattr(scheduler, "cores", lambda: 1)
    monkeypatch.setattr(scheduler, "_FIRST_LOOK", 0.0)
    leader = counting("l", [1.0, 2.0] + [1e9] * 100, 0.003)
    order = names([Strategy(leader), Strategy(counting("p", [1.0] * 100, 0.003))])
    assert "p" in order[order.index("l") : order.rindex("l")][20:]


def test_a_long_round_learns_that_a_pause_is_due(monkeypatch):
    monkeypatch.setattr(scheduler, "cores", lambda: 1)

    def long_round(budget):
        deadline = time.monotonic() + 30
        while not budget.is_pause_due and time.monotonic() < deadline:
            time.sleep(0.001)
        yield Result(1.0, "d" if budget.is_pause_due else "x")

    assert names([Strategy(long_round), Strategy(counting("a", [1.0]))]) == "da"
    assert not Budget().is_pause_due


def test_a_long_round_waits_inside_for_one_that_gains_more(monkeypatch):
    monkeypatch.setattr(scheduler, "cores", lambda: 1)
    other_has_ended, counted = threading.Event(), Budget(iterations=0)

    def long_round(budget):
        while not other_has_ended.is_set():
            assert budget.may_go_on()
        yield Result(1.0, "l")

    def other(budget):
        yield Result(1.0, "o")
        other_has_ended.set()

    assert names([Strategy(long_round), Strategy(other)], Budget(30)) == "ol"
    assert counted.may_go_on() and not counted.spend()


def test_two_run_side_by_side(monkeypatch):
    monkeypatch.setattr(scheduler, "cores", lambda: 2)
    both = threading.Barrier(2, timeout=30)

    def meeting(budget):
        both.wait()
        yield Result(1.0, "m")

    assert names([Strategy(meeting), Strategy(meeting)]) == "mm"


@pytest.mark.parametrize("iterations", [None, 5])
def test_who_waits_and_who_is_left_out(iterations):
    first, nothing = Strategy(counting("a", [1.0, 2.0])), Strategy(counting("a", []))
    last_resort = Strategy(counting("z", [0.5]), math.inf, lambda best: 0.0)
    builder = Strategy(counting("b", [3.0]), needs_result=True)
    assert names([first, last_resort], Budget(None, iterations)) == "aa"
    assert names([nothing, last_resort, builder], Budget(None, iterations)) == "zb"
    assert names([nothing, builder], Budget(None, iterations)) == ""
    start = Strategy(counting("s", [9.0], 0.1), is_awaited=True)
    assert names([start, first], Budget(None, iterations)) == "saa"


def raising(error):
    def run(budget):
        raise error
        yield

    return Strategy(run)


@pytest.mark.parametrize("iterations", [None, 5])
def test_a_refusal_costs_no_result_but_a_fault_is_raised(iterations):
    refusing, working = raising(NotCertifiedError("no mesh")), Strategy(counting("a", [1.0]))
    assert names([refusing, working], Budget(None, iterations)) == "a"
    with pytest.raises(NotCertifiedError, match="no mesh"):
        names([refusing, Strategy(counting("a", []))], Budget(None, iterations))
    with pytest.raises(InputError):
        names([working, raising(InputError("bad"))], Budget(None, iterations))


def test_a_caller_that_stops_ends_the_strategies():
    ended = threading.Semaphore(0)

    def endless(budget):
        try:
            while budget.spend():
                time.sleep(0.001)
                yield Result(1.0, "e")
        finally:
            ended.release()

    results = scheduled([Strategy(endless), Strategy(counting("a", []))], Budget())
    next(results)
    results.close()
    assert ended.acquire(timeout=30)


def test_a_call_is_made_in_another_process_or_else_in_this_one():
    assert called_aside(os.getpid) != os.getpid()
    with pytest.raises(ValueError, match="invalid literal"):
        called_aside(int, "x")
    assert called_aside(int, "7") == 7
