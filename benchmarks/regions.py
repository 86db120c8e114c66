"""Loading and simulating a map of many partial pieces, as explicit MPC gives them."""

import json
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from pwageom import Cell, PWAField, ReLUNetwork, converges, load_problem

STATES = 4
SEAM = 1e-9
FEASIBLE = Cell.box([-1] * STATES, [1] * STATES)


def problem(planes: int) -> dict:
    """A contraction on the cells into which random planes cut a cube, each row a little off."""
    random = np.random.default_rng(0)
    first = random.normal(size=(planes, STATES)), random.uniform(-1, 1, planes)
    network = ReLUNetwork([first, (np.ones((STATES, planes)), np.zeros(STATES))])
    piece = {"A": (0.8 * np.eye(STATES)).tolist(), "a": [0] * STATES}
    pieces = [
        {"E": E.tolist(), "e": (e + random.uniform(-SEAM, SEAM, len(e))).tolist(), **piece}
        for E, e in (cell.halfspaces for cell in PWAField.from_network(network, FEASIBLE).partition)
    ]
    return {
        "domain": {"lower": [-1.1] * STATES, "upper": [1.1] * STATES},
        "dynamics": {"type": "pwa", "time": "discrete", "partial": True, "pieces": pieces},
    }


def main() -> None:
    """Print a row for each size."""
    print("| Regions | Load, s | Per region, ms | 1000 solutions, s | Peak memory, MB |")
    print("|" + " --- |" * 5)
    for planes in (11, 15, 20, 24):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "law.json")
            path.write_text(json.dumps(problem(planes)))
            start = time.perf_counter()
            field = load_problem(path).field
            loading = time.perf_counter() - start
        points, count = field.domain.sample(1000, seed=0), len(field.model.maps)
        converges(field, points[:1], np.zeros(STATES))
        start = time.perf_counter()
        converges(field, points, np.zeros(STATES))
        simulating = time.perf_counter() - start
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        figures = f"{loading:.1f} | {1e3 * loading / count:.1f} | {simulating:.2f} | {memory:.0f}"
        print(f"| {count} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
