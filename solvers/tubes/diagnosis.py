"""What a tube says about where to cut its cell. Directions are in the cell's own coordinates s."""

import numpy as np

from certificates.checker.tubes import ConstrainedSystem, Workspace
from pwageom.arrays import Floats
from pwageom.kernels.lanes import MATRIX, VECTOR, load, record_type, store, total, zeros
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.columns import quadratic
from pwageom.rigorous.affine.hull import COUNT
from pwageom.rigorous.affine.zone import WHOLE_BOX, Struct, extremes

CUT = record_type("low", "high", normal=VECTOR)
"""The cut that keeps normal @ s <= low apart from normal @ s >= high."""

DIAGNOSIS = record_type(
    "radius",  # The cell's, in the metric
    "plain_radius",  # The same in widths of the domain
    "error",  # The sum of the errors that the cell's width has caused
    "kink_error",  # The part of that which kinks have caused
    "worst_kink",  # The error of the costliest sharp kink, which `kink` cuts along
    "still_error",  # Of the last step, without what its length has caused
    "usual_error",  # A moving mean of that
    "tries",  # How many steps have been worked out
    center=VECTOR,
    edges=MATRIX,
    blame=MATRIX,
    kink=CUT,
)
"""The cell is center + s @ edges. `blame` sums error * d d' over the unit directions d along which
the nonlinear terms' arguments change."""


@subroutine
def start_diagnosis(system: ConstrainedSystem, first: Struct, diagnosis: Struct) -> None:
    """Note the shape of a cell, from its first reachable set."""
    diagnosis.radius = edge_radius(first.edges, system.metric, system.dimension)
    diagnosis.error = diagnosis.kink_error = diagnosis.worst_kink = 0.0
    diagnosis.tries = diagnosis.usual_error = square = 0.0
    store(diagnosis.center, load(first.center))
    for k in range(system.dimension):
        store(diagnosis.edges[k], load(first.edges[k]))
        store(diagnosis.blame[k], zeros())
        for i in range(system.dimension):
            square += (first.edges[k, i] / system.model.widths[i]) ** 2
    diagnosis.plain_radius = np.sqrt(square / system.dimension)


@subroutine
def blame(direction: Floats, size: int, error: float, remainder: float, diagnosis: Struct) -> None:
    """Blame a direction, as far as the cell and not the remainder makes its range."""
    lanes = load(direction)
    square = total(lanes * lanes)
    if 0 < square < np.inf and error + remainder < np.inf:
        weight = error / (square + remainder * np.sqrt(square))
        diagnosis.error += weight * square
        for k in range(size):
            store(diagnosis.blame[k], load(diagnosis.blame[k]) + weight * direction[k] * lanes)


@subroutine
def edge_radius(edges: Floats, metric: Floats, size: int) -> float:
    """The root mean square length of a section's edges, in a metric."""
    square = 0.0
    for k in range(size):
        square += quadratic(metric, edges[k], size)
    return np.sqrt(abs(square) / size)


@subroutine
def range_on_cell(workspace: Workspace, normal: Floats) -> tuple[float, float]:
    """The least and the greatest of normal @ s."""
    count = workspace.hull.sizes[COUNT]
    if count == WHOLE_BOX:
        return -total(abs(load(normal))), total(abs(load(normal)))
    return extremes(workspace.hull.points, count, workspace.swept.dimension, normal)


@subroutine
def write_in_states(cut: Struct, size: int, diagnosis: Struct, row: Floats) -> None:
    """A cut as a row (a, low, high) of a tree. The edges are triangular."""
    offset = 0.0
    for k in range(size - 1, -1, -1):
        rest = cut.normal[k]
        for i in range(k + 1, size):
            rest -= diagnosis.edges[k, i] * row[i]
        row[k] = rest / diagnosis.edges[k, k]
        offset += row[k] * diagnosis.center[k]
    row[size], row[size + 1] = offset + cut.low, offset + cut.high
