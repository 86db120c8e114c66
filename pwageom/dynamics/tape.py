"""A model as flat arrays, which compiled code evaluates one point at a time."""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.dynamics.circuit import Circuit
from pwageom.dynamics.pieces import Pieces
from pwageom.rigorous import compiled
from pwageom.subroutines import subroutine

_LINEAR, _RELU, _PRODUCT, _SIGN = -1, -2, -3, -4
_CODES = {"linear": _LINEAR, "relu": _RELU, "product": _PRODUCT, "sign": _SIGN, **compiled.CODES}

_WIDE = 8
"""From this many rows on, a stage is summed in a way that suits vector instructions."""


class Tape(NamedTuple):
    """A circuit's stages, or else the pieces of a model.

    Attributes
    ----------
    stages
        Per stage: its operation, its numbers of rows and inputs, and where its `weights`, `inputs`
        and outputs begin. The state and all outputs lie in one vector, the memory.
    weights
        Per stage: the weight column by column, the bias, and the parameter.
    switches
        The arguments of the sign stages, of shape (1, k, n + 1).
    piece_rows, piece_maps, partial
        Those of `Pieces`.
    width
        The length of the memory.
    """

    stages: Indices
    weights: Floats
    inputs: Indices
    switches: Floats
    piece_rows: Floats
    piece_maps: Floats
    partial: bool
    width: int

    @classmethod
    def of(cls, model: Circuit | Pieces, dimension: int) -> "Tape":
        """The tape of a model."""
        no_rows, no_stages = np.zeros((1, 0, dimension + 1)), np.zeros((0, 6), dtype=np.intp)
        if isinstance(model, Pieces):
            pieces = np.array(model.padded_rows), np.array(model.maps), model.partial
            return cls(no_stages, np.zeros(0), no_stages.ravel(), no_rows, *pieces, 1)
        ends, stages = [0, dimension], []
        weights: list[float] = []
        inputs: list[int] = []
        for stage in model.stages:
            (weight, bias), code = stage.floats, _CODES[stage.operation]
            stages.append([code, len(bias), len(weight), len(weights), len(inputs), ends[-1]])
            weights += [*np.vstack([weight, bias]).ravel().tolist(), stage.parameter]
            inputs += [k for source in stage.sources for k in range(*ends[source : source + 2])]
            ends.append(ends[-1] + stage.width)
        program = np.array(stages, np.intp), np.array(weights), np.array(inputs, np.intp)
        switches = np.array(model.switches[None], dtype=float)
        return cls(*program, switches, no_rows[:0], no_rows[:0], False, ends[-1] + 1)


@subroutine
def evaluate(tape: Tape, point: Floats, memory: Floats, output: Floats) -> None:
    """Write f at a point. `memory` has the tape's width, and should be kept between calls."""
    if len(tape.stages):
        run_stages(tape, point, memory, output, -1)
        return
    piece = owner(tape.piece_rows, point, int(memory[0]))
    memory[0] = piece
    lost = tape.partial and not depth(tape.piece_rows, piece, point) >= 0
    for i in range(len(point)):
        output[i] = np.nan if lost else height(tape.piece_maps, piece, i, point)


@subroutine
def run_stages(tape: Tape, point: Floats, memory: Floats, output: Floats, flipped: int) -> None:
    """Write a circuit's output, as on the other side of switch number `flipped` if there is one."""
    for i in range(len(point)):
        memory[i] = point[i]
    stages, weights, out, switch = tape.stages, tape.weights, 0, 0
    for k in range(len(stages)):
        code, rows, inputs = stages[k, 0], stages[k, 1], stages[k, 2]
        at, first, out = stages[k, 3], stages[k, 4], stages[k, 5]
        if rows >= _WIDE:
            _wide_product(weights[at:], tape.inputs[first : first + inputs], memory, out, rows)
        else:
            for row in range(rows):
                total = weights[at + inputs * rows + row]
                for column in range(inputs):
                    total += memory[tape.inputs[first + column]] * weights[at + column * rows + row]
                memory[out + row] = total
        if code == _RELU:
            for row in range(rows):
                memory[out + row] = max(memory[out + row], 0.0)
        elif code == _PRODUCT:
            memory[out] *= memory[out + 1]
        elif code == _SIGN:
            above = height(tape.switches, 0, switch, point) >= 0
            memory[out] = 1.0 if above != (switch == flipped) else -1.0
            switch += 1
        elif code != _LINEAR:
            parameter = weights[at + (inputs + 1) * rows]
            for row in range(rows):
                memory[out + row] = compiled.value(code, parameter, memory[out + row])
    for i in range(len(point)):
        output[i] = memory[out + i]


@subroutine
def _wide_product(weights: Floats, inputs: Indices, memory: Floats, out: int, rows: int) -> None:
    """Slices let the compiler see that no index is negative, and so use vector instructions."""
    totals, bias = memory[out:], weights[len(inputs) * rows :]
    for row in range(rows):
        totals[row] = bias[row]
    for column in range(len(inputs)):
        value, factors = memory[inputs[column]], weights[column * rows :]
        if value != 0:
            for row in range(rows):
                totals[row] += value * factors[row]


@subroutine
def height(rows: Floats, cell: int, row: int, point: Floats) -> float:
    """The value at a point of the affine row rows[cell, row]."""
    total = rows[cell, row, len(point)]
    for i in range(len(point)):
        total += rows[cell, row, i] * point[i]
    return total


@subroutine
def depth(rows: Floats, cell: int, point: Floats) -> float:
    """The least value of a cell's rows at a point: not negative if the point is inside."""
    least = np.inf
    for row in range(rows.shape[1]):
        least = min(least, height(rows, cell, row, point))
    return least


@subroutine
def owner(rows: Floats, point: Floats, guess: int) -> int:
    """The guess if it holds the point; or else a piece that does; or else the nearest one."""
    deepest = depth(rows, guess, point)
    for piece in range(len(rows)):
        if deepest > 0:
            break
        least = np.inf
        for row in range(rows.shape[1]):
            least = min(least, height(rows, piece, row, point))
            if least <= deepest:
                break
        if least > deepest:
            guess, deepest = piece, least
    return guess
