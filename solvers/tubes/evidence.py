"""What a tube that fails says about where to split its cell. Directions are in the cell's own s."""

import numpy as np

from certificates.bounds.tube import Bench, Course
from pwageom.arrays import Floats
from pwageom.rigorous.hull import COUNT, WIDTH
from pwageom.rigorous.zone import MATRIX, VECTOR, Record, extremes
from pwageom.subroutines import subroutine

EMPTY, BLURRED, WALL = range(3)
"""Why a tube failed: its cell has no shape, its errors grew, or a part of it leaves."""

_EDGE = np.dtype(
    [("normal", *VECTOR), ("low", "f8"), ("high", "f8"), ("kept", "f8"), ("blur", "f8")]
)
"""The cut that keeps normal @ s <= low apart from normal @ s >= high. `kept` and `blur` are the
shares of the cell's width that lie below it, and that errors make uncertain."""

EVIDENCE = np.dtype(
    [
        *((name, "i8") for name in ("cause", "core_row", "wall_row", "next_row")),
        *((name, "f8") for name in ("radius", "error", "kink_error", "worst_kink")),
        *((name, *VECTOR) for name in ("center", "middle")),
        *((name, *MATRIX) for name in ("frame", "blame")),
        *((name, _EDGE) for name in ("wall", "kink", "next_wall", "next_kink")),
        ("crossed", "f8", (WIDTH + 1,)),
    ]
)
"""The cell is center + frame @ s, and s = `middle` lies inside it. `blame` sums error * d d' over
the unit directions d along which the nonlinear terms' arguments change.

`wall` and `kink` are the best cuts along those so far, and `next_` ones the latest. The sums of
errors are over all terms, over kinks, and of the noted kink alone.
"""

SLIVER = 1e-8
"""A cut keeps this share of the cell's width clear, so that rounding cannot undo it."""


@subroutine
def start_evidence(course: Course, bench: Bench, evidence: Record) -> None:
    """Note the cell's shape."""
    size, section, hull = len(course.scale), bench.sections[0], bench.hull
    evidence.cause, evidence.wall.kept = BLURRED, np.inf
    for i in range(size):
        evidence.center[i] = section.center[i]
        for k in range(hull.sizes[COUNT]):
            evidence.middle[i] += hull.points[i, k] / hull.sizes[COUNT]
        for j in range(size):
            evidence.frame[i, j] = section.frame[i, j]
    evidence.radius = frame_radius(section.frame, course.metric, size)


@subroutine
def frame_radius(frame: Floats, metric: Floats, size: int) -> float:
    """The root mean square length of a frame's columns, in a metric."""
    square = 0.0
    for i in range(size):
        for j in range(size):
            for k in range(size):
                square += frame[i, k] * metric[i, j] * frame[j, k]
    return np.sqrt(abs(square) / size)


@subroutine
def fill_edge(
    bench: Bench, normal: Floats, low: float, high: float, blur: float, edge: Record
) -> None:
    """Describe a cut of the cell. One with a gap is kept a sliver clear on both sides."""
    size = bench.zones[0].dimension
    least, most = extremes(bench.hull.points, bench.hull.sizes[COUNT], size, normal)
    sliver = SLIVER * (most - least) if high > low else 0.0
    for i in range(size):
        edge.normal[i] = normal[i]
    edge.low, edge.high = low - sliver, high + sliver
    edge.kept, edge.blur = (low - least) / (most - least), blur / (most - least)


@subroutine
def copy_edge(source: Record, target: Record) -> None:
    """Make `target` equal to `source`."""
    for i in range(len(source.normal)):
        target.normal[i] = source.normal[i]
    target.low, target.high, target.kept, target.blur = (
        source.low,
        source.high,
        source.kept,
        source.blur,
    )
