"""A straight-line program as flat arrays, and the memory in which it is enclosed."""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Indices

WIDE = 8
"""From this many rows on, a stage is summed in a way that suits vector instructions."""

CONSTANT, RADIUS, MAGNITUDE = -3, -2, -1
"""A form is a unit's slopes in x - origin, and then these three."""

SLOPE, OFFSET, DEFECT, LOW, HIGH, REMAINDER = range(6)
"""What is noted of each unit: its line, and the range of its argument as in `zone.Range`."""


class Program(NamedTuple):
    """Stages that apply an operation to weights @ (earlier units) + bias. The states come first.

    Attributes
    ----------
    stages
        For each: its entry in `CODES`, the first unit and number of its rows, the first and number
        of its `inputs`, and its first weight. Weights lie input by input, with the bias last.
    parameters
        For each unit, the parameter of its operation and that parameter's radius.
    """

    stages: Indices
    inputs: Indices
    weights: Floats
    parameters: Floats
    roundoff: float


class AffineForms(NamedTuple):
    """The memory of an enclosure, with one column for each unit.

    Attributes
    ----------
    arguments, outputs
        The forms before and after each operation.
    notes
        `SLOPE`, `OFFSET`, `DEFECT`, `LOW`, `HIGH` and `REMAINDER`.
    effects
        How much each output changes with the unit's argument.
    errors
        How much each output changes with the unit's defect, when that is largest.
    """

    arguments: Floats
    outputs: Floats
    notes: Floats
    effects: Floats
    errors: Floats

    @classmethod
    def of(cls, program: Program, dimension: int) -> "AffineForms":
        """Memory for a program of that many states."""
        rows = dimension + 3, dimension + 3, REMAINDER + 1, dimension, dimension
        return cls(*(np.zeros((count, len(program.parameters))) for count in rows))
