import csv
from concurrent.futures import Executor, Future
from xml.etree import ElementTree

import pytest
from systems import chain, equations, pendulum

from pwageom import Problem, load_example
from solvers import IISE, SEROAISE, LPBackend, Refiner, benchmark
from solvers.cli import main

QUICK = IISE(max_cells=400)
OWN_REFINERS = """
import os, time
from solvers import Refiner

class FirstEdge(Refiner):
    def split(self, candidate, cells):
        return candidate.mesh.edges[cells, 0], 0.5

class Crashes(FirstEdge):
    def mark(self, candidate):
        os._exit(9)

class Hangs(FirstEdge):
    def mark(self, candidate):
        time.sleep(600)
"""


def table(folder):
    with open(folder / "results.csv", newline="") as file:
        return list(csv.DictReader(file))


def test_failures_are_rows_and_names_stay_text(tmp_path):
    problems = [
        Problem("=cmd|<b>$\\x$", pendulum()),
        Problem("saddle", equations("y", "x")),
        tmp_path / "missing.json",
    ]
    rows = benchmark(problems, {"quick": QUICK}, time_limit=60, out=tmp_path)
    assert [row.status for row in rows] == ["certified", "not certified", "error"]
    assert 0.8 < rows[0].share <= 1
    assert (rows[0].initial_cells, rows[0].curve[-1][1]) == (3, pytest.approx(rows[0].volume))
    assert "cannot read" in rows[2].detail
    assert table(tmp_path)[0]["problem"] == "'=cmd|<b>$\\x$"
    assert r"| =cmd\|&lt;b>\$\\x\$ |" in (tmp_path / "results.md").read_text()
    assert (tmp_path / "results.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "results.pdf").read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(tmp_path / "results.svg").getroot().tag.endswith("svg")


class Idle(Refiner):
    def split(self, candidate, cells):
        return candidate.mesh.edges[:0, 0], 0.5


class Failing(LPBackend):
    def solve(self, program, seconds=None):
        return None


def test_a_part_gets_no_credit_for_the_sets_of_others():
    problems = [Problem("chain", chain(3)), load_example("sampled-pendulum")]
    idle, on_a_map = benchmark(problems, [Idle()], time_limit=None, iterations=3)
    assert idle.found_by in ("", "MeshGrowth")
    assert (idle.share or 0) < 0.5
    assert (on_a_map.status, on_a_map.share) == ("does not apply", None)
    (failing,) = benchmark([Problem("", pendulum())], [Failing()], time_limit=None, iterations=3)
    assert failing.status == "not certified"


def test_a_refiner_that_is_passed_over_is_named(caplog):
    method = SEROAISE(IISE(refiner=Idle()))
    method.run(pendulum(), iterations=1)
    assert "refiner" not in caplog.text
    roa = method.run(load_example("sampled-pendulum").field, iterations=1)
    assert "refiner" in caplog.text
    assert roa.barrier.found_by in ("EllipsoidGrowth", "PullBack", "PolynomialGrowth")


def test_repeats_of_counted_iterations_give_one_set(tmp_path, capsys):
    command = f"bench pendulum --strategy dual --iterations 4 --repeats 2 --out {tmp_path}"
    assert main(command.split()) == 0
    first, second = table(tmp_path)
    assert (first["repeat"], second["repeat"], first["found_by"]) == ("1", "2", "MeshGrowth")
    assert first["volume"] == second["volume"]
    assert "seconds: median (range)" in capsys.readouterr().out


def test_own_refiners_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own.py").write_text(OWN_REFINERS)
    strategies = "--strategy own:FirstEdge --strategy own:Crashes"
    assert main(f"bench pendulum {strategies} --time-limit 3 --out table".split()) == 0
    assert [row["status"] for row in table(tmp_path / "table")] == ["certified", "error"]
    (row,) = benchmark([Problem("", pendulum())], ["own:Hangs"], time_limit=60, timeout=1)
    assert row.status == "timeout"


def test_finished_rows_survive_an_interruption(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        benchmark([Problem("", equations("x"))] * 5, out=tmp_path, progress=interrupt)
    assert [row["status"] for row in table(tmp_path)] == ["not certified"]


def test_cases_run_on_a_dask_cluster():
    dask = pytest.importorskip("dask.distributed")
    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with dask.LocalCluster(**options) as cluster, dask.Client(cluster) as client:
        executor = client.get_executor()
        (row,) = benchmark([Problem("", pendulum())], [QUICK], time_limit=60, executor=executor)
    assert (row.strategy, row.status) == ("IISE", "certified")


def test_cases_that_an_executor_never_runs_are_run_here(monkeypatch):
    class Silent(Executor):
        def submit(self, *_):
            return Future()

    monkeypatch.setattr("solvers.bench.running._PATIENCE", 1e-3)
    (row,) = benchmark([Problem("", equations("x"))], executor=Silent())
    assert row.status == "not certified"
