"""Piecewise-affine geometry and dynamics."""

import importlib
from typing import TYPE_CHECKING, Any

from pwageom import kernels  # noqa: F401 (its cache notes the sources before any is imported)
from pwageom.dynamics.equilibria import Equilibrium
from pwageom.dynamics.field import Field, LoopField, NonlinearField, PWAField
from pwageom.dynamics.simulation import converges, simulate
from pwageom.errors import (
    GeometryError,
    InputError,
    LimitError,
    MissingExtraError,
    NotCertifiedError,
    PwageomError,
)
from pwageom.files.problem import Problem
from pwageom.geometry import (
    Cell,
    Facet,
    NodalFunction,
    Partition,
    PWAFunction,
    Refinement,
    Simplex,
    Triangulation,
)
from pwageom.models import Network, Piece, ReLUNetwork

if TYPE_CHECKING:
    from pwageom.on_demand import *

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
    "LoopField",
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
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("pwageom.on_demand"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
