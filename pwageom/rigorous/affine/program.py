"""A circuit as a straight-line program in flat arrays.

The program computes one number after another, each of which is a unit. The first units are the
states, and the last are the model's outputs.
"""

from collections.abc import Sequence

from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D, Indices1D
from pwageom.kernels.records import Record

WIDE = 8
"""From this many rows on, a stage is summed in a way that suits vector instructions."""


class ProgramStage(Record):
    """Consecutive units, each an operation on weights @ (earlier units) + bias."""

    operation: int
    """An entry of `CODES`. A product has two rows, and gives its one output in the first."""
    first_unit: int
    rows: int
    first_input: int
    """Where the stage's inputs begin in `Program.inputs`."""
    input_count: int
    first_weight: int
    """Where its weights begin. They lie input by input, with the bias last."""


class Program(Bundle):
    """Stages, and the arrays that they point into."""

    stages: Sequence[ProgramStage]
    inputs: Indices1D
    weights: Floats1D
    parameters: Floats2D
    """For each unit, the parameter of its operation and the radius of that parameter."""
    roundoff: float
    """Takes the place of `ROUNDOFF` for a whole pass through the program."""
