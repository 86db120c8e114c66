"""Loading libraries and compiling kernels, which happens once and is no part of any search."""

from functools import cache
from importlib import import_module

import numpy as np

from certificates.bounds.cones import Cones
from pwageom import Cell, Field, simulate
from solvers.polytopes.simplex import minimise


@cache
def start_up() -> None:
    """Run each kernel that every search needs once."""
    for module in ("piqp", "scipy.optimize", "scipy.sparse", "scipy.spatial"):
        import_module(module)
    field = Field.from_equations(["x"], ["-x"], Cell.box([-1], [1]))
    field.regions()[0].locate(simulate(field, [1.0], 1.0))
    minimise(Cones.over(np.array([[1.0], [-1.0]]), np.ones(1), np.arange(2)), np.ones((2, 2)))
