"""Evaluating and simulating a pendulum under controllers of two hidden layers."""

import time

import numpy as np

from pwageom import Cell, Field, Network, converges
from pwageom.dynamics.simulation.trajectories import integrate

POINTS = 1000


def loop(neurons: int, activation: str) -> Field:
    """A pendulum under saturated feedback, to which a random network adds a little."""
    random = np.random.default_rng(0)
    shapes = [(neurons, 2), (neurons, neurons), (1, neurons)]
    layers = [(random.normal(size=each) / each[1] ** 0.5, np.zeros(each[0])) for each in shapes]
    return Field.from_equations(
        ["x", "v"],
        ["v", "sin(x) + clip(0.3*u - 3*x - 3*v, -1.5, 1.5)"],
        Cell.box([-3, -3], [3, 3]),
        controller=Network(layers, [activation, activation, "linear"]),
        outputs=["u"],
    )


def main() -> None:
    """Print a row for each controller."""
    print("| Controller | Load, s | A step, microseconds | 1000 solutions to the end, s |")
    print("|" + " --- |" * 4)
    for neurons in (64, 256):
        for activation in ("relu", "tanh"):
            start = time.perf_counter()
            field = loop(neurons, activation)
            loading = time.perf_counter() - start
            points, origin = field.domain.sample(POINTS, seed=0), np.zeros(2)
            converges(field, points[:1], origin)
            start = time.perf_counter()
            integrate(field, points, 1e3, origin, max_steps=10)
            step = (time.perf_counter() - start) / (10 * POINTS)
            start = time.perf_counter()
            converges(field, points, origin)
            figures = f"{loading:.2f} | {1e6 * step:.0f} | {time.perf_counter() - start:.1f}"
            print(f"| 2 x {neurons} {activation} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
