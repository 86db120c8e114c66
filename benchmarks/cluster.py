"""The time of the same search for cells, and of its check, on one Dask worker and on two."""

from dask.distributed import Client, LocalCluster

from certificates import Basin
from pwageom import load_example
from solvers import Budget, Reach

FIRST_ROUNDS = 4
"""The rounds of the start, which is not timed. The next round is large enough for a cluster."""


def seconds(start: Basin, executor: object) -> tuple[float, float]:
    """For one more round, and for the check of all cells."""
    clock = Budget()
    basin = Reach().run(start.field, start=start, time_limit=None, iterations=1, executor=executor)
    searched = clock.elapsed
    assert basin.check(executor)
    return searched, clock.elapsed - searched


def main() -> None:
    """Print a row for each number of workers, and one for this machine's threads."""
    field = load_example("three-machines").field
    start = Reach().run(field, time_limit=None, iterations=1)
    start = Reach().run(field, start=start, time_limit=None, iterations=FIRST_ROUNDS)
    print("| Where | Search, s | Check, s |\n| --- | --- | --- |")
    for workers in (1, 2):
        options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
        with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
            client.run(warm_up, start)
            search, check = seconds(start, client.get_executor())
        print(
            f"| {workers} Dask worker{'s' * (workers > 1)} | {search:.1f} | {check:.1f} |",
            flush=True,
        )
    search, check = seconds(start, None)
    print(f"| Threads | {search:.1f} | {check:.1f} |")


def warm_up(start: Basin) -> None:
    """Let a worker load the kernels."""
    Reach().run(start.field, start=start, time_limit=0.1)


if __name__ == "__main__":
    main()
