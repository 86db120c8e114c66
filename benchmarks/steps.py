"""The time of one proved step of a tube, on one core."""

import time

import numpy as np
from networks import loop
from tables import table

from certificates import CellTree
from certificates.checker.tubes import LandingSet, reach_problem
from certificates.checker.tubes.replay import NOT_LANDED, Tubes, replay
from pwageom import Field, load_example

STEPS, TUBES = 40, 50


def microseconds(field: Field) -> float:
    """For short steps from a small box, of which none fails."""
    size, center = field.dimension, field.domain.centroid + 0.03 * field.extent
    box = np.array([center - 1e-3 * field.extent, center + 1e-3 * field.extent])
    tree = CellTree.bare(box, 0.005, np.diag(field.extent**-2), field.extent)
    nowhere = LandingSet.of_polytope(field, -np.eye(1, size + 1, size))
    problem, nodes = reach_problem(field, nowhere, (), tree), tree.nodes()
    tubes = Tubes.of(np.zeros(TUBES, int), np.full(TUBES, STEPS), np.zeros(STEPS * TUBES, np.uint8))
    assert (replay(problem, nodes, tubes) == NOT_LANDED).all()
    start = time.perf_counter()
    replay(problem, nodes, tubes)
    return 1e6 * (time.perf_counter() - start) / (STEPS * TUBES)


def main() -> None:
    """Print a row for each model."""
    names = ("sampled-pendulum", "van-der-pol", "three-machines", "nonlinear-cart-pole")
    fields = {name: load_example(name).field for name in names}
    for neurons in (64, 256):
        fields |= {
            f"pendulum, 2 x {neurons} {kind}": loop(neurons, kind) for kind in ("relu", "tanh")
        }
    lines = []
    for name, field in fields.items():
        step = microseconds(field)
        lines.append([name, f"{step:.1f}", f"{round(1e6 / step, -2):,.0f}"])
    table("Model | A step, microseconds | Steps per second", lines)


if __name__ == "__main__":
    main()
