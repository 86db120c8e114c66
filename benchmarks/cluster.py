"""The same search and the same check of a plant of eight states, on more cores and more workers."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import Executor, Future
from pathlib import Path

from dask.distributed import Client, LocalCluster
from tables import table

from certificates import load_certificate
from pwageom import load_example
from solvers import SEROAISE, Budget

PLANT, ITERATIONS = "quadrotor-with-motors", 2

PLACES = {
    "1 core": (1, 0),
    "2 cores": (2, 0),
    "1 Dask worker": (2, 1),
    "2 Dask workers": (2, 2),
}
"""The cores and the workers of each row."""


class Stopwatch(Executor):
    """Does each piece at once, and adds up their time. The rest of a run is its serial part."""

    seconds = 0.0

    def submit(self, task, /, *arguments) -> Future:
        """A future that is done."""
        future, began = Future(), time.perf_counter()
        future.set_result(task(*arguments))
        self.seconds += time.perf_counter() - began
        return future


def run(command: str, path: str, executor: Executor | None) -> float:
    """The seconds of the search that writes a file, or of that file's check."""
    field, clock = load_example(PLANT).field, Budget()
    if command == "check":
        assert load_certificate(path).check(executor)
    else:
        SEROAISE().run(field, time_limit=None, iterations=ITERATIONS, executor=executor).save(path)
    return clock.elapsed


def measure(command: str, path: str, place: str) -> None:
    """Print the seconds of one run, and on one core its serial share too."""
    cores, workers = PLACES[place]
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    if workers:
        options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
            print(f"{run(command, path, client.get_executor(pure=False)):.1f}")
    elif cores == 1:
        seconds = run(command, path, stopwatch := Stopwatch())
        print(f"{seconds:.1f}, of which {1 - stopwatch.seconds / seconds:.1%} is serial")
    else:
        print(f"{run(command, path, None):.1f}")


def row(place: str, path: Path) -> list[str]:
    """Each run has a process of its own, since a process proves nothing twice."""
    runs = ([sys.executable, __file__, command, path, place] for command in ("roa", "check"))
    return [place, *(subprocess.check_output(each, text=True).strip() for each in runs)]


def main() -> None:
    """Print a row for each place."""
    with tempfile.TemporaryDirectory() as folder:
        paths = {place: Path(folder, place) for place in PLACES}
        table("Where | roa, s | check, s", (row(*each) for each in paths.items()))
        assert len({path.read_bytes() for path in paths.values()}) == 1


if __name__ == "__main__":
    measure(*sys.argv[1:]) if sys.argv[1:] else main()
