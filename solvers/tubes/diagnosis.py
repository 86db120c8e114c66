"""What a tube that fails says about where to split its cell. Directions are in the cell's own s."""

import numpy as np

from certificates.checker.tubes import ConstrainedSystem, Workspace
from pwageom.arrays import Floats
from pwageom.rigorous.affine.hull import COUNT, WIDTH
from pwageom.rigorous.affine.zone import MATRIX, VECTOR, Struct, extremes
from pwageom.subroutines import subroutine

EMPTY, TOO_WIDE, WALL = range(3)
"""Why a tube failed: its cell has no shape, its errors grew, or a part of it leaves."""

_CUT = np.dtype(
    [("normal", *VECTOR), ("low", "f8"), ("high", "f8"), ("kept", "f8"), ("remainder", "f8")]
)
"""The cut that keeps normal @ s <= low apart from normal @ s >= high. `kept` and `remainder` are
the shares of the cell's width that lie below it, and that errors make uncertain."""

DIAGNOSIS = np.dtype(
    [
        *((name, "i8") for name in ("cause", "core_row", "wall_row", "next_row")),
        *((name, "f8") for name in ("radius", "error", "kink_error", "worst_kink")),
        *((name, *VECTOR) for name in ("center", "middle")),
        *((name, *MATRIX) for name in ("frame", "blame")),
        *((name, _CUT) for name in ("wall", "kink", "next_wall", "next_kink")),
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
def start_diagnosis(system: ConstrainedSystem, workspace: Workspace, diagnosis: Struct) -> None:
    """Note the cell's shape."""
    size, reach_set, hull = len(system.scale), workspace.reach_sets[0], workspace.hull
    diagnosis.cause, diagnosis.wall.kept = TOO_WIDE, np.inf
    for i in range(size):
        diagnosis.center[i] = reach_set.center[i]
        for k in range(hull.sizes[COUNT]):
            diagnosis.middle[i] += hull.points[i, k] / hull.sizes[COUNT]
        for j in range(size):
            diagnosis.frame[i, j] = reach_set.frame[i, j]
    diagnosis.radius = frame_radius(reach_set.frame, system.metric, size)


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
def fill_cut(
    workspace: Workspace, normal: Floats, low: float, high: float, remainder: float, cut: Struct
) -> None:
    """Describe a cut of the cell. One with a gap is kept a sliver clear on both sides."""
    size = workspace.swept.dimension
    least, most = extremes(workspace.hull.points, workspace.hull.sizes[COUNT], size, normal)
    sliver = SLIVER * (most - least) if high > low else 0.0
    for i in range(size):
        cut.normal[i] = normal[i]
    cut.low, cut.high = low - sliver, high + sliver
    cut.kept, cut.remainder = (low - least) / (most - least), remainder / (most - least)
