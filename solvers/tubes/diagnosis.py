"""What a tube says about where to cut its cell. Directions are in the cell's own coordinates s."""

import numpy as np

from certificates.checker.tubes import ConstrainedSystem, ReachSet, Workspace
from pwageom.arrays import Floats
from pwageom.kernels.lanes import load, repeated, store, total
from pwageom.kernels.records import Matrix, Record, Vector
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.columns import quadratic
from pwageom.rigorous.affine.state_set import WHOLE_BOX, extremes


class Cut(Record):
    """The cut that keeps normal @ s <= low apart from normal @ s >= high."""

    normal: Vector
    low: float
    high: float


class Diagnosis(Record):
    """A cell, which is center + s @ generators, and the errors of its tube so far."""

    center: Vector
    generators: Matrix
    radius: float
    """The cell's radius in the metric."""
    plain_radius: float
    """The cell's radius in widths of the domain."""
    error: float
    """The sum of the errors that the cell's width has caused."""
    blame: Matrix
    """The sum of error * d d', over the unit directions d along which nonlinear terms change."""
    kink_error: float
    """The part of the error that kinks have caused."""
    worst_kink: float
    """The error of the costliest sharp kink."""
    kink: Cut
    """The cut along that kink."""
    static_error: float
    """The error of the last step, without what its length has caused."""
    usual_error: float
    """A moving mean of the static errors."""
    tries: int
    """How many steps have been worked out."""


@subroutine
def start_diagnosis(system: ConstrainedSystem, first: ReachSet, diagnosis: Diagnosis) -> None:
    """Note the shape of a cell, from its first reachable set."""
    diagnosis.radius = generator_radius(first.generators, system.norms.metric, system.dimension)
    diagnosis.error = diagnosis.kink_error = diagnosis.worst_kink = 0.0
    diagnosis.tries, diagnosis.usual_error, square = 0, 0.0, 0.0
    store(diagnosis.center, load(first.center))
    for k in range(system.dimension):
        store(diagnosis.generators[k], load(first.generators[k]))
        store(diagnosis.blame[k], repeated(0.0))
        for i in range(system.dimension):
            square += (first.generators[k, i] / system.model.widths[i]) ** 2
    diagnosis.plain_radius = np.sqrt(square / system.dimension)


@subroutine
def blame(direction: Floats, size: int, error: float, margin: float, diagnosis: Diagnosis) -> None:
    """Blame a direction, as far as the cell and not the errors' margin makes its range."""
    lanes = load(direction)
    square = total(lanes * lanes)
    if 0 < square < np.inf and error + margin < np.inf:
        weight = error / (square + margin * np.sqrt(square))
        diagnosis.error += weight * square
        for k in range(size):
            store(diagnosis.blame[k], load(diagnosis.blame[k]) + weight * direction[k] * lanes)


@subroutine
def generator_radius(generators: Floats, metric: Floats, size: int) -> float:
    """The root mean square length of a reachable set's generators, in a metric."""
    square = 0.0
    for k in range(size):
        square += quadratic(metric, generators[k], size)
    return np.sqrt(abs(square) / size)


@subroutine
def range_on_cell(workspace: Workspace, normal: Floats) -> tuple[float, float]:
    """The least and the greatest of normal @ s."""
    count = workspace.hull.state.count
    if count == WHOLE_BOX:
        return -total(abs(load(normal))), total(abs(load(normal)))
    return extremes(workspace.hull.points, count, workspace.swept.dimension, normal)


@subroutine
def write_in_states(cut: Cut, size: int, diagnosis: Diagnosis, row: Floats) -> None:
    """A cut as a row (a, low, high) of a tree. The generators are triangular."""
    offset = 0.0
    for k in range(size - 1, -1, -1):
        rest = cut.normal[k]
        for i in range(k + 1, size):
            rest -= diagnosis.generators[k, i] * row[i]
        row[k] = rest / diagnosis.generators[k, k]
        offset += row[k] * diagnosis.center[k]
    row[size], row[size + 1] = offset + cut.low, offset + cut.high
