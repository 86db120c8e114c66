"""Compiling and caching kernels, in new processes that each have a cache of their own."""

import os
import pickle
import shutil
import subprocess
import sys
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pwageom
from certificates.checker.tubes.step import Step
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Bundle, Floats2D
from pwageom.kernels.lanes import larger, largest, load, repeated, root, spliced, store, total
from pwageom.kernels.records import Record, Vector

SHIFT = """
from pwageom.kernels import kernel

@kernel
def shifted(x):
    return x + {}
"""
CALL = "from shift import shifted; print(shifted(0.0), len(shifted.compiled().stats.cache_hits))"


def started(folder, code):
    paths = os.pathsep.join([str(folder), str(Path(pwageom.__file__).parents[1])])
    own = {"PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(folder)}
    command = [sys.executable, "-c", code]
    return subprocess.Popen(
        command, cwd=folder, env=os.environ | own, stdout=subprocess.PIPE, text=True
    )


def printed(folder, code):
    return started(folder, code).communicate()[0].strip()


@pytest.fixture
def source(tmp_path):
    (tmp_path / "shift.py").write_text(SHIFT.format(1))
    return tmp_path / "shift.py"


def test_code_is_reused_until_its_source_changes(tmp_path, source):
    assert [printed(tmp_path, CALL) for _ in range(2)] == ["1.0 0", "1.0 1"]
    source.write_text(SHIFT.format(2))
    assert printed(tmp_path, CALL) == "2.0 0"
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_compiling_leaves_the_collector_alone(tmp_path, source):
    watch = "import gc; gc.disable = gc.enable = gc.freeze = gc.unfreeze = None"
    assert printed(tmp_path, f"{watch}; {CALL}") == "1.0 0"


def test_another_numba_finds_no_code(tmp_path, source):
    printed(tmp_path, CALL)
    (before,) = tmp_path.rglob("*.nbc")
    assert printed(tmp_path, f"import numba; numba.__version__ += '.1'; {CALL}") == "1.0 0"
    assert [path.name == before.name for path in tmp_path.rglob("*.nbc")] == [False]


def test_a_new_entry_in_the_table_does_not_shift_the_compiled_functions(tmp_path):
    home = Path(pwageom.__file__).parent
    shutil.copytree(home, tmp_path / "pwageom", ignore=shutil.ignore_patterns("__pycache__"))
    code = (
        "from pwageom.kernels import kernel; from pwageom.rigorous import compiled as c; "
        "print(kernel(c.value)(c.CODES['tanh'], 0.0, 1.0))"
    )
    first, table = printed(tmp_path, code), tmp_path / "pwageom/rigorous/functions.py"
    entry = 'SMOOTH = {"one": Smooth((lambda x, p: 0 * x + 1,) * 3),'
    table.write_text(table.read_text("utf-8").replace("SMOOTH = {", entry), "utf-8")
    assert entry in table.read_text("utf-8")
    assert [float(first), float(printed(tmp_path, code))] == pytest.approx([np.tanh(1)] * 2)


def test_a_subroutine_with_a_switch_runs_from_python_too():
    from pwageom.rigorous.compiled import CODES, span, value

    assert value(CODES["sin"], 0.0, 0.5) == pytest.approx(np.sin(0.5))
    assert span(CODES["exp"], 0.0, 1, 0.0, 1.0) == pytest.approx((1, np.e))


def test_a_process_that_outlives_an_edit_stores_nothing(tmp_path, source):
    edit = f"import shift; open('shift.py', 'w').write({SHIFT.format(20)!r})"
    assert printed(tmp_path, f"{edit}; {CALL}") == "1.0 0"
    assert printed(tmp_path, CALL) == "20.0 0"


def test_a_full_disk_and_a_damaged_cache_cost_only_time(tmp_path, source):
    pytest.importorskip("resource")
    printed(tmp_path, CALL)
    source.write_text(SHIFT.format(2))
    room_for_the_index = "from resource import *; setrlimit(RLIMIT_FSIZE, (4000, 4000))"
    assert printed(tmp_path, f"{room_for_the_index}; {CALL}") == "2.0 0"
    assert printed(tmp_path, CALL) == "2.0 0"
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:50])
    assert [printed(tmp_path, CALL) for _ in range(2)] == ["2.0 0", "2.0 1"]


def test_first_runs_at_one_time_store_the_one_signature(tmp_path, source):
    calls = [f"from shift import shifted; print(shifted({x}))" for x in ("1", "1.5")]
    runs = [started(tmp_path, code) for code in calls]
    assert [run.communicate()[0].strip() for run in runs] == ["2.0", "2.5"]
    assert [path.suffixes[-2] for path in tmp_path.rglob("*.nbc")] in ([".1"], [])


INTERRUPTED = """
import signal
from numba.core.codegen import JITCodeLibrary as Library

def written(module, code, usual=Library._object_compiled_hook):
    if "shifted" in module.name:
        signal.raise_signal(signal.SIGINT)
    usual(module, code)

signal.signal(signal.SIGINT, signal.default_int_handler)
Library._object_compiled_hook = written
from shift import shifted
try:
    shifted(0.0)
except KeyboardInterrupt:
    print("stopped", shifted(0.0))
"""


def test_ctrl_c_inside_the_compiler_is_heard_and_breaks_nothing(tmp_path, source):
    assert printed(tmp_path, INTERRUPTED) == "stopped 1.0"


def test_code_with_one_wrong_bit_is_not_run(tmp_path, source):
    source.write_text(SHIFT.format(1234.5678))
    printed(tmp_path, CALL)
    (path,) = tmp_path.rglob("*.nbc")
    right, wrong = np.float64(1234.5678).tobytes(), np.float64(-1234.5678).tobytes()
    assert right in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(right, wrong))
    assert printed(tmp_path, CALL) == "1234.5678 0"


def test_an_upgrade_between_the_import_and_the_first_kernel_stores_nothing(tmp_path, source):
    home = Path(pwageom.__file__).parent
    shutil.copytree(home, tmp_path / "pwageom", ignore=shutil.ignore_patterns("__pycache__"))
    upgrade = "import pwageom; print('ROUNDING = 0.0', file=open('pwageom/limits.py', 'a'))"
    assert printed(tmp_path, f"{upgrade}; {CALL}") == "1.0 0"
    assert not list(tmp_path.rglob("*.nbc"))


class Inner(Bundle):
    weights: Floats2D
    offset: float


class Tally(Record):
    count: int
    is_on: bool
    sums: Vector


class Outer(Bundle):
    is_on: bool
    count: int
    inners: tuple[Inner, ...]
    tally: Tally
    tallies: Sequence[Tally]


@kernel
def tallied(outer: Outer) -> float:
    inner = outer.inners[1]
    outer.tally.count += outer.count
    outer.tally.is_on = outer.is_on
    first = both = load(inner.weights[1])
    both += repeated(inner.offset)
    store(outer.tallies[1].sums, spliced(root(abs(both)), outer.count, larger(first, 2.0 * first)))
    return total(first - both) + largest(first * first) + len(outer.tallies)


def some_outer():
    inner = Inner(np.arange(-20.0, 12).reshape(2, 16), 0.5)
    return Outer(True, 3, (Inner(np.ones((1, 1)), 9), inner), Tally.zeros(), Tally.array(2))


@pytest.mark.parametrize("function", [tallied, tallied.function])
def test_bundles_records_and_lanes_mean_the_same_compiled_and_in_python(function):
    outer = some_outer()
    assert function(outer) == -8 + 11**2 + 2
    assert (outer.tally.count, outer.tally.is_on) == (3, True)
    expected = [*np.sqrt([3.5, 2.5, 1.5]), -1, *range(0, 24, 2)]
    assert outer.tallies[1].sums.tolist() == expected


@pytest.mark.parametrize("copied", [deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_of_a_bundle_has_its_own_addresses(copied):
    original = some_outer()
    assert tallied(copy := copied(original)) == -8 + 11**2 + 2
    assert (copy.tally.count, original.tally.count) == (3, 0)


@pytest.mark.parametrize(
    "weights", [np.zeros(4), np.zeros((2, 2), int), np.zeros((2, 3)).T, np.zeros((2, 4))[:, ::2]]
)
def test_a_bundle_refuses_an_array_that_a_kernel_would_misread(weights):
    with pytest.raises(TypeError, match="weights"):
        Inner(weights, 0.0)


def test_a_kernel_refuses_another_bundle_or_record():
    with pytest.raises(TypeError):
        tallied(Inner(np.zeros((2, 16)), 0.0))
    with pytest.raises(TypeError, match="tally"):
        replace(some_outer(), tally=Step.zeros())


def test_a_record_refuses_a_field_that_numpy_would_hide():
    with pytest.raises(TypeError, match="size"):
        type("Hidden", (Record,), {"__annotations__": {"size": float}})


AHEAD = """
import pwageom.kernels.ahead as ahead
from shift import shifted
ahead.cores = lambda: 2
ahead.compile_ahead(shifted)
print(shifted(0.0), len(shifted.compiled().stats.cache_hits))
"""
IN_HELPER = SHIFT.format(1) + "import sys\nif '-P' in sys.orig_argv:\n    "


@pytest.mark.parametrize(("deed", "hits"), [("pass", 1), ("1 / 0", 0)])
def test_a_helper_compiles_ahead_and_is_not_missed_if_it_fails(tmp_path, source, deed, hits):
    source.write_text(IN_HELPER + deed)
    assert printed(tmp_path, AHEAD) == f"1.0 {hits}"


def test_a_helper_ends_with_its_process(tmp_path, source):
    source.write_text(f"{IN_HELPER}import time; time.sleep(100)")
    code = AHEAD.rpartition("print")[0] + "print(*(each.process.pid for each in ahead._helpers))"
    with pytest.raises(ProcessLookupError):
        os.kill(int(printed(tmp_path, code)), 0)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_helper_ends_when_its_process_is_killed(tmp_path, source):
    os.mkfifo(pipe := tmp_path / "alive")
    holding = f"held = open({str(pipe)!r}, 'w'); import time; time.sleep(100); held.write('late')"
    source.write_text(f"{IN_HELPER}{holding}; held.close()")
    with started(tmp_path, AHEAD) as process, pipe.open() as alive:
        process.kill()
        assert alive.read() == ""


LIBERTIES = """
import numba
from pwageom.kernels import kernel
from pwageom.kernels.subroutines import subroutine, vector_subroutine

loose = vector_subroutine(lambda x, y: abs(x) * y + x)
strict = subroutine(lambda x, y: max(abs(x), y) + x ** y)
own = numba.njit("f8(f8, f8)", fastmath=True)(lambda x, y: max(abs(x), y) + x ** y)
first, second = kernel(lambda x, y: loose(x, y)), kernel(lambda x, y: strict(x, y))
print(first(2.0, 3.0), second(2.0, 3.0))
for each in (own, first.compiled(), second.compiled()):
    code = each.inspect_llvm(each.signatures[0])
    print(any(flag in code for flag in (" reassoc ", " fast ")))
"""


def test_liberties_with_floats_stay_in_the_function_that_takes_them(tmp_path):
    (tmp_path / "liberties.py").write_text(LIBERTIES)
    assert printed(tmp_path, "import liberties").split() == ["8.0", "11.0", "True", "True", "False"]
