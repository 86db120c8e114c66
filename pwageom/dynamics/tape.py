"""A model as flat arrays, which compiled code evaluates one point at a time."""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.dynamics.circuit import Circuit
from pwageom.dynamics.pieces import Pieces
from pwageom.kernels import kernel
from pwageom.rigorous import compiled

_LINEAR, _RELU, _PRODUCT = -1, -2, -3
_CODES = {"linear": _LINEAR, "relu": _RELU, "product": _PRODUCT, **compiled.CODES}


class Tape(NamedTuple):
    """A circuit's stages, or else the pieces of a model.

    The state and all outputs lie in one vector. Row k of `stages` holds a stage's operation, its
    numbers of rows and inputs, and where its weights, `inputs` and outputs begin.
    """

    stages: Indices
    weights: Floats
    inputs: Indices
    piece_rows: Floats
    piece_maps: Floats
    width: int

    @classmethod
    def of(cls, model: Circuit | Pieces, dimension: int) -> "Tape":
        """The tape of a model."""
        if isinstance(model, Pieces):
            none = np.zeros((0, 6), dtype=np.intp)
            return cls(
                none, np.zeros(0), none.ravel(), model.padded_rows, model.maps, 1 + dimension
            )
        ends, stages = [0, dimension], []
        weights: list[float] = []
        inputs: list[int] = []
        for stage in model.stages:
            (weight, bias), code = stage.floats, _CODES[stage.operation]
            stages.append([code, len(bias), len(weight), len(weights), len(inputs), ends[-1]])
            weights += [*np.vstack([weight, bias]).ravel().tolist(), stage.parameter]
            inputs += [k for source in stage.sources for k in range(*ends[source : source + 2])]
            ends.append(ends[-1] + (1 if stage.operation == "product" else len(bias)))
        numbers, empty = np.array(stages, dtype=np.intp), np.zeros((0, 0, 0))
        return cls(
            numbers, np.array(weights), np.array(inputs, np.intp), empty, empty, ends[-1] + 1
        )


@kernel
def evaluate(tape: Tape, point: Floats, memory: Floats, derivative: Floats) -> None:
    """Write dx/dt at a point. `memory` has the tape's width, and should be kept between calls."""
    if len(tape.stages) == 0:
        piece = _owner(tape.piece_rows, point, int(memory[0]))
        memory[0] = piece
        for i in range(len(point)):
            derivative[i] = height(tape.piece_maps, piece, i, point)
        return
    for i in range(len(point)):
        memory[i] = point[i]
    stages, out = tape.stages, 0
    for k in range(len(stages)):
        code, rows, inputs = stages[k, 0], stages[k, 1], stages[k, 2]
        at, first, out = stages[k, 3], stages[k, 4], stages[k, 5]
        for row in range(rows):
            memory[out + row] = tape.weights[at + inputs * rows + row]
        for column in range(inputs):
            value = memory[tape.inputs[first + column]]
            if value != 0:
                for row in range(rows):
                    memory[out + row] += value * tape.weights[at + column * rows + row]
        if code == _RELU:
            for row in range(rows):
                memory[out + row] = max(memory[out + row], 0.0)
        elif code == _PRODUCT:
            memory[out] *= memory[out + 1]
        elif code != _LINEAR:
            parameter = tape.weights[at + (inputs + 1) * rows]
            for row in range(rows):
                memory[out + row] = compiled.value(code, parameter, memory[out + row])
    for i in range(len(point)):
        derivative[i] = memory[out + i]


@kernel
def slide(
    tape: Tape,
    point: Floats,
    layer: float,
    extent: Floats,
    memory: Floats,
    slope: Floats,
    push: Floats,
) -> None:
    """Make a slope tangent to a face, within `layer` extents, that both sides flow into.

    That is Filippov's sliding motion, which plain steps would only chatter around. It follows
    `evaluate`, which leaves the point's piece in `memory`.
    """
    rows, piece, size = tape.piece_rows, int(memory[0]), len(point)
    for row in range(rows.shape[1]):
        width = inflow = 0.0
        for i in range(size):
            width += layer * extent[i] * abs(rows[piece, row, i])
            inflow += rows[piece, row, i] * slope[i]
        if inflow < 0 and height(rows, piece, row, point) < width:
            beyond = memory[1:]
            for i in range(size):
                beyond[i] = point[i] - 2 * layer * extent[i] * np.sign(rows[piece, row, i])
            other, back = _owner(rows, beyond, piece), 0.0
            for i in range(size):
                beyond[i] = height(tape.piece_maps, other, i, point) + push[i]
                back += rows[piece, row, i] * beyond[i]
            if back > 0:
                for i in range(size):
                    slope[i] = (back * slope[i] - inflow * beyond[i]) / (back - inflow)
                return


@kernel
def height(rows: Floats, cell: int, row: int, point: Floats) -> float:
    """The value at a point of the affine row rows[cell, row]."""
    total = rows[cell, row, len(point)]
    for i in range(len(point)):
        total += rows[cell, row, i] * point[i]
    return total


@kernel
def depth(rows: Floats, cell: int, point: Floats) -> float:
    """The least value of a cell's rows at a point: not negative if the point is inside."""
    least = np.inf
    for row in range(rows.shape[1]):
        least = min(least, height(rows, cell, row, point))
    return least


@kernel
def _owner(rows: Floats, point: Floats, guess: int) -> int:
    deepest = depth(rows, guess, point)
    if deepest > 0:
        return guess
    for piece in range(len(rows)):
        found = depth(rows, piece, point)
        if found > deepest:
            guess, deepest = piece, found
    return guess
