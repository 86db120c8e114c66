"""A model as flat arrays, which compiled code evaluates one point at a time."""

from functools import lru_cache

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.kernels.bundles import Bundle, Floats3D
from pwageom.kernels.subroutines import small_subroutine, subroutine
from pwageom.models import Circuit, Pieces
from pwageom.models.evaluation.compiled import program_of
from pwageom.rigorous import compiled
from pwageom.rigorous.affine.program import WIDE, Program
from pwageom.rigorous.functions import LINEAR, PRODUCT, RELU, SIGN

NONE_FLIPPED, _AS_WRITTEN = -1, -2
"""On the plane of a switch, a sign is that of the upper side; or it has its own value at zero."""


class Tape(Bundle):
    """A circuit's program, or else the pieces of a model."""

    program: Program
    switches: Floats3D
    """The arguments of the sign stages, of shape (1, k, n + 1)."""
    piece_rows: Floats3D
    """The rows (E, e) of each piece."""
    piece_maps: Floats3D
    """The map (A, a) of each piece."""
    partial: bool
    """Whether some states may lie in no piece."""

    @property
    def width(self) -> int:
        """The length of the memory, which holds the state and all outputs."""
        return len(self.program.parameters)


@lru_cache(maxsize=4)
def tape_of(model: Circuit | Pieces, dimension: int) -> Tape:
    """The tape of a model."""
    program, no_rows = program_of(model, dimension), np.zeros((1, 0, dimension + 1))
    if isinstance(model, Pieces):
        pieces = (
            np.array(model.padded_rows, order="C"),
            np.array(model.maps, order="C"),
            model.partial,
        )
        return Tape(program, no_rows, *pieces)
    return Tape(
        program, np.array(model.switches[None], float, order="C"), no_rows[:0], no_rows[:0], False
    )


@small_subroutine
def evaluate(tape: Tape, point: Floats, memory: Floats, output: Floats) -> None:
    """Write f at a point. `memory` has the tape's width, and should be kept between calls."""
    if len(tape.program.stages):
        run_stages(tape, point, memory, output, _AS_WRITTEN)
        return
    piece = piece_at(tape.piece_rows, point, int(memory[0]))
    memory[0] = piece
    lost = tape.partial and not depth(tape.piece_rows, piece, point) >= 0
    for i in range(len(point)):
        output[i] = np.nan if lost else height(tape.piece_maps, piece, i, point)


@subroutine
def run_stages(tape: Tape, point: Floats, memory: Floats, output: Floats, flipped: int) -> None:
    """Write a circuit's output, as on the other side of switch number `flipped` if there is one."""
    for i in range(len(point)):
        memory[i] = point[i]
    program = tape.program
    units, weights, out, switch = program.inputs, program.weights, 0, 0
    for stage in program.stages:
        code, out, rows = stage.operation, stage.first_unit, stage.rows
        first, inputs, at = stage.first_input, stage.input_count, stage.first_weight
        if rows >= WIDE:
            _wide_product(weights[at:], units[first : first + inputs], memory, out, rows)
        else:
            for row in range(rows):
                total = weights[at + inputs * rows + row]
                for column in range(inputs):
                    total += memory[units[first + column]] * weights[at + column * rows + row]
                memory[out + row] = total
        if code == RELU:
            for row in range(rows):
                memory[out + row] = max(memory[out + row], 0.0)
        elif code == PRODUCT:
            memory[out] *= memory[out + 1]
        elif code == SIGN:
            level = height(tape.switches, 0, switch, point)
            memory[out] = 1.0 if (level >= 0) != (switch == flipped) else -1.0
            if level == 0 and flipped == _AS_WRITTEN:
                memory[out] = program.parameters[out, 0]
            switch += 1
        elif code != LINEAR:
            parameter = program.parameters[out, 0]
            for row in range(rows):
                memory[out + row] = compiled.value(code, parameter, memory[out + row])
    for i in range(len(point)):
        output[i] = memory[out + i]


@small_subroutine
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


@small_subroutine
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
def piece_at(rows: Floats, point: Floats, guess: int) -> int:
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
