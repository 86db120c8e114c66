"""Every figure of docs/benchmarks.md, from what the repository holds. Prints Markdown."""

import argparse
import math
import statistics
import subprocess
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from pwageom import Problem, load_problem
from solvers import BenchmarkRow, SimulatedBasin, benchmark
from solvers.bench.problems import gather

PAPER = ["pendulum-network", "pendulum", "path-following", "lqr-pendulum"]
HIGHER = ["cart-pole", "nonlinear-cart-pole", "three-machines"]
MAPS = ["sampled-pendulum", "balancing-mpc"]
PARTS = ["default", "longest-edge", "lyapunov", "vector-field", "highs"]
SCRIPTS = [
    "cancellation",
    "scaling",
    "tubes",
    "cluster",
    "steps",
    "geometry",
    "regions",
    "networks",
]
SAMPLES = 20_000
PLANAR_JOBS = 2
"""A search on a mesh spends most of its time on one core."""


def table(header: str, lines: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print(f"\n| {header} |\n|{' --- |' * (header.count('|') + 1)}")
    for line in lines:
        print(f"| {' | '.join(map(str, line))} |", flush=True)


def percent(share: float | None) -> str:
    """A share, or a dash if nothing was certified."""
    return "-" if share is None else f"{100 * share:.1f}" if share > 1e-3 else f"{100 * share:.1g}"


def ellipsoid_share(problem: Problem) -> float | None:
    """The largest level set of the linearisation's Lyapunov function on which samples see it fall.

    Its equation has Q = I in widths of the domain. It is no proof, so it flatters the ellipsoid.
    """
    field, center = problem.field, problem.field.stable_equilibrium(problem.equilibrium)
    extent, identity, is_map = field.extent, np.eye(field.dimension), field.time.is_discrete
    A = np.nan_to_num(field.jacobian(center)) * extent / extent[:, None]
    if field.time.growth_rates(np.linalg.eigvals(A)).max() >= 0:
        return None
    P = (
        solve_discrete_lyapunov(A.T, identity)
        if is_map
        else solve_continuous_lyapunov(A.T, -identity)
    )
    rays = np.random.default_rng(0).normal(size=(2000, field.dimension))
    rays = rays / np.linalg.norm(rays, axis=1)[:, None] @ np.linalg.inv(np.linalg.cholesky(P))
    E, e = field.domain.halfspaces
    normals = E * extent
    widest = ((E @ center + e) / np.sqrt(np.diag(normals @ np.linalg.solve(P, normals.T)))).min()
    radius = 0.0
    for trial in widest * np.geomspace(1e-4, 1, 400) if widest > 0 else ():
        y = trial * rays
        moved = field(center + y * extent)
        after = (moved - center) / extent if is_map else y + 1e-9 * moved / extent / np.abs(A).max()
        if not (np.einsum("pi,ij,pj->p", after - y, P, after + y) < 0).all():
            break
        radius = trial
    ball = np.pi ** (field.dimension / 2) / math.gamma(field.dimension / 2 + 1)
    volume = ball * radius**field.dimension * extent.prod() / np.sqrt(np.linalg.det(P))
    in_basin = SimulatedBasin(field, center).contains(field.domain.sample(SAMPLES // 5, seed=0))
    return volume / (field.domain.volume * in_basin.mean())


def compared(
    names: list[str], strategies: list[str], seconds: float, jobs: int = 1
) -> dict[str, list[BenchmarkRow]]:
    """Print each problem's shares, and the cost of each strategy. Returns the rows by strategy."""
    problems = [each if isinstance(each, Problem) else load_problem(each) for each in gather(names)]
    with ThreadPoolExecutor(jobs) as executor:
        rows = benchmark(problems, strategies, time_limit=seconds, executor=executor)
    of = {name: [row for row in rows if row.strategy == name] for name in strategies}
    shares = [
        [ellipsoid_share(each) for each in problems],
        *([r.share for r in own] for own in of.values()),
    ]
    lines = [
        [each.name, each.field.dimension, *(percent(own[k]) for own in shares)]
        for k, each in enumerate(problems)
    ]
    for label, summary in (("**median**", statistics.median), ("**worst**", min)):
        lines.append([label, "", *(percent(summary(x or 0 for x in own)) for own in shares)])
    table(f"Share in {seconds:g} s, % | States | ellipsoid | {' | '.join(strategies)}", lines)
    table("Median (worst) | Search, s | Check, s | Memory, MB | File, MB", map(costs, of.values()))
    return of


def costs(rows: list[BenchmarkRow]) -> list[str]:
    """A strategy's median and worst cost, on the problems that it certified."""
    columns = {"seconds": 1, "check_seconds": 2, "peak_megabytes": 0, "file_megabytes": 2}
    line = [rows[0].strategy]
    for name, digits in columns.items():
        values = [getattr(row, name) for row in rows if row.share] or [np.nan]
        line.append(f"{statistics.median(values):.{digits}f} ({max(values):.{digits}f})")
    return line


def paper() -> None:
    """The paper's planar plants, and how soon the default reaches the paper method's last set."""
    of = compared(PAPER, ["paper", "default"], 10, PLANAR_JOBS)
    lines = []
    for slow, fast in zip(of["paper"], of["default"], strict=True):
        late, early = (row.seconds_to(slow.volume or np.inf) or np.nan for row in (slow, fast))
        lines.append([slow.problem, f"{late:.2f}", f"{early:.2f}", f"{late / early:.0f}"])
    table("Time to the paper method's last set | paper, s | default, s | Ratio", lines)


def parts() -> None:
    """The default with its barrier's refiner or its back end replaced."""
    with ThreadPoolExecutor(PLANAR_JOBS) as executor:
        problems = gather(["pendulum", "van-der-pol"])
        rows = benchmark(problems, PARTS, time_limit=2, executor=executor)
    shares = (
        [name, *(percent(row.share) for row in rows if row.strategy == name)] for name in PARTS
    )
    table("Share in 2 s, % | pendulum | van-der-pol", shares)


def plants() -> None:
    """Plants of four to eight states: the first two seconds, and a longer search."""
    compared(["plants"], ["ellipsoids"], 2)
    compared(["plants"], ["default", "basin"], 10)


def loops() -> None:
    """Loops with holds, parameters or targets, which only `basin` takes."""
    rows = benchmark(gather(["loops"]), ["basin"], time_limit=20)
    table("Share in 20 s, % | basin", ([row.problem, percent(row.share)] for row in rows))
    table("Median (worst) | Search, s | Check, s | Memory, MB | File, MB", [costs(rows)])


def higher() -> None:
    """Plants of four states, with the share against time."""
    of = compared(HIGHER, ["default", "basin"], 20)
    times, lines = (1, 2, 5, 10, 20), []
    for row in sorted((*of["default"], *of["basin"]), key=lambda row: HIGHER.index(row.problem)):
        volumes = [max([0, *(v for t, v in row.curve if t <= 1.05 * limit)]) for limit in times]
        lines.append(
            [row.problem, row.strategy, *(percent(v * row.share / row.volume) for v in volumes)]
        )
    table(f"Share on the way, % | Strategy | {' | '.join(f'{t} s' for t in times)}", lines)


def main() -> None:
    """Run the sections that are named, or all."""
    sections = {
        "paper": paper,
        "textbook": lambda: compared(["textbook"], ["paper", "default"], 4, PLANAR_JOBS),
        "plants": plants,
        "higher": higher,
        "maps": lambda: compared(MAPS, ["default", "basin"], 3),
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
