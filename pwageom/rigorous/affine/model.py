"""A model as compiled proofs read it."""

from typing import NamedTuple

from pwageom.arrays import Floats
from pwageom.rigorous.affine.program import Program
from pwageom.rigorous.affine.regions import Regions


class CompiledModel(NamedTuple):
    """A circuit's `program`, or else `pieces` with their `maps` (A, a).

    Attributes
    ----------
    overlaps
        For each row of the pieces, how far it was moved outward to close the seams.
    widths
        The domain's, which only guide guesses.
    is_partial
        Whether some states may lie in no piece.
    is_map
        Whether the model gives the next state, and not dx/dt.
    """

    program: Program
    pieces: Regions
    maps: Floats
    overlaps: Floats
    widths: Floats
    is_partial: bool
    is_map: bool
