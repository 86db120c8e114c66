"""How certificates are found. Nothing here is trusted: every result has passed the checker."""

from solvers.backends import (
    GurobiBackend,
    HighsBackend,
    LinearProgram,
    LPBackend,
    LPSolution,
    PiqpBackend,
)
from solvers.basin import SimulatedBasin
from solvers.bench import BenchmarkRow, benchmark
from solvers.candidate import Candidate
from solvers.iise import IISE
from solvers.nugis import VertexCategories, nugis_step, vertex_categories
from solvers.polytopes.pullback import PullBack
from solvers.programs.lyapunov import LyapunovLP
from solvers.programs.paper import GrowthLP, InitialBarrierLP
from solvers.programs.solver import CertificateSolver
from solvers.programs.volume import VolumeLP
from solvers.refiners import (
    DualRefiner,
    LongestEdgeRefiner,
    LyapunovRefiner,
    Refiner,
    VectorFieldRefiner,
)
from solvers.search import Search
from solvers.seroaise import SEROAISE

__all__ = [
    "IISE",
    "SEROAISE",
    "BenchmarkRow",
    "Candidate",
    "CertificateSolver",
    "DualRefiner",
    "GrowthLP",
    "GurobiBackend",
    "HighsBackend",
    "InitialBarrierLP",
    "LPBackend",
    "LPSolution",
    "LinearProgram",
    "LongestEdgeRefiner",
    "LyapunovLP",
    "LyapunovRefiner",
    "PiqpBackend",
    "PullBack",
    "Refiner",
    "Search",
    "SimulatedBasin",
    "VectorFieldRefiner",
    "VertexCategories",
    "VolumeLP",
    "benchmark",
    "nugis_step",
    "vertex_categories",
]
