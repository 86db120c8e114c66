"""The boxes of a polynomial's proof, and how fast they are decided."""

import time

from tables import basin_of, percent, problems_named, table

from certificates.checker.polynomials import open_systems
from pwageom import Problem
from solvers import IISE, SEROAISE, PolynomialGrowth

NAMES = "pitch-autopilot", "satellite", "scara-pid", "stabilised-generator"

SAMPLED = 3000
"""The boxes that stand for each depth of a proof."""


def row(problem: Problem) -> list[object]:
    """The first round's set, the boxes of its proof, and the pace of one core."""
    began = time.perf_counter()
    method = SEROAISE(IISE(growth=PolynomialGrowth()))
    roa = method.run(problem.field, equilibrium=problem.equilibrium, time_limit=None, iterations=1)
    searching = time.perf_counter() - began

    field = problem.field
    systems = open_systems(field, roa.equilibrium, roa.all_conditions())
    depths = [list(system.sample(system.roots, SAMPLED)) for system in systems]
    counts = [sum(depth.stands_for for depth in each) for each in depths]
    widest = max(depths[-1], key=lambda depth: depth.stands_for).boxes
    pace = min(seconds(systems[-1].branched, widest) for _ in range(9)) / len(widest.centers)
    checking = seconds(lambda: [system.suspect(float("inf")) for system in systems])
    share = percent(roa.volume / basin_of(problem).volume(roa, 5000))
    boxes = [f"{each:.1e}" for each in (counts[-1], sum(counts[:-1]))]
    speeds = [f"{1e6 * pace:.1f}", f"{round(1 / pace, -3):,.0f}"]
    times = [f"{checking:.1f}", f"{searching:.1f}"]
    return [problem.name, field.dimension, share, *boxes, *speeds, *times]


def seconds(function, *arguments) -> float:
    """How long a call takes."""
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def main() -> None:
    """Print a row for each plant."""
    header = (
        "Plant | States | Share, % | Boxes | Boxes on the walls | A box, microseconds | "
        "Boxes per second | Check, s | Search, s"
    )
    table(header, map(row, problems_named(NAMES)))


if __name__ == "__main__":
    main()
