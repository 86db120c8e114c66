"""The time for the required set of each digital loop, and how tight its bound under signals is."""

import time

import numpy as np
from tables import problems_named, table

from pwageom import Problem
from solvers import Decision, Reach
from solvers.aims.excursions import settled_states

SECONDS = 120


def looseness(decision: Decision) -> str:
    """The width of the proved bound over that of the simulated motion, for the worst state."""
    if not (decision and decision.basin.target):
        return "-"
    proved = np.ptp(decision.basin.target.bounds, axis=0)
    return f"{(proved / np.ptp(settled_states(decision.aim), axis=0)).max():.1f}"


def line(problem: Problem) -> list[object]:
    """One decision, with its proof."""
    field, began = problem.field, time.perf_counter()
    decision = Reach().decide(field, problem.required, time_limit=SECONDS)
    seconds = f"{time.perf_counter() - began:.1f}"
    sizes = field.dimension, field.parameter_count, len(field.loop.signals)
    rate = f"{1 / field.hold.period:g}" if field.hold else "-"
    return [problem.name, *sizes, rate, decision.answer, seconds, looseness(decision)]


if __name__ == "__main__":
    line(*problems_named(["hilly-cruise"]))  # It loads the kernels.
    table(
        "Loop | States | Parameters | Signals | Hz | Required set | Seconds | Bound over simulated",
        map(line, problems_named(["digital"])),
    )
