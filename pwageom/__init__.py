"""Piecewise-affine geometry and dynamics."""

from pwageom.dynamics.equilibria import Equilibrium
from pwageom.dynamics.field import Field, NonlinearField, PWAField
from pwageom.dynamics.fitting import Fit, fit_network
from pwageom.dynamics.loops import closed_loop
from pwageom.dynamics.network import ReLUNetwork
from pwageom.dynamics.pieces import Piece
from pwageom.dynamics.simulation import converges, simulate
from pwageom.errors import (
    GeometryError,
    InputError,
    LimitError,
    MissingExtraError,
    NotCertifiedError,
    PwageomError,
)
from pwageom.examples import EXAMPLES, load_example
from pwageom.files.networks import load_network
from pwageom.files.points import load_points
from pwageom.files.problem import Problem, load_problem
from pwageom.geometry.cell import Cell, Facet, Simplex
from pwageom.geometry.function import PWAFunction
from pwageom.geometry.interop import from_polytope, from_shapely, to_polytope, to_shapely
from pwageom.geometry.nodal import NodalFunction
from pwageom.geometry.partition import Partition, Refinement, Triangulation

__all__ = [
    "EXAMPLES",
    "Cell",
    "Equilibrium",
    "Facet",
    "Field",
    "Fit",
    "GeometryError",
    "InputError",
    "LimitError",
    "MissingExtraError",
    "NodalFunction",
    "NonlinearField",
    "NotCertifiedError",
    "PWAField",
    "PWAFunction",
    "Partition",
    "Piece",
    "Problem",
    "PwageomError",
    "ReLUNetwork",
    "Refinement",
    "Simplex",
    "Triangulation",
    "closed_loop",
    "converges",
    "fit_network",
    "from_polytope",
    "from_shapely",
    "load_example",
    "load_network",
    "load_points",
    "load_problem",
    "simulate",
    "to_polytope",
    "to_shapely",
]
