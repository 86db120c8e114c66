"""The sweep over problems and strategies."""

import itertools
import os
import sys
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from contextlib import closing
from pathlib import Path

from pwageom import InputError, Problem
from pwageom.files.access import PathLike, require_writable
from pwageom.misuse import explains_misuse
from pwageom.sharing import submitted
from solvers.bench.case import Case
from solvers.bench.strategies import Strategy, resolve
from solvers.bench.table import BenchmarkRow, write_tables
from solvers.running.budget import Budget

DEFAULT_SECONDS_A_CASE = 10.0

_START_UP_SECONDS = 120.0

_PATIENCE = 1.5
"""Every case ends within its timeout, so an executor that is silent for longer has stopped."""


@explains_misuse
def benchmark(
    problems: Iterable[Problem | PathLike],
    strategies: Mapping[str, Strategy] | Iterable[Strategy] = ("default",),
    *,
    time_limit: float | None = DEFAULT_SECONDS_A_CASE,
    timeout: float | None = None,
    out: PathLike | None = None,
    executor: Executor | None = None,
    progress: Callable[[BenchmarkRow], object] | None = None,
    iterations: int | None = None,
    repeats: int = 1,
) -> list[BenchmarkRow]:
    """Run every strategy on every problem, each case in a process of its own.

    A case that fails or hangs is a row like any other.

    Parameters
    ----------
    problems
        Problems, or the paths of problem files.
    strategies
        Each is a `SEROAISE` or a `Reach`; or any part of one; or a built-in name, or
        "module:Class". A mapping gives them labels. A `Growth` runs alone. A refiner, a solver or a
        back end runs in a mesh alone, so that it gets no credit for another strategy's set.
    time_limit, iterations
        Where each search stops. Without a time limit, the machine's speed plays no part.
    repeats
        How often each case runs. A search finds the same sets each time, so the spread is that of
        the machine's speed.
    timeout
        When to kill a case. The default is twice the time limit, and two minutes.
    out
        A folder for results.csv and results.md, and for a figure as results.png, .pdf and .svg. The
        tables are rewritten after every case, so finished rows survive an interruption.
    executor
        Where the cases start, such as `dask.distributed.Client.get_executor()`. By default they run
        here, one at a time, so that they do not disturb each other's timing.
    """
    import cloudpickle

    Budget(time_limit, iterations)  # It refuses limits that make no sense.
    if repeats < 1:
        raise InputError("the number of repeats must be positive")
    if timeout is None and time_limit is not None:
        timeout = 2 * time_limit + _START_UP_SECONDS
    methods = {label: resolve(each) for label, each in _labelled(strategies).items()}
    sources = [each if isinstance(each, Problem) else Path(each).absolute() for each in problems]
    search_path = [os.path.abspath(each) for each in sys.path]
    cases, limits = [], {"time_limit": time_limit, "iterations": iterations}
    # Repeats come round by round, so that a slow spell falls on all strategies alike.
    for repeat, source, label in itertools.product(range(1, repeats + 1), sources, methods):
        name = source.name if isinstance(source, Problem) else source.stem
        payload = cloudpickle.dumps((source, methods[label], limits))
        row = BenchmarkRow(name, label, "error", repeat=repeat)
        cases.append(Case(row, payload, search_path, timeout))
    folder, rows = _prepared(out), {}
    try:
        with closing(_finished(dict(enumerate(cases)), executor)) as finished:
            for number, row in finished:
                rows[number] = row
                if folder:
                    write_tables([rows[k] for k in sorted(rows)], folder)
                if progress:
                    progress(row)
    finally:
        if folder and rows:
            from solvers.bench.plot import write_plots  # It loads matplotlib, which is slow.

            write_plots([rows[k] for k in sorted(rows)], folder)
    return [rows[k] for k in sorted(rows)]


def _finished(
    cases: dict[int, Case], executor: Executor | None
) -> Generator[tuple[int, BenchmarkRow], None, None]:
    """Each case's number and row, as it ends. Any that an executor leaves undone run here."""
    futures = {submitted(executor, case.run): k for k, case in cases.items()} if executor else {}
    timeouts = [case.timeout for case in cases.values() if case.timeout]
    silence = _PATIENCE * max(timeouts) if timeouts else None
    try:
        while done := wait(futures, silence, FIRST_COMPLETED).done:
            for future in done:
                number = futures.pop(future)
                if not future.cancelled() and future.exception() is None:
                    del cases[number]
                    yield number, future.result()
    finally:
        for future in futures:
            future.cancel()
    for number, case in cases.items():
        yield number, case.run()


def _labelled(strategies: Mapping[str, Strategy] | Iterable[Strategy]) -> Mapping[str, Strategy]:
    if isinstance(strategies, Mapping):
        return strategies
    labelled: dict[str, Strategy] = {}
    for each in [strategies] if isinstance(strategies, str) else strategies:
        label = each if isinstance(each, str) else getattr(each, "__name__", type(each).__name__)
        labelled[f"{label} {len(labelled) + 1}" if label in labelled else label] = each
    return labelled


def _prepared(out: PathLike | None) -> Path | None:
    if out is None:
        return None
    try:
        Path(out).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}") from None
    require_writable(Path(out, "results.csv"))
    return Path(out)
