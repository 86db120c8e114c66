"""The paper's table, the default method against the paper's, and a ranking of strategies."""

import argparse
import statistics
from collections.abc import Iterable

from solvers import BenchmarkRow, benchmark
from solvers.bench.problems import gather
from solvers.bench.table import markdown

REFINERS = {
    "dual": "default",
    **{name: name for name in ("vector-field", "longest-edge", "lyapunov")},
}
BACKENDS = {"piqp": "default", "highs": "highs"}


def table(header: str, lines: Iterable[str]) -> None:
    """Print a Markdown table whose cells are parted by bars."""
    print(f"\n| {header} |\n|{' --- |' * (header.count('|') + 1)}")
    for line in lines:
        print(f"| {line} |")


def race(baseline: BenchmarkRow, default: BenchmarkRow) -> str:
    """When each method first certified the volume that the baseline ends with."""
    if baseline.volume is None or baseline.share is None:
        return f"{baseline.problem} | {baseline.status} | | "
    times = [row.seconds_to(baseline.volume) for row in (baseline, default)]
    texts = ["never" if seconds is None else f"{seconds:.2f}" for seconds in times]
    return f"{baseline.problem} | {baseline.share:.1%} | {' | '.join(texts)}"


def main() -> None:
    """Run every case once, and print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "problems", nargs="*", help="folders, files or examples (default: examples)"
    )
    parser.add_argument("--time-limit", type=float, default=10.0)
    parser.add_argument("--out", default="bench-results")
    parser.add_argument("--gurobi", action="store_true", help="rank Gurobi too; needs a licence")
    arguments = parser.parse_args()
    backends = BACKENDS | ({"gurobi": "gurobi"} if arguments.gurobi else {})
    strategies = list(dict.fromkeys(["paper-highs", *REFINERS.values(), *backends.values()]))
    problems = gather(arguments.problems)
    rows = benchmark(problems, strategies, time_limit=arguments.time_limit, out=arguments.out)
    of = {name: [row for row in rows if row.strategy == name] for name in strategies}

    print(markdown(of["default"]), end="")
    header = "problem | baseline's share | baseline, s | default, s"
    table(header, map(race, of["paper-highs"], of["default"]))
    for kind, group in (("refiner", REFINERS), ("back end", backends)):
        shares = {
            name: statistics.mean(row.share or 0 for row in of[key]) for name, key in group.items()
        }
        ranked = sorted(shares, key=shares.__getitem__, reverse=True)
        table(f"{kind} | mean share", (f"{name} | {shares[name]:.1%}" for name in ranked))


if __name__ == "__main__":
    main()
