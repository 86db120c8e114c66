from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from systems import cube, equations, members, relay, trajectories

from certificates import Basin, load_certificate
from pwageom import Cell, Field, InputError, LimitError, NotCertifiedError, load_example
from solvers import (
    IISE,
    SEROAISE,
    EllipsoidGrowth,
    LongestAxisSplit,
    PullBack,
    Reach,
    SimulatedBasin,
    SplitRule,
)
from solvers.cli import main

CYCLE = equations("-y", "x + (x^2 - 1)*y", half=3.0)


def certify(field, iterations=3, method=Reach(), **options):  # noqa: B008
    return method.run(field, time_limit=None, iterations=iterations, **options)


def share(basin):
    return basin.volume / SimulatedBasin(basin.field, basin.equilibrium, basin.avoided).volume(
        basin, 2000
    )


def assert_reaches(basin, duration, step=0.02):
    points = members(basin, 4000)
    points = points[~basin.core.contains(points)][:300]
    assert len(points) > 10
    paths = trajectories(basin.field, points, duration, step)
    assert basin.field.domain.contains(paths).all()
    assert not any(cell.contains(paths).any() for cell in basin.avoided)
    assert basin.core.contains(paths[-1]).all()


@pytest.fixture(scope="module")
def cycle():
    return certify(CYCLE)


def test_a_curved_basin(cycle):
    assert share(cycle) > 0.95
    assert_reaches(cycle, 40)


def test_the_nonlinear_cart_pole():
    basin = certify(
        load_example("nonlinear-cart-pole").field, 4, Reach(SEROAISE(IISE(growth=PullBack())))
    )
    assert basin.check()
    assert share(basin) > 0.75
    assert basin.volume > 1.01 * basin.core.volume
    assert_reaches(basin, 10, 0.01)


def test_solutions_keep_out_of_unsafe_cells_and_slanted_walls():
    field = equations(
        "y", "-x - 0.6*y", domain=Cell.from_vertices([[-3, -2], [3, -3], [2, 3], [-2, 2]])
    )
    core = SEROAISE(IISE(growth=PullBack()))
    basin = certify(field, method=Reach(core).avoiding([Cell.box([0.8, -0.3], [1.1, 0])]))
    assert basin.check()
    assert "1 unsafe" in basin.claim
    assert share(basin) > 0.8
    assert_reaches(basin, 20, 0.005)


def test_a_sliding_mode_keeps_its_core():
    field = relay([[0, 1], [1, 0]], [0, 1.5], [1, 1])
    assert certify(field, 4).volume >= SEROAISE().run(field, time_limit=None, iterations=4).volume


def test_an_iteration_limit_repeats(cycle, tmp_path):
    cycle.save(tmp_path / "first")
    certify(CYCLE).save(tmp_path / "second")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


def test_a_basin_grows_further(cycle):
    grown = certify(CYCLE, 1, start=cycle)
    assert grown.check()
    assert len(grown.tree.claimed) > len(cycle.tree.claimed)
    assert grown.contains(members(cycle, 20_000)).all()
    with pytest.raises(InputError, match="another problem"):
        certify(equations("-x", "-y", half=3.0), start=cycle)


def test_ctrl_c_returns_what_is_checked():
    def interrupt(basin):
        if len(basin.tree.claimed):
            raise KeyboardInterrupt

    basin = certify(CYCLE, progress=interrupt)
    assert len(basin.tree.claimed) > 0
    assert basin.check()


def test_the_split_rule_can_be_replaced():
    @dataclass(frozen=True)
    class Faulty(SplitRule):
        def directions(self, cells):
            return np.nan * cells.centers

    assert share(certify(CYCLE, method=Reach(split=LongestAxisSplit()))) > 0.9
    with pytest.raises(InputError, match="finite directions"):
        certify(CYCLE, method=Reach(split=Faulty()))


def test_what_has_no_basin_is_refused():
    with pytest.raises(NotCertifiedError, match="no stable equilibrium"):
        certify(equations("y", "x"))
    with pytest.raises(InputError, match="disturbed"):
        certify(CYCLE.with_disturbance([0, 0], [0, 1]))
    names = [f"x{k}" for k in range(13)]
    with pytest.raises(LimitError, match="12 states"):
        certify(Field.from_equations(names, [f"-{x}" for x in names], cube(13)))


def test_a_lost_worker_loses_no_result(cycle, caplog):
    class Unreliable(ThreadPoolExecutor):
        calls = 0

        def submit(self, *task):
            self.calls += 1
            if self.calls % 3:
                return super().submit(*task)
            lost = Future()
            lost.set_exception(ConnectionError())
            return lost

    with Unreliable(2) as executor:
        assert certify(CYCLE, executor=executor).volume == cycle.volume
    assert "worker failed" in caplog.text


def test_the_commands_run_on_dask(tmp_path, monkeypatch, capsys):
    distributed = pytest.importorskip("dask.distributed")
    monkeypatch.chdir(tmp_path)
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": None,
        "processes": False,
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        on_dask = ["--dask", cluster.scheduler_address]
        search = ["basin", "--example", "van-der-pol", "--iterations", "2", "--out"]
        assert main([*search, "there", *on_dask]) == 0
        assert cluster.scheduler.n_tasks > 0
        cluster.scale(1)
        assert main(["check", "there", *on_dask]) == 0
    assert main([*search, "here"]) == 0
    assert "worker failed" not in capsys.readouterr().err
    assert isinstance(load_certificate("there"), Basin)
    assert (tmp_path / "here").read_bytes() == (tmp_path / "there").read_bytes()


def test_a_blurred_wall_that_leaves_little_of_a_cell_does_not_stall_the_search():
    torque = "clip(-1.76351833*x - 0.666548908*y, -6, 6)"
    updates = ["x + 0.05*y", f"y + 0.05*(19.62*sin(x) + ({torque} - 0.1*y) / 0.0375)"]
    field = Field.from_equations(["x", "y"], updates, cube(2, 12.0), time="discrete")
    assert share(certify(field, 7)) > 0.99


def test_a_fast_actuator_does_not_make_the_tubes_long():
    derivatives = ["w", "9.81*sin(q) - 0.2*w + i", "2000*(clip(-25*q - 7*w, -8, 8) - i)"]
    field = Field.from_equations(["q", "w", "i"], derivatives, Cell.box([-3, -8, -30], [3, 8, 30]))
    basin = certify(field, 3, Reach(SEROAISE(IISE(growth=EllipsoidGrowth()))))
    tree = basin.tree
    assert basin.volume > 1.5 * basin.core.volume
    duration = (tree.longest_step * 2 ** (-tree.steps.astype(float) / 2)).sum()
    assert duration / len(tree.steps) > 10 / 2000
    assert_reaches(basin, 3, 5e-4)
