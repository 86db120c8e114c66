"""The command that benchmarks."""

import os
import sys
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor

from solvers.bench import benchmark
from solvers.bench.problems import gather
from solvers.bench.table import report
from solvers.cli.cluster import dask_executor
from solvers.cli.terminal import terminal_bar, write


def bench(arguments: Namespace) -> None:
    """Run strategies on problems, and write tables and a plot of share against time."""
    problems, strategies = gather(arguments.problems), arguments.strategy or ["default"]
    # As with `python -m`, a module of the user's own may lie in the working folder.
    sys.path.append(os.getcwd())
    count = len(problems) * len(strategies)
    bar, pool = terminal_bar(count), ThreadPoolExecutor(arguments.jobs)
    with bar, dask_executor(arguments.dask) as cluster, pool:
        rows = benchmark(
            problems,
            strategies,
            time_limit=arguments.time_limit,
            timeout=arguments.timeout,
            out=arguments.out,
            executor=cluster or pool,
            progress=lambda _: bar.update(),
        )
    write(report(rows))
