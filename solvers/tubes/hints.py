"""The box, the metric and the time scale that a tree of tubes starts from."""

import numpy as np

from certificates import CellTree
from pwageom.arrays import Floats
from solvers.simulated_basin import SimulatedBasin
from solvers.tubes.tree import bare_tree

_INSET = 1e-4
"""A flow's cells keep this share of the domain clear of its walls, which a first step needs."""

_MAP_INSET = 1e-9
_SAMPLES = 64
_COUPLING = 0.02
"""Every state counts as driven by every other this weakly, so that no unit comes out as zero."""


def first_tree(basin: SimulatedBasin) -> CellTree:
    """An empty tree, with hints from the field's own scales."""
    field = basin.field
    lower, upper = field.domain.bounds
    inset = (_MAP_INSET if field.time.is_discrete else _INSET) * field.extent
    longest_step = 1.0 if field.time.is_discrete else 1 / basin.rate
    box = np.array([lower + inset, upper - inset])
    return bare_tree(box, longest_step, _lyapunov_matrix(basin), _balancing_scale(basin))


def _scaled_jacobians(basin: SimulatedBasin, points: Floats) -> Floats:
    extent = basin.field.extent
    return np.nan_to_num(basin.field.model.jacobian(points)) * extent / extent[:, None]


def _lyapunov_matrix(basin: SimulatedBasin) -> Floats:
    """The form in which the linearised motion contracts; the domain's own if there is none."""
    from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

    field, form = basin.field, np.eye(basin.field.dimension)
    assert basin.equilibrium is not None
    A = _scaled_jacobians(basin, basin.equilibrium[None])[0]
    if field.time.growth_rates(np.linalg.eigvals(A)).max() < -1e-6 * basin.rate:
        is_map = field.time.is_discrete
        form = (
            solve_discrete_lyapunov(A.T, form) if is_map else solve_continuous_lyapunov(A.T, -form)
        )
    return (form + form.T) / np.trace(form) / np.outer(field.extent, field.extent)


def _balancing_scale(basin: SimulatedBasin) -> Floats:
    """The Perron vector of the Jacobians' typical size, in which their norm is least."""
    field = basin.field
    assert basin.equilibrium is not None
    points = np.vstack([basin.equilibrium, field.domain.sample(_SAMPLES, seed=0)])
    sizes = np.abs(_scaled_jacobians(basin, points))
    typical = np.maximum(sizes[0], np.median(sizes, axis=0))
    typical += _COUPLING * max(np.abs(np.linalg.eigvals(typical)).max(), basin.rate)
    values, vectors = np.linalg.eig(typical)
    return np.abs(vectors[:, values.real.argmax()]) * field.extent
