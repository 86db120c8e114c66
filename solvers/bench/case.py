"""One case of a benchmark, in a process of its own.

That keeps a crash or a hang to one row, and makes peak memory the case's own. The two pickles
that cross the process boundary are written by this module, in a private folder.
"""

import logging
import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass, replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from certificates import Basin, CertifiedSet, RegionOfAttraction, load_certificate
from pwageom import InputError, LimitError, NotCertifiedError, Problem, load_problem
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.bench.strategies import Strategy, resolve
from solvers.bench.table import DOES_NOT_APPLY, BenchmarkRow
from solvers.reach import Reach
from solvers.running.budget import Budget
from solvers.running.record import cell_count

_COUNTED_CELLS = 3000


@dataclass(frozen=True)
class Case:
    """A row to fill in, and the pickle of its problem, strategy and limits."""

    row: BenchmarkRow
    payload: bytes
    search_path: list[str]
    timeout: float | None

    def run(self) -> BenchmarkRow:
        """Run in a new process, which is killed after `timeout`."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "case").write_bytes(pickle.dumps(self))
            start = f"import sys; sys.path[:0] = sys.argv[2:]; import {__name__} as c; c.main()"
            command = [sys.executable, "-c", start, folder, *self.search_path]
            try:
                done = subprocess.run(command, capture_output=True, timeout=self.timeout)
            except subprocess.TimeoutExpired:
                return replace(self.row, status="timeout", detail=f"killed at {self.timeout:g} s")
            if Path(folder, "row").exists():
                return pickle.loads(Path(folder, "row").read_bytes())
        last = (done.stderr.decode(errors="replace").strip().splitlines() or [""])[-1]
        return replace(self.row, detail=last[:300] or f"ended with status {done.returncode}")


def main() -> None:
    """The new process."""
    folder = Path(sys.argv[1])
    case = pickle.loads((folder / "case").read_bytes())
    try:
        source, strategy, limits = pickle.loads(case.payload)
        problem = source if isinstance(source, Problem) else load_problem(source)
        row = _measure(case.row, problem, strategy, limits)
    except NotCertifiedError as error:
        row = replace(case.row, status="not certified", detail=str(error))
    (folder / "row").write_bytes(pickle.dumps(row))


def _measure(
    row: BenchmarkRow, problem: Problem, strategy: Strategy, limits: dict[str, Any]
) -> BenchmarkRow:
    method, field = resolve(strategy).avoiding(problem.unsafe), problem.field
    aim: dict[str, Any] = {} if problem.target is None else {"target": problem.target}
    if aim and not isinstance(method, Reach):
        raise NotCertifiedError("only a basin takes a target")
    warnings = BufferingHandler(sys.maxsize)
    logging.getLogger().addHandler(warnings)
    clock, curve, cell_counts = Budget(), [], []

    def note(result: CertifiedSet) -> None:
        curve.append((clock.elapsed, result.volume))
        cell_counts.append(cell_count(result))

    try:
        roa = method.run(field, equilibrium=problem.equilibrium, progress=note, **limits, **aim)
    except InputError as refusal:
        return replace(row, status=DOES_NOT_APPLY, detail=str(refusal))
    seconds, memory, initial = clock.elapsed, _peak_megabytes(), None
    check_seconds, file_megabytes = _stored(roa)
    with suppress(LimitError):
        initial = None if field.loop else len(field.regions(_COUNTED_CELLS)[0])
    return replace(
        row,
        status="certified",
        share=roa.volume / SimulatedBasin.of(roa).volume(roa),
        volume=roa.volume,
        initial_cells=initial,
        final_cells=cell_count(roa),
        seconds=seconds,
        peak_megabytes=memory,
        curve=tuple(curve),
        check_seconds=check_seconds,
        file_megabytes=file_megabytes,
        detail=" ".join(each.getMessage() for each in warnings.buffer),
        found_by=_finder_of(roa),
        cell_counts=tuple(cell_counts),
    )


def _finder_of(certified: CertifiedSet) -> str:
    if isinstance(certified, Basin):
        return _finder_of(certified.core) + " and tubes" * bool(len(certified.tree.claimed))
    return (
        certified.barrier.found_by if isinstance(certified, RegionOfAttraction) else certified.kind
    )


def _stored(certified: CertifiedSet) -> tuple[float, float]:
    """The seconds to load and check a result's file, and that file's size."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.cert")
        certified.save(path)
        clock = Budget()
        if not (verdict := load_certificate(path).check()):
            raise NotCertifiedError(f"the stored result is invalid: {verdict}")
        return clock.elapsed, path.stat().st_size / 1e6


def _peak_megabytes() -> float | None:
    """Linux's high-water mark. `getrusage` would count the parent's memory before the fork."""
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return None
