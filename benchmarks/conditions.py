"""How long `Search` takes for a reach-avoid certificate, by the number of states."""

import time
from functools import partial

from tables import table

from certificates import ReachAvoid
from pwageom import Cell, load_example
from solvers import Search

CASES = {
    "sampled-pendulum": (0.1, 0.03),
    "nonlinear-cart-pole": (0.05, 0.02),
    "flexible-joint": (0.1, 0.03),
    "pitch-autopilot": (0.1, 0.03),
    "satellite": (0.15, 0.05),
    "scara-pid": (0.1, 0.03),
    "stabilised-generator": (0.05, 0.02),
    "quadrotor-with-motors": (0.05, 0.02),
}
"""The start and the goal are boxes around the equilibrium, of these shares of the domain."""


def line(name: str, shares: tuple[float, float]) -> list[object]:
    """One search, with its proof."""
    field = load_example(name).field
    center, half = field.stable_equilibrium(), field.extent / 2
    start, goal = (Cell.box(center - share * half, center + share * half) for share in shares)
    began = time.perf_counter()
    proof = Search(partial(ReachAvoid, start=start, goal=goal)).run(field, time_limit=60)
    seconds = f"{time.perf_counter() - began:.1f}"
    return [
        name,
        field.dimension,
        *(f"{100 * each:g}" for each in shares),
        proof.function.degree,
        seconds,
    ]


if __name__ == "__main__":
    line("sampled-pendulum", (0.1, 0.03))  # It loads the kernels.
    table(
        "Plant | States | Start, % | Goal, % | Degree | Seconds", map(line, CASES, CASES.values())
    )
