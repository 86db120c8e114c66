"""A straight-line program as flat arrays, and the memory in which it is enclosed."""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Indices

LINEAR, RELU, SIGN, PRODUCT, SECTOR = range(-1, -6, -1)
"""Operations beside the codes of smooth functions. A product's two rows give one output, in the
first. A sector multiplies by an unknown factor within a radius of its parameter."""

CONSTANT, RADIUS, MAGNITUDE = -3, -2, -1
"""A form is a unit's slopes in x - origin, and then these three."""

SLOPE, DEFECT, LOW, HIGH, BLUR = range(5)
"""What is noted of each unit: its line, and the range of its argument."""


class Program(NamedTuple):
    """Stages that apply an operation to weights @ (earlier units) + bias. The states come first.

    Attributes
    ----------
    stages
        For each: the operation, the first unit and number of its rows, the first and number of its
        `inputs`, and its first weight. Weights are stored input by input, with the bias last.
    parameters
        For each unit, the parameter of its operation and that parameter's radius.
    """

    stages: Indices
    inputs: Indices
    weights: Floats
    parameters: Floats
    roundoff: float


class Work(NamedTuple):
    """The memory of an enclosure, with one column for each unit.

    Attributes
    ----------
    arguments, outputs
        The forms before and after each operation.
    notes
        `SLOPE`, `DEFECT`, `LOW`, `HIGH` and `BLUR`.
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
    def of(cls, program: Program, dimension: int) -> "Work":
        """Memory for a program of that many states."""
        rows = dimension + 3, dimension + 3, 5, dimension, dimension
        return cls(*(np.zeros((count, len(program.parameters))) for count in rows))
