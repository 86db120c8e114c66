"""The command that benchmarks."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from pwageom import InputError
from pwageom.errors import import_extra
from solvers.bench import benchmark
from solvers.bench.problems import gather
from solvers.bench.table import markdown


def bench(arguments: Namespace) -> None:
    """Run strategies on problems, and write tables and a plot of share against time."""
    from tqdm import tqdm

    problems, strategies = gather(arguments.problems), arguments.strategy or ["default"]
    # As with `python -m`, a module of the user's own may lie in the working folder.
    sys.path.append(os.getcwd())
    count = len(problems) * len(strategies)
    with _executor(arguments) as pool, tqdm(total=count, disable=None, leave=False) as bar:
        rows = benchmark(
            problems,
            strategies,
            time_limit=arguments.time_limit,
            timeout=arguments.timeout,
            out=arguments.out,
            executor=pool,
            progress=lambda _: bar.update(),
        )
    print(markdown(rows), end="")


@contextmanager
def _executor(arguments: Namespace) -> Iterator[Executor]:
    if arguments.dask is None:
        with ThreadPoolExecutor(arguments.jobs) as pool:
            yield pool
        return
    dask = import_extra("dask.distributed", "dask")
    try:
        client = dask.Client(arguments.dask, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {arguments.dask}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
