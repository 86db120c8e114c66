"""What is claimed about a field, and how that is checked. Nothing here calls an optimiser."""

from certificates.attraction import RegionOfAttraction
from certificates.barrier import BarrierFunction, CertifiedSet, Iteration
from certificates.basin import Basin
from certificates.certificate import Certificate
from certificates.conditions import Condition, change, rate, value
from certificates.contracting import ContractingCore
from certificates.extensions.decay import ExponentialDecay
from certificates.extensions.reach_avoid import ReachAvoid, Safety
from certificates.extensions.robust import RobustRegion
from certificates.extensions.safety import SafeSet
from certificates.files.comparison import mismatch
from certificates.files.reading import load_certificate
from certificates.functions.cell_tree import CellTree
from certificates.functions.ellipsoid import EllipsoidGauge, ShellProof
from certificates.functions.gauge import Gauge
from certificates.functions.polynomial import PolynomialFunction
from certificates.lyapunov import LyapunovFunction
from certificates.regions import AtEquilibrium, Everywhere, Exits, Superlevel, Within, ZeroLevel
from certificates.trap import Trap
from certificates.verdict import Verdict

__all__ = [
    "AtEquilibrium",
    "BarrierFunction",
    "Basin",
    "CellTree",
    "Certificate",
    "CertifiedSet",
    "Condition",
    "ContractingCore",
    "EllipsoidGauge",
    "Everywhere",
    "Exits",
    "ExponentialDecay",
    "Gauge",
    "Iteration",
    "LyapunovFunction",
    "PolynomialFunction",
    "ReachAvoid",
    "RegionOfAttraction",
    "RobustRegion",
    "SafeSet",
    "Safety",
    "ShellProof",
    "Superlevel",
    "Trap",
    "Verdict",
    "Within",
    "ZeroLevel",
    "change",
    "load_certificate",
    "mismatch",
    "rate",
    "value",
]
