"""Piecewise-affine geometry and dynamics."""

from pwageom.dynamics.equilibria import Equilibrium
from pwageom.dynamics.field import Field, NonlinearField, PWAField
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
from pwageom.files.problem import Problem, load_problem
from pwageom.geometry.cell import Cell, Facet, Simplex
from pwageom.geometry.function import PWAFunction
from pwageom.geometry.nodal import NodalFunction
from pwageom.geometry.partition import Partition
from pwageom.geometry.triangulation import Refinement, Triangulation
