"""Compiling and caching kernels, in new processes that each have a cache of their own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pwageom

SHIFT = """
from pwageom.kernels import kernel

@kernel
def shifted(x):
    return x + {}
"""
CALL = "from shift import shifted; print(shifted(0.0), len(shifted._cache_hits))"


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


def test_compiling_leaves_no_young_objects_for_the_search_to_collect(tmp_path, source):
    code = f"import gc; gc.disable(); {CALL}; print(len(gc.get_objects(0)), gc.get_freeze_count())"
    young, frozen = map(int, printed(tmp_path, code).split()[-2:])
    assert young < 1000 and frozen == 0


def test_compiling_leaves_the_collector_as_the_program_set_it(tmp_path, source):
    code = f"import gc; gc.freeze(); {CALL}; print(gc.isenabled(), gc.get_freeze_count() > 0)"
    assert printed(tmp_path, code).endswith("True True")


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


def test_first_runs_at_one_time_share_no_file_between_signatures(tmp_path, source):
    calls = [f"from shift import shifted; print(shifted({x}))" for x in ("1", "1.5", "1j")]
    for _ in range(2):
        runs = [started(tmp_path, code) for code in calls]
        assert [run.communicate()[0].strip() for run in runs] == ["2", "2.5", "(1+1j)"]
    assert [path.suffixes[-2] for path in tmp_path.rglob("*.nbc")] == [".1"] * 3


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


TUPLES = """
from typing import NamedTuple
import numpy as np
from pwageom.kernels import kernel
from pwageom.kernels.subroutines import long_subroutine, subroutine

Inner = NamedTuple("Inner", [("weights", np.ndarray), ("offset", float)])
Outer = NamedTuple("Outer", [("is_on", bool), ("inner", Inner), ("out", np.ndarray)])

@subroutine
def last(inner):
    weights, offset = inner
    return weights[-1] + offset

@long_subroutine
def doubled(outer):
    return 2 * last(outer.inner) if outer.is_on else 0

@kernel
def written(outer):
    outer.out[0] = doubled(outer)
    return outer[2][0] + last(outer[-2])

def both(weights):
    outer = Outer(True, Inner(np.array(weights), 10), np.zeros(1))
    return float(written(outer)), float(written.py_func(outer))
"""


def test_stored_tuples_read_as_pythons_and_keep_their_signatures_apart(tmp_path):
    (tmp_path / "tuples.py").write_text(TUPLES)
    whole, half = "print(*both([1, 2]));", "print(*both([1, 0.5]));"
    for calls, expected in [
        (whole, [36] * 2),
        (half, [31.5] * 2),
        (whole + half, [36, 36, 31.5, 31.5]),
    ]:
        found = printed(tmp_path, f"from tuples import both; {calls}")
        assert list(map(float, found.split())) == expected


AHEAD = """
from pwageom.kernels.ahead import compile_ahead
from shift import rehearse, shifted
compile_ahead(rehearse, [shifted])
print(shifted(0.0), len(shifted._cache_hits))
"""


@pytest.mark.parametrize(("rehearsal", "hits"), [("shifted(0.0)", 1), ("1 / 0", 0)])
def test_a_helper_compiles_ahead_and_is_not_missed_if_it_fails(tmp_path, source, rehearsal, hits):
    source.write_text(f"{SHIFT.format(1)}\ndef rehearse():\n    {rehearsal}")
    assert printed(tmp_path, AHEAD) == f"1.0 {hits}"


def test_a_helper_ends_with_its_process(tmp_path, source):
    source.write_text(f"{SHIFT.format(1)}\ndef rehearse():\n    import time; time.sleep(100)")
    code = AHEAD.rpartition("print")[0] + (
        "from pwageom.kernels.ahead import _helpers; print(*(p.pid for p, _ in _helpers.values()))"
    )
    with pytest.raises(ProcessLookupError):
        os.kill(int(printed(tmp_path, code)), 0)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_helper_ends_when_its_process_is_killed(tmp_path, source):
    os.mkfifo(pipe := tmp_path / "alive")
    holding = f"held = open({str(pipe)!r}, 'w'); import time; time.sleep(100); held.write('late')"
    source.write_text(f"{SHIFT.format(1)}\ndef rehearse():\n    {holding}; held.close()")
    with started(tmp_path, AHEAD) as process, pipe.open() as alive:
        process.kill()
        assert alive.read() == ""


SIGNATURES = """
import gc
from numba.core.dispatcher import Dispatcher
from pwageom import load_example
from solvers import Reach
from solvers.tubes.rehearsal import rehearse

rehearse()
for name in ("van-der-pol", "pendulum", "sampled-pendulum", "goodwin-loop", "held-steering"):
    Reach().run(load_example(name).field, time_limit=None, iterations=2).check()
for each in gc.get_objects():
    if issubclass(type(each), Dispatcher) and not each.__module__.startswith("numba"):
        print(each.__name__, len(each.signatures))
"""


def test_each_kernel_has_one_signature_which_the_rehearsal_meets():
    run = subprocess.run([sys.executable, "-c", SIGNATURES], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    counts = [line.split() for line in run.stdout.splitlines()]
    assert ["attempt_kernel", "1"] in counts and ["replay_kernel", "1"] in counts
    assert not [name for name, count in counts if int(count) > 1]


LIBERTIES = """
import numba
from pwageom.kernels import kernel
from pwageom.kernels.subroutines import subroutine, vector_subroutine

loose = vector_subroutine(lambda x, y: max(x, y) + x ** y)
strict = subroutine(lambda x, y: max(x, y) + x ** y)
own = numba.njit(fastmath=True)(lambda x, y: max(x, y) + x ** y)
first, second = kernel(lambda x, y: loose(x, y)), kernel(lambda x, y: strict(x, y))
for each in (first, own, second):
    each(1.0, 2.0)
    code = each.inspect_llvm(each.signatures[0])
    print(any(flag in code for flag in (" nnan ", " fast ")))
"""


def test_liberties_with_floats_stay_in_the_function_that_takes_them(tmp_path):
    (tmp_path / "liberties.py").write_text(LIBERTIES)
    assert printed(tmp_path, "import liberties").split() == ["True", "True", "False"]
