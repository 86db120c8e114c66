"""Strategies by name."""

import importlib
from collections.abc import Callable
from dataclasses import replace

from pwageom import InputError
from pwageom.errors import suggestion
from solvers.ellipsoids.growth import EllipsoidGrowth
from solvers.growth import Growth, LyapunovStage
from solvers.iise import IISE
from solvers.meshes.backends import GurobiBackend, HighsBackend, LPBackend
from solvers.meshes.growth import MeshGrowth
from solvers.meshes.programs.lyapunov import LyapunovLP, PatchLP
from solvers.meshes.programs.solver import CertificateSolver
from solvers.meshes.programs.volume import VolumeLP
from solvers.meshes.refiners import (
    DualRefiner,
    LongestEdgeRefiner,
    LyapunovRefiner,
    Refiner,
    VectorFieldRefiner,
)
from solvers.polynomials.growth import PolynomialGrowth
from solvers.polytopes.pullback import PullBack
from solvers.reach import Reach
from solvers.search import Search
from solvers.seroaise import SEROAISE
from solvers.tubes.splitting import SplitRule

_Part = Growth | LyapunovStage | SplitRule | Refiner | CertificateSolver | LPBackend
Strategy = str | SEROAISE | Reach | IISE | _Part

NAMED: dict[str, Callable[[], Strategy]] = {
    "roa": SEROAISE,
    "basin": Reach,
    "default": SEROAISE,
    "ellipsoids": EllipsoidGrowth,
    "polynomials": PolynomialGrowth,
    "polytopes": PullBack,
    "mesh": MeshGrowth,
    "paper": SEROAISE.paper,
    "paper-highs": lambda: SEROAISE.paper(HighsBackend()),
    "dual": DualRefiner,
    "vector-field": VectorFieldRefiner,
    "longest-edge": LongestEdgeRefiner,
    "lyapunov": LyapunovRefiner,
    "highs": HighsBackend,
    "gurobi": GurobiBackend,
}


def resolve(strategy: Strategy | type) -> SEROAISE | Reach:
    """The method that measures a part: an object, a class, a name or "module:Class".

    A part of a mesh's search runs with a mesh alone, since the other strategies would pass it over.
    """
    match strategy:
        case SEROAISE() | Reach():
            return strategy
        case Growth():
            return SEROAISE(IISE(growth=strategy))
        case Search() if strategy.has_own_mesh_parts:
            return SEROAISE(IISE(pull_back=None), strategy)
        case LyapunovStage():
            return SEROAISE(lyapunov=strategy)
        case SplitRule():
            return Reach(split=strategy)
        case IISE() if strategy.has_own_mesh_parts:
            return SEROAISE(replace(strategy, pull_back=None))
        case IISE():
            return SEROAISE(strategy)
        case Refiner():
            return SEROAISE(IISE(refiner=strategy, pull_back=None))
        case LyapunovLP():
            return SEROAISE(IISE(pull_back=None), Search(solver=strategy))
        case CertificateSolver():
            return SEROAISE(IISE(solver=strategy, pull_back=None))
        case LPBackend():
            barrier, lyapunov = (each(strategy, fallback=None) for each in (VolumeLP, PatchLP))
            return SEROAISE(IISE(solver=barrier, pull_back=None), Search(solver=lyapunov))
        case type():
            return resolve(strategy())
        case str() if ":" in strategy:
            module, _, name = strategy.partition(":")
            try:
                return resolve(getattr(importlib.import_module(module), name))
            except (ImportError, AttributeError, TypeError, ValueError) as error:
                raise InputError(f"cannot use the strategy {strategy!r}: {error}") from None
        case str() if strategy in NAMED:
            return resolve(NAMED[strategy]())
        case str():
            raise InputError(f"unknown strategy {strategy[:40]!r}{suggestion(strategy, NAMED)}")
    raise InputError(
        f"a {type(strategy).__name__} is no refiner, solver, back end, growth or method"
    )
