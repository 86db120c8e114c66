"""The command that benchmarks."""

from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor

from solvers.bench import benchmark
from solvers.bench.problems import gather
from solvers.bench.running import DEFAULT_SECONDS_A_CASE
from solvers.bench.table import report
from solvers.cli.cluster import dask_executor
from solvers.cli.plugins import allow_own_modules
from solvers.cli.terminal import terminal_bar, write


def bench(arguments: Namespace) -> None:
    """Run strategies on problems, and write tables and a figure of share against time and cells."""
    problems, strategies = gather(arguments.problems), arguments.strategy or ["default"]
    allow_own_modules()
    count = len(problems) * len(strategies) * arguments.repeats
    seconds = arguments.time_limit or (None if arguments.iterations else DEFAULT_SECONDS_A_CASE)
    bar, pool = terminal_bar(count), ThreadPoolExecutor(arguments.jobs)
    with bar, dask_executor(arguments.dask) as cluster, pool:
        rows = benchmark(
            problems,
            strategies,
            time_limit=seconds,
            iterations=arguments.iterations,
            repeats=arguments.repeats,
            timeout=arguments.timeout,
            out=arguments.out,
            executor=cluster or pool,
            progress=lambda _: bar.update(),
        )
    write(report(rows))
