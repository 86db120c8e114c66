"""How certificates are found. Nothing here is trusted: every result has passed the checker.

The names load when first used, so that the command can catch Ctrl-C while they do.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from solvers.public import *

__all__ = [
    "IISE",
    "SEROAISE",
    "BenchmarkRow",
    "Budget",
    "Candidate",
    "CertificateSolver",
    "Counterexample",
    "Decision",
    "DualRefiner",
    "EllipsoidGrowth",
    "ErrorSplit",
    "FailedCells",
    "FlowRefiner",
    "Growth",
    "GrowthLP",
    "GurobiBackend",
    "HighsBackend",
    "InitialBarrierLP",
    "LPBackend",
    "LPSolution",
    "LinearProgram",
    "LongestAxisSplit",
    "LongestEdgeRefiner",
    "LyapunovLP",
    "LyapunovRefiner",
    "LyapunovStage",
    "MeshGrowth",
    "PatchLP",
    "PiqpBackend",
    "PolynomialGrowth",
    "PullBack",
    "Reach",
    "Refiner",
    "Search",
    "SimulatedBasin",
    "SplitRule",
    "Target",
    "VectorFieldRefiner",
    "VertexCategories",
    "VolumeLP",
    "benchmark",
    "nugis_step",
    "vertex_categories",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("solvers.public"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
