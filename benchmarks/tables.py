"""What the benchmarks share: their problems, the ellipsoid baseline, and Markdown tables."""

from collections.abc import Iterable, Sequence

from pwageom import Problem, load_problem
from solvers import SimulatedBasin
from solvers.bench.problems import gather
from solvers.shapes.tuning import basin_shape


def problems_named(names: Sequence[str]) -> list[Problem]:
    """Examples, and the members of collections."""
    return [each if isinstance(each, Problem) else load_problem(each) for each in gather(names)]


def basin_of(problem: Problem) -> SimulatedBasin:
    """The simulated basin of the problem's equilibrium."""
    return SimulatedBasin(problem.field, problem.field.stable_equilibrium(problem.equilibrium))


def tuned_volume(problem: Problem) -> float | None:
    """The volume of the largest ellipsoid on which samples see a tuned quadratic form fall."""
    basin = basin_of(problem)
    shape = basin_shape(basin, basin.center)
    return None if shape is None else shape.volume


def table(header: str, lines: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print(f"\n| {header} |\n|{' --- |' * (header.count('|') + 1)}")
    for line in lines:
        print(f"| {' | '.join(map(str, line))} |", flush=True)


def percent(share: float | None) -> str:
    """A share, or a dash if nothing was certified."""
    return "-" if share is None else f"{100 * share:.1f}" if share > 1e-3 else f"{100 * share:.1g}"
