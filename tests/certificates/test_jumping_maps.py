"""Maps and held values that jump: each proof must count the value on the jump itself."""

from dataclasses import replace

import numpy as np
import pytest
from systems import cube, members

from certificates import BarrierFunction, EllipsoidGauge, Gauge
from certificates.certificate import restated
from certificates.checker.equilibrium import prove_equilibrium
from certificates.verdict import Unproved
from pwageom import Cell, Field, simulate
from solvers import IISE, SEROAISE, EllipsoidGrowth, PullBack, Reach


def a_map(*updates, domain=None):
    return Field.from_equations(["x", "y"], updates, domain or cube(2), time="discrete")


def halving(on_line="0"):
    """It halves the state. Only on the line x = 1/4 is something added."""
    return a_map(f"x/2 + {on_line}*((x >= 0.25) - (x > 0.25))", "y/2 + x*y/10")


@pytest.mark.parametrize(
    ("growth", "kind"), [(EllipsoidGrowth(), EllipsoidGauge), (PullBack(), Gauge)]
)
def test_a_gauge_is_refused_if_the_map_strays_on_one_line(growth, kind):
    roa = SEROAISE(IISE(growth=growth)).run(halving("1e-4"), time_limit=None, iterations=2)
    assert isinstance(roa.function, kind) and roa.contains([0.25, 0])
    verdict = BarrierFunction(halving("2"), roa.function).check()
    assert roa.check() and not verdict and verdict.condition != "form"


def test_tubes_leave_out_the_line_on_which_a_map_strays():
    basin = Reach().run(halving("2"), target=cube(2, 0.1), time_limit=None, iterations=4)
    assert basin.check() and basin.contains([0.4, 0])
    assert not basin.contains([[0.25, 0], [0.5, 0]]).any()
    whole = Reach().run(halving(), target=cube(2, 0.1), time_limit=None, iterations=4)
    assert whole.contains([0.25, 0]) and not restated(whole, halving("2")).check()


@pytest.mark.parametrize(
    "update", ["x/2 + (x == 0)", "x/2 if x > 0 else x/2 - 0.1", "x/2 + (y >= 0) - (y > 0)"]
)
def test_a_point_at_which_only_a_side_of_the_jump_rests_is_no_fixed_point(update):
    with pytest.raises(Unproved, match="jumps there"):
        prove_equilibrium(a_map(update, "y/2"), np.zeros(2))


def test_a_fixed_point_beside_a_jump_is_that_of_its_own_side():
    field = a_map("x/2 + 0.25*sign(x)", "y/2")
    assert prove_equilibrium(field, np.array([0.5, 0])).exact.tolist() == [0.5, 0]


def policy(push):
    updates = "x + 0.02*y", f"y + 0.02*(15*sin(x) - {push}*sign(x + 0.3*y))"
    return a_map(*updates, domain=Cell.box([-0.2, -2], [0.2, 2]))


def test_a_policy_with_two_actions_ends_in_its_target():
    target = Cell.box([-0.15, -1], [0.15, 1])
    basin = Reach().run(policy(14.6), target=target, time_limit=None, iterations=2)
    x, y = members(basin).T
    for _ in range(300):
        x, y = x + 0.02 * y, y + 0.02 * (15 * np.sin(x) - 14.6 * np.sign(x + 0.3 * y))
    assert basin.check() and len(x) and target.contains(np.column_stack([x, y])).all()
    assert not restated(basin, policy(60)).check()
    assert not replace(basin.core, target=Cell.box([-0.15, -0.25], [0.15, 0.25])).check()


def relay(law, period=0.1):
    sampling = {"period": period, "held": ["u"]}
    return Field.from_equations(
        ["x", "v"], ["v", "u"], cube(2, 2), definitions={"u": law}, sampling=sampling
    )


@pytest.mark.parametrize("law", ["-sign(x + v)", "-1 if x + v > 0 else 1"])
def test_a_sampled_relay_ends_in_its_target(law):
    target = Cell.box([-0.3, -0.4], [0.3, 0.4])
    basin = Reach().run(relay(law), target=target, time_limit=None, iterations=3)
    x, v = members(basin).T
    for _ in range(200):
        u = -np.sign(x + v)
        x, v = x + 0.1 * v + 0.005 * u, v + 0.1 * u
    assert basin.check() and len(x) and target.contains(np.column_stack([x, v])).all()
    assert not restated(basin, relay(f"({law}) + 9*(x + v == 0)")).check()


@pytest.mark.parametrize(("law", "push"), [("-sign(x + v)", 0), ("-1 if x + v > 0 else 1", 1)])
def test_a_sample_on_the_plane_of_a_relay_has_the_value_as_written(law, push):
    wanted = [0.5 - 0.1 * 0.5 + 0.005 * push, -0.5 + 0.1 * push]
    assert simulate(relay(law), [0.5, -0.5], 0.1) == pytest.approx(wanted, abs=1e-6)
