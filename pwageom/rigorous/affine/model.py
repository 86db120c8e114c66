"""A model as compiled proofs read it."""

from pwageom.kernels.bundles import Bundle, Floats1D, Floats3D
from pwageom.rigorous.affine.program import Program
from pwageom.rigorous.affine.regions import Regions


class CompiledModel(Bundle):
    """A circuit's `program`, or else `pieces` with their `maps` (A, a)."""

    program: Program
    pieces: Regions
    maps: Floats3D
    overlaps: Floats1D
    """For each row of the pieces, how far it was moved outward to close the seams."""
    widths: Floats1D
    """The widths of the domain, which only guide guesses."""
    is_partial: bool
    """Whether some states may lie in no piece."""
    is_map: bool
    """Whether the model gives the next state, and not dx/dt."""
