"""Circuits that are made of other circuits' stages, with those reading other inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pwageom.arrays import Floats
from pwageom.models.circuit import Circuit
from pwageom.models.stage import Stage
from pwageom.rigorous import Interval
from pwageom.rigorous.functions import SMOOTH

Wires = dict[int, Floats]
"""For some sources, a matrix of zeros and ones. The sum of matrix @ source is an input. No column
has more than a single one, so a weight is only copied and nothing is rounded."""


def append_rewired(
    stages: list[Stage], copied: Sequence[Stage], wires: Wires, known: Mapping[Stage, int] = {}
) -> int:
    """Add copies of a circuit's stages, whose state is now the input that the wires give.

    A stage is left out if the source that has its output is `known`. Returns the last one's source.
    """
    size, places = len(next(iter(wires.values()))), [0]
    for stage in copied:
        if stage in known:
            places.append(known[stage])
            continue
        widths = [copied[source - 1].width if source else size for source in stage.sources]
        *blocks, bias = np.split(stage.table, np.cumsum(widths), axis=1)
        read: list[tuple[int, np.ndarray]] = []
        for source, block in zip(stage.sources, blocks, strict=True):
            read += [(places[source], block)] if source else _through(wires, block)
        table = np.hstack([*(block for _, block in read), bias])
        stages.append(replace(stage, sources=tuple(source for source, _ in read), table=table))
        places.append(len(stages))
    return places[-1]


def _through(wires: Wires, block: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The weights of each wired source that a block of weights uses; of the first if none."""
    moved = [
        (source, np.where(matrix.any(axis=0), block[:, matrix.argmax(axis=0)], 0 * block[:, :1]))
        for source, matrix in wires.items()
    ]
    return [(source, weights) for source, weights in moved if (weights != 0).any()] or moved[:1]


def with_signals(circuit: Circuit, ranges: Floats) -> Circuit:
    """The circuit in which the last states are no states, but any values within these ranges.

    So is each smooth function of those alone, such as one over a mass. Its own range is known far
    better than any polynomial in them would show. The result is for proofs to compute with: no
    problem file states it.
    """
    count = ranges.shape[1]
    if not count:
        return circuit
    size, around = circuit.dimension - count, Interval.between(ranges[0], ranges[1])
    of_state, of_signals = np.hsplit(np.eye(circuit.dimension), [size])
    box = Interval.concatenate([Interval.of(np.zeros(size)), around])

    def rewired(own: Sequence[Stage]) -> list[Stage]:
        stages: list[Stage] = []
        wires, whole = (
            {0: of_state, _append_any_of(around, size, stages): of_signals},
            Circuit(own, {}),
        )
        known = {}
        for reads, (stage, argument) in zip(
            whole.states_read, whole.argument_bounds(box).items(), strict=True
        ):
            if stage.operation in SMOOTH and not reads[:size].any():
                with np.errstate(all="ignore"):
                    values = stage.function.bounds(argument)
                if np.isfinite(values.magnitude).all():
                    known[stage] = _append_any_of(values, size, stages)
        append_rewired(stages, own, wires, known)
        return [*stages[:-1], replace(stages[-1], table=stages[-1].table[:size])]

    stages, tightened = rewired(circuit.stages), rewired(circuit.tightened)
    description = {"type": "with signals"}
    return Circuit(stages, description, circuit.time, tightened, circuit.periods[:size])


def _append_any_of(values: Interval, size: int, stages: list[Stage]) -> int:
    """Add stages that give any of these values, for so many states. Returns their source."""
    stages.append(Stage((0,), np.zeros((len(values.mid), size + 1)), "signal"))
    stages.append(
        Stage((len(stages),), np.column_stack([np.diag(values.radius), values.mid]), "linear")
    )
    return len(stages)
