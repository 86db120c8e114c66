"""Geometry queries, beside other libraries. Needs the extras `polytope` and `cdd`."""

import itertools
import operator
import time
from collections.abc import Callable

import cdd
import numpy as np
import polytope

from pwageom import Cell, Partition, PWAField, ReLUNetwork, to_polytope, to_shapely
from pwageom.arrays import Floats

RANDOM = np.random.default_rng(0)


def seconds(task: Callable[[], object], repeats: int = 3) -> float:
    """The best of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times)


def network_cells(neurons: int) -> Partition:
    """The cells into which random lines cut a square."""
    first = RANDOM.normal(size=(neurons, 2)), RANDOM.uniform(-0.5, 0.5, neurons)
    network = ReLUNetwork([first, (RANDOM.normal(size=(2, neurons)), np.zeros(2))])
    return PWAField.from_network(network, Cell.box([-1, -1], [1, 1])).partition


def cdd_matrix(E: Floats, e: Floats) -> "cdd.Matrix":
    """E x + e >= 0 for pycddlib."""
    return cdd.matrix_from_array(np.column_stack([e, E]), rep_type=cdd.RepType.INEQUALITY)


def report(name: str, count: int, *tasks: Callable[[], object]) -> None:
    """Print the milliseconds per item of ours, polytope's and, if given, pycddlib's."""
    ours, theirs, *more = (1e3 * seconds(task, 3 if count > 1 else 1) / count for task in tasks)
    last = f"{more[0]:.2f}" if more else ""
    print(f"| {name} | {ours:.2f} | {theirs:.1f} | {theirs / ours:.0f} | {last} |")


def convex_queries(size: int, rows: int) -> None:
    """Random polytopes around the origin, each built anew for every query."""
    box = np.vstack([np.eye(size), -np.eye(size)]) / 3
    sets = [np.vstack([RANDOM.normal(size=(rows - 2 * size, size)), box]) for _ in range(10)]
    ones, pairs = np.ones(rows), list(itertools.pairwise(range(len(sets))))
    report(
        f"vertices, {size}-D, {rows} rows",
        len(sets),
        lambda: [Cell.from_halfspaces(E, ones).vertices for E in sets],
        lambda: [polytope.extreme(polytope.Polytope(-E, ones)) for E in sets],
        lambda: [
            cdd.copy_generators(cdd.polyhedron_from_matrix(cdd_matrix(E, ones))) for E in sets
        ],
    )
    cells = [Cell.from_halfspaces(E, ones) for E in sets]
    theirs = [polytope.reduce(polytope.Polytope(-E, ones)) for E in sets]
    joined = [
        np.vstack([np.c_[each.A, each.b] for each in (theirs[i], theirs[j])]) for i, j in pairs
    ]
    report(
        f"intersection, {size}-D",
        len(pairs),
        lambda: [cells[i].intersection(cells[j]) for i, j in pairs],
        lambda: [theirs[i].intersect(theirs[j]) for i, j in pairs],
        lambda: [cdd.matrix_canonicalize(cdd_matrix(-R[:, :-1], R[:, -1])) for R in joined],
    )


def hulls(size: int, count: int) -> list[Cell]:
    """Random polytopes that overlap."""
    clouds = RANDOM.normal(size=(count, size + 5, size)) + RANDOM.normal(size=(count, 1, size)) / 2
    return [Cell.from_vertices(cloud) for cloud in clouds]


def set_algebra(size: int) -> None:
    """Print the milliseconds of a union and a difference, of ours, polytope's and shapely's."""
    cells = hulls(size, 6)
    kinds = [cells, [*map(to_polytope, cells)], *([[*map(to_shapely, cells)]] if size == 2 else [])]
    tasks = {
        "union": [operator.or_, lambda a, b: a.union(b, check_convex=True), operator.or_],
        "difference": [operator.sub, polytope.Polytope.diff, operator.sub],
    }
    for name, operations in tasks.items():
        times = [
            seconds(lambda each=each, sets=sets: [*map(each, sets, sets[1:])]) / (len(sets) - 1)
            for each, sets in zip(operations, kinds, strict=False)
        ]
        ours, theirs, *planar = (1e3 * each for each in times)
        last = f"{planar[0]:.2f}" if planar else ""
        print(f"| {name}, {size}-D | {ours:.2f} | {theirs:.0f} | {last} |")


def graphs() -> None:
    """Print the seconds of `flow_graph`, for a flow and a map of about 4,000 cells."""
    print("\n| `flow_graph` | Cells | Flow, s | Map, s |\n|" + " --- |" * 4)
    for size, neurons in ((2, 105), (3, 32), (4, 20)):
        first = RANDOM.normal(size=(neurons, size)), RANDOM.uniform(-0.5, 0.5, neurons)
        last = RANDOM.normal(size=(size, neurons)) / (1.5 * neurons**0.5), np.zeros(size)
        network, box = ReLUNetwork([first, last]), Cell.box([-1] * size, [1] * size)
        fields = [
            PWAField.from_network(network, box, time=kind) for kind in ("continuous", "discrete")
        ]
        count = max(len(field.partition) for field in fields)
        times = " | ".join(f"{seconds(field.flow_graph, 1):.2f}" for field in fields)
        print(f"| {size}-D | {count} | {times} |")


def main() -> None:
    """Print a Markdown table."""
    large, points = network_cells(165), RANDOM.uniform(-1, 1, (10**6, 2))
    print(f"Locating {len(points)} points in {len(large)} cells:", end=" ")
    print(f"{seconds(lambda: large.select(np.arange(len(large))).locate(points)):.2f} s\n")
    print("| query | pwageom, ms | polytope, ms | ratio | pycddlib, ms |\n|" + " --- |" * 5)
    for size, rows in ((2, 12), (3, 20), (4, 24)):
        convex_queries(size, rows)
    cells = network_cells(10).cells
    theirs = [polytope.Polytope(-cell.halfspaces[0], cell.halfspaces[1].copy()) for cell in cells]
    Partition.from_cells(cells).neighbors(0)
    report(
        f"adjacency of {len(cells)} cells",
        1,
        lambda: Partition.from_cells(cells).graph,
        lambda: [polytope.is_adjacent(*pair) for pair in itertools.combinations(theirs, 2)],
    )
    print("\n| Two cells | pwageom, ms | polytope, ms | shapely, ms |\n|" + " --- |" * 4)
    for size in (2, 3):
        set_algebra(size)
    graphs()


if __name__ == "__main__":
    main()
