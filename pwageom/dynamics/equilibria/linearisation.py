"""The linearisation of a system, in coordinates in which the domain has widths of one."""

import numpy as np

from pwageom.arrays import Floats
from pwageom.limits import COINCIDENCE
from pwageom.models import System


def scaled_jacobians(system: System, points: Floats) -> Floats:
    """The Jacobians (N, n, n) at points. An entry that is undefined counts as zero."""
    return np.nan_to_num(system.model.jacobian(points)) * system.extent / system.extent[:, None]


def lyapunov_matrix(
    system: System, equilibrium: Floats, cost: Floats | None = None, rate: float = 0.0
) -> Floats | None:
    """The P for which x' P x falls by x' cost x under the linearisation, if that is stable.

    By default the cost is the identity. The motion counts as decaying more slowly by the `rate`.
    """
    A, identity = scaled_jacobians(system, equilibrium[None])[0], np.eye(system.dimension)
    A = A * np.exp(rate) if system.time.is_discrete else A + rate * identity
    return _gramian(system, A.T, identity if cost is None else cost)


def reachable_shape(system: System, equilibrium: Floats) -> Floats | None:
    """The covariance of the linearisation under noise in every state, if that is stable."""
    A = scaled_jacobians(system, equilibrium[None])[0]
    return _gramian(system, A, np.eye(system.dimension))


def _gramian(system: System, A: Floats, source: Floats) -> Floats | None:
    from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

    poles = np.linalg.eigvals(A)
    if system.time.growth_rates(poles).max() >= -COINCIDENCE * np.abs(poles).max():
        return None
    if system.time.is_discrete:
        return solve_discrete_lyapunov(A, source)
    return solve_continuous_lyapunov(A, -source)
