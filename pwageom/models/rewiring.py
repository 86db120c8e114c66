"""Circuits that are made of other circuits' stages, with those reading other inputs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pwageom.arrays import Floats
from pwageom.models.circuit import Circuit
from pwageom.models.stage import Stage
from pwageom.rigorous import Interval

Wires = dict[int, Floats]
"""For some sources, a matrix of zeros and ones. The sum of matrix @ source is an input. No column
has more than a single one, so a weight is only copied and nothing is rounded."""


def append_rewired(stages: list[Stage], copied: Sequence[Stage], wires: Wires) -> int:
    """Add copies of a circuit's stages, whose state is now the input that the wires give.

    Returns the source that has the copy's output.
    """
    offset, size = len(stages), len(next(iter(wires.values())))
    for stage in copied:
        widths = [copied[source - 1].width if source else size for source in stage.sources]
        *blocks, bias = np.split(stage.table, np.cumsum(widths), axis=1)
        read: list[tuple[int, np.ndarray]] = []
        for source, block in zip(stage.sources, blocks, strict=True):
            read += [(offset + source, block)] if source else _through(wires, block)
        table = np.hstack([*(block for _, block in read), bias])
        stages.append(replace(stage, sources=tuple(source for source, _ in read), table=table))
    return len(stages)


def _through(wires: Wires, block: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The weights of each wired source that a block of weights uses; of the first if none."""
    moved = [
        (source, np.where(matrix.any(axis=0), block[:, matrix.argmax(axis=0)], 0 * block[:, :1]))
        for source, matrix in wires.items()
    ]
    return [(source, weights) for source, weights in moved if (weights != 0).any()] or moved[:1]


def with_signals(circuit: Circuit, ranges: Floats) -> Circuit:
    """The circuit in which the last states are no states, but any values within these ranges.

    The result is for proofs to compute with: no problem file states it.
    """
    count = ranges.shape[1]
    if not count:
        return circuit
    size, around = circuit.dimension - count, Interval.between(ranges[0], ranges[1])
    unknowns = Stage((0,), np.zeros((count, size + 1)), "signal")
    scaled = Stage((1,), np.column_stack([np.diag(around.radius), around.mid]), "linear")
    of_state, of_signals = np.hsplit(np.eye(circuit.dimension), [size])

    def rewired(own: Sequence[Stage]) -> list[Stage]:
        stages = [unknowns, scaled]
        append_rewired(stages, own, {0: of_state, 2: of_signals})
        return [*stages[:-1], replace(stages[-1], table=stages[-1].table[:size])]

    stages, tightened = rewired(circuit.stages), rewired(circuit.tightened)
    description = {"type": "with signals"}
    return Circuit(stages, description, circuit.time, tightened, circuit.periods[:size])
