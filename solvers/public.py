"""The names that `solvers` offers."""

from solvers.aims.counterexample import Counterexample
from solvers.aims.decision import Decision
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.bench import BenchmarkRow, benchmark
from solvers.ellipsoids.growth import EllipsoidGrowth
from solvers.growth import Growth, LyapunovStage, Target
from solvers.iise import IISE
from solvers.meshes.backends import (
    GurobiBackend,
    HighsBackend,
    LinearProgram,
    LPBackend,
    LPSolution,
    PiqpBackend,
)
from solvers.meshes.candidate import Candidate
from solvers.meshes.flow_refiner import FlowRefiner
from solvers.meshes.growth import MeshGrowth
from solvers.meshes.nugis import VertexCategories, nugis_step, vertex_categories
from solvers.meshes.programs.lyapunov import LyapunovLP, PatchLP
from solvers.meshes.programs.paper import GrowthLP, InitialBarrierLP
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
from solvers.running.budget import Budget
from solvers.search import Search
from solvers.seroaise import SEROAISE
from solvers.tubes.splitting import ErrorSplit, FailedCells, LongestAxisSplit, SplitRule
