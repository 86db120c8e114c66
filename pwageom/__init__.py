"""Piecewise-affine geometry and dynamics."""

import importlib
from typing import TYPE_CHECKING, Any

from pwageom.dynamics.equilibria.stability import Equilibrium
from pwageom.dynamics.field import Field, NonlinearField, PWAField
from pwageom.dynamics.simulation.trajectories import converges, simulate
from pwageom.errors import (
    GeometryError,
    InputError,
    LimitError,
    MissingExtraError,
    NotCertifiedError,
    PwageomError,
)
from pwageom.files.problem import Problem
from pwageom.geometry.cell import Cell, Facet, Simplex
from pwageom.geometry.function import PWAFunction
from pwageom.geometry.nodal import NodalFunction
from pwageom.geometry.partition import Partition, Refinement, Triangulation
from pwageom.models import Network, ReLUNetwork
from pwageom.models import Piece

if TYPE_CHECKING:
    from pwageom.dynamics.builders.closed_loop import closed_loop
    from pwageom.dynamics.builders.fitting import Fit, fit_network
    from pwageom.dynamics.builders.mpc import from_ppopt
    from pwageom.examples import EXAMPLES, load_example
    from pwageom.files.networks import load_network
    from pwageom.files.points import load_points
    from pwageom.files.problem_file import load_problem
    from pwageom.geometry.interop import from_polytope, from_shapely, to_polytope, to_shapely

_ON_DEMAND = {
    "dynamics.builders.fitting": ("Fit", "fit_network"),
    "dynamics.builders.closed_loop": ("closed_loop",),
    "dynamics.builders.mpc": ("from_ppopt",),
    "examples": ("EXAMPLES", "load_example"),
    "files.networks": ("load_network",),
    "files.points": ("load_points",),
    "files.problem_file": ("load_problem",),
    "geometry.interop": ("from_polytope", "from_shapely", "to_polytope", "to_shapely"),
}
"""What checking a certificate does not need, and so should not have to trust."""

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
    "Network",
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
    "from_ppopt",
    "from_shapely",
    "load_example",
    "load_network",
    "load_points",
    "load_problem",
    "simulate",
    "to_polytope",
    "to_shapely",
]


def __getattr__(name: str) -> Any:
    for module, names in _ON_DEMAND.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
