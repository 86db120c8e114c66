"""Every figure of docs/benchmarks.md, from what the repository holds. Prints Markdown."""

import argparse
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from tables import percent, problems_named, table, tuned_volume

from pwageom import Problem
from solvers import BenchmarkRow, benchmark

PAPER = ["pendulum-network", "pendulum", "path-following", "lqr-pendulum"]
FOUR_STATES = ["cart-pole", "nonlinear-cart-pole", "three-machines"]
MAPS = ["sampled-pendulum", "balancing-mpc"]
PARTS = ["dual", "longest-edge", "lyapunov", "vector-field", "highs"]
SCRIPTS = [
    "peers",
    "digital",
    "cancellation",
    "scaling",
    "cluster",
    "steps",
    "boxes",
    "conditions",
    "geometry",
    "regions",
    "networks",
    "overruns",
]
PLANAR_JOBS = 2
"""A search on a mesh spends most of its time on one core."""

Rows = dict[str, list[BenchmarkRow]]
"""For each strategy, its row of each problem."""


def compared(problems: list[Problem], strategies: list[str], seconds: float, jobs: int = 1) -> Rows:
    """Print each problem's shares, their summary by number of states, and each strategy's cost."""
    with ThreadPoolExecutor(jobs) as executor:
        rows = benchmark(problems, strategies, time_limit=seconds, executor=executor)
    of = {name: [row for row in rows if row.strategy == name] for name in strategies}
    shares = [
        [ellipsoid_share(problem, own), *(row.share for row in own)]
        for problem, *own in zip(problems, *of.values(), strict=True)
    ]
    columns = " | ".join(["tuned ellipsoid", *strategies])
    sizes = [problem.field.dimension for problem in problems]
    lines = zip(problems, sizes, shares, strict=True)
    table(
        f"Share in {seconds:g} s, % | States | {columns}",
        ([problem.name, size, *map(percent, own)] for problem, size, own in lines),
    )
    table(
        f"States | Systems | {columns}",
        (
            summary(size, [own for k, own in enumerate(shares) if sizes[k] == size])
            for size in sorted(set(sizes))
        ),
    )
    table("Median (worst) | Search, s | Check, s | Memory, MB | File, MB", map(costs, of.values()))
    return of


def ellipsoid_share(problem: Problem, rows: list[BenchmarkRow]) -> float | None:
    """The share of the tuned ellipsoid, in the basin that the largest result was measured
    against."""
    volume, best = tuned_volume(problem), max(rows, key=lambda row: row.volume or 0)
    return volume * best.share / best.volume if volume and best.volume else None


def summary(size: int, shares: list[list[float | None]]) -> list[object]:
    """The median and worst share of each column, where no result counts as zero."""
    columns = ([share or 0 for share in column] for column in zip(*shares, strict=True))
    cells = (f"{percent(statistics.median(each))} ({percent(min(each))})" for each in columns)
    return [size, len(shares), *cells]


def costs(rows: list[BenchmarkRow]) -> list[str]:
    """A strategy's median and worst cost, on the problems that it certified."""
    columns = {"seconds": 1, "check_seconds": 2, "peak_megabytes": 0, "file_megabytes": 2}
    line = [rows[0].strategy]
    for name, digits in columns.items():
        values = [getattr(row, name) for row in rows if row.share] or [np.nan]
        line.append(f"{statistics.median(values):.{digits}f} ({max(values):.{digits}f})")
    return line


def paper() -> None:
    """The paper's planar plants, and how soon `roa` reaches the paper method's last set."""
    of = compared(problems_named(PAPER), ["paper", "roa"], 10, PLANAR_JOBS)
    lines = []
    for slow, fast in zip(of["paper"], of["roa"], strict=True):
        late, early = (row.seconds_to(slow.volume or np.inf) or np.nan for row in (slow, fast))
        lines.append([slow.problem, f"{late:.2f}", f"{early:.2f}", f"{late / early:.0f}"])
    table("Time to the paper method's last set | paper, s | roa, s | Ratio", lines)


def planar() -> None:
    """The textbook systems of two states, with a short limit."""
    problems = [each for each in problems_named(["textbook"]) if each.field.dimension == 2]
    compared(problems, ["paper", "roa"], 4, PLANAR_JOBS)


def higher() -> None:
    """All flows of three states or more, and the share against time for some."""
    problems = problems_named(["textbook", "plants", *FOUR_STATES])
    problems = [each for each in problems if each.field.dimension > 2]
    problems.sort(key=lambda each: (each.field.dimension, each.name))
    of = compared(problems, ["ellipsoids", "roa", "basin"], 10)
    times, lines = (1, 2, 5, 10), []
    for row in of["basin"]:
        volumes = [max([0, *(v for t, v in row.curve if t <= 1.05 * limit)]) for limit in times]
        if row.problem in FOUR_STATES:
            lines.append([row.problem, *(percent(v * row.share / row.volume) for v in volumes)])
    table(f"Share of basin on the way, % | {' | '.join(f'{t} s' for t in times)}", lines)


def loops() -> None:
    """Loops with holds, parameters or targets, which only `basin` takes."""
    rows = benchmark(problems_named(["loops"]), ["basin"], time_limit=20)
    table("Share in 20 s, % | basin", ([row.problem, percent(row.share)] for row in rows))
    table("Median (worst) | Search, s | Check, s | Memory, MB | File, MB", [costs(rows)])


def parts() -> None:
    """A mesh alone, with each refiner for its barrier, and with another back end."""
    with ThreadPoolExecutor(PLANAR_JOBS) as executor:
        problems = problems_named(["pendulum", "van-der-pol"])
        rows = benchmark(problems, PARTS, time_limit=2, executor=executor)
    shares = (
        [name, *(percent(row.share) for row in rows if row.strategy == name)] for name in PARTS
    )
    table("Share in 2 s, % | pendulum | van-der-pol", shares)


def main() -> None:
    """Run the sections that are named, or all."""
    sections = {
        "paper": paper,
        "planar": planar,
        "higher": higher,
        "maps": lambda: compared(problems_named(MAPS), ["roa", "basin"], 3),
        "loops": loops,
        "parts": parts,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join([*sections, *SCRIPTS])}")
    for name in parser.parse_args().sections or [*sections, *SCRIPTS]:
        print(f"\n## {name}\n", flush=True)
        if name in sections:
            sections[name]()
        elif name in SCRIPTS:
            subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
        else:
            parser.error(f"there is no section {name!r}")


if __name__ == "__main__":
    main()
