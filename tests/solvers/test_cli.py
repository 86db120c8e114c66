import io
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from systems import SHARED, equations, needs_shared

from certificates import load_certificate
from pwageom.files.problem import describe_field
from solvers.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, pendulum_roa):
    monkeypatch.chdir(tmp_path)
    pendulum_roa.save("saved.cert")
    fields = {"pendulum": pendulum_roa.field, "saddle": equations("y", "x", half=3.0)}
    for name, field in fields.items():
        (tmp_path / f"{name}.json").write_text(
            json.dumps({"name": "a\x1b[2Jb", **describe_field(field)})
        )

    def command(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


def test_search_check_query_and_plot(run, tmp_path):
    status, out, _ = run("roa pendulum.json --out new.cert --iterations 5 --plot new.png")
    assert status == 0
    assert "of the simulated basin (an estimate)" in out
    assert "\x1b" not in out
    assert run("check new.cert --against pendulum.json")[0] == 0
    (tmp_path / "points.csv").write_text("y;x\n0,5;0\n2,9;2,9\n9;9\n")
    assert run("contains new.cert points.csv")[:2] == (0, "1\n0\n0\n")
    assert run("plot new.cert --states y,x --out swapped.svg")[0] == 0
    assert (tmp_path / "new.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "swapped.svg").read_text()


def test_a_basin_is_checked_queried_drawn_and_resumed(run, tmp_path):
    status, out, _ = run("basin pendulum.json --out basin.cert --iterations 2 --json")
    first = json.loads(out)
    assert (status, first["kind"]) == (0, "basin")
    assert 0 < first["core_volume"] < first["volume"]
    status, out, _ = run("check basin.cert --against pendulum.json")
    assert status == 0
    assert "only the core is claimed to be invariant" in out
    (tmp_path / "points.csv").write_text("1,-0.5\n2.9,2.9\n")
    assert run("contains basin.cert points.csv")[:2] == (0, "1\n0\n")
    assert run("plot basin.cert")[0] == 0
    assert (tmp_path / "basin.cert.png").exists()
    assert run("roa --resume basin.cert --out basin.cert")[0] == 2
    status, out, _ = run("basin --resume basin.cert --iterations 1 --json")
    assert json.loads(out)["volume"] >= first["volume"] - 4 * first["volume_error"]


def test_a_fault_is_not_taken_for_a_refusal(run, monkeypatch):
    monkeypatch.setattr("solvers.cli.certify.load_example", lambda _: 1 / 0)
    status, _, err = run("roa --example pendulum")
    assert status == 3
    assert "ZeroDivisionError" in err


def test_json_and_resume(run, pendulum_roa):
    status, out, _ = run("roa --resume saved.cert --out saved.cert --iterations 3 --json")
    summary = json.loads(out)
    assert (status, summary["equilibrium"]) == (0, [0, 0])
    assert pendulum_roa.volume < summary["volume"] == load_certificate("saved.cert").volume
    assert 0.9 < summary["estimated_share"] <= 1


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("roa --example obstacle --iterations 6", "unsafe cell"),
        ("roa --example pendulum-network --iterations 6 --method paper", "converges"),
        ("invariant --example windy-pendulum --iterations 4", "every measurable disturbance"),
    ],
)
def test_the_summary_says_what_was_proved(run, line, words):
    status, out, _ = run(line)
    assert status == 0
    assert words in out


def test_a_network_file_with_a_box(run):
    np.savez("model.npz", W1=[[1, 0], [0, 1]], b1=[5, 5], W2=[[-1, 0], [0, -1]], b2=[4, 5])
    status, out, err = run("roa model.npz --box=-3:3,-2:2 --equilibrium -1,0 --iterations 3 --json")
    assert (status, json.loads(out)["equilibrium"]) == (0, [-1, 0])
    assert "ReLU" in err


@needs_shared
def test_a_published_model(run):
    assert run(f"roa {SHARED / 'problems' / 'neural-pendulum-plant.json'} --iterations 6")[0] == 0


def test_status_1_writes_nothing(run, tmp_path, pendulum_roa):
    replace(pendulum_roa.barrier, field=equations("y", "x", half=3.0)).save("forged.cert")
    for line, words in [
        ("roa saddle.json --out none.cert", "no stable equilibrium"),
        ("check saved.cert --against saddle.json", "the dynamics differ"),
        ("check forged.cert", "'inward flow' fails in cell"),
        ("contains forged.cert points.csv", "invalid"),
    ]:
        status, out, err = run(line)
        assert (status, out) == (1, "")
        assert words in err
    assert not (tmp_path / "none.cert").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("roa", "give a problem"),
        ("roa missing.json", "cannot read missing.json"),
        ("roa --example pendulun", "did you mean 'pendulum'"),
        ("roa saddle.json --out nowhere/a.cert", "cannot write nowhere/a.cert"),
        ("roa saddle.json --out saddle.json", "already uses"),
        ("roa saddle.json --plot a.doc", "must end in"),
        ("roa saddle.json --time-limit nan", "positive number"),
        ("roa saddle.json --equilibrium 1", "equilibrium has shape"),
        ("roa saddle.json --box=0:1", "only for a network"),
        ("roa model.onnx", "--box"),
        ("roa model.onnx --box=1,2", "is not a box"),
        ("roa saddle.json --resume saved.cert", "another problem"),
        ("roa --example windy-pendulum", "pwageom invariant"),
        ("invariant --resume saved.cert --out saved.cert", "already uses"),
        ("roa saved.cert", "such as a certificate"),
        ("basin --example windy-pendulum", "pwageom invariant"),
        ("roa --example sampled-pendulum --method paper", "map"),
        ("check saved.cert --against=", "not the name of a file"),
        ("check pendulum.json", "no certificate"),
        ("plot saved.cert --states x,q", "unknown state"),
        ("bench pendulum --strategy nothing:Here", "cannot use the strategy"),
    ],
)
def test_status_2_gives_one_message(run, line, words):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


def test_checking_needs_no_optimiser(run):
    script = (
        "import sys; sys.modules.update(piqp=None, highspy=None, solvers=None, numba=None);"
        "sys.modules['scipy.optimize'] = None;"
        "from certificates import load_certificate; print(load_certificate('saved.cert').check())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "valid\n"


SIGNALLED = """
import signal, sys
from solvers import seroaise
from solvers.running import record
from solvers.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)
number, owner, name = getattr(signal, sys.argv[1]), *{
    "before any result": (record.SearchRecord, "note"),
    "in the search": (record.SearchRecord, "advance_to"),
    "after the search": (seroaise, "shortfall"),
    "while saving": (sys.modules["os"], "fsync"),
}[sys.argv[2]]
usual = getattr(owner, name)
setattr(owner, name, lambda *given: (usual(*given), signal.raise_signal(number))[0])
sys.exit(main("roa pendulum.json --iterations 2 --out new.cert".split()))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize(
    ("name", "moment", "status"),
    [
        ("SIGTERM", "before any result", 143),
        ("SIGTERM", "in the search", 0),
        ("SIGINT", "after the search", 0),
        ("SIGTERM", "while saving", 143),
    ],
)
def test_a_signal_loses_no_checked_result(run, tmp_path, name, moment, status):
    assert subprocess.run([sys.executable, "-c", SIGNALLED, name, moment]).returncode == status
    assert (tmp_path / "new.cert").exists() == (moment != "before any result")
    assert moment == "before any result" or load_certificate("new.cert").check()


def test_a_name_that_the_output_cannot_encode_is_escaped(run, tmp_path, monkeypatch):
    problem = json.loads((tmp_path / "pendulum.json").read_text())
    (tmp_path / "p.json").write_text(json.dumps(problem | {"name": "\N{GREEK SMALL LETTER OMEGA}"}))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["roa", "p.json", "--iterations", "2"]) == 0
    assert rb"\u03c9" in sys.stdout.buffer.getvalue()


def test_an_input_is_not_overwritten_under_another_of_its_names(run, tmp_path):
    """A hard link stands for a name in another case, on a file system that ignores case."""
    if not (tmp_path / "Pendulum.JSON").exists():
        (tmp_path / "Pendulum.JSON").hardlink_to("pendulum.json")
    before = sorted(tmp_path.iterdir())
    status, _, error = run("roa pendulum.json --out Pendulum.JSON")
    assert (status, "already uses" in error) == (2, True)
    assert run("roa saddle.json --out a.png --plot b.png")[0] == 1
    assert sorted(tmp_path.iterdir()) == before
