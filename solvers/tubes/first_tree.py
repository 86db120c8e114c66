"""The box, the metric and the time scale that a tree of tubes starts from."""

import numpy as np

from certificates import CellTree
from pwageom.arrays import Floats
from pwageom.dynamics.equilibria import lyapunov_matrix, scaled_jacobians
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
    return bare_tree(box, longest_step, _metric(basin), _balancing_scale(basin))


def _metric(basin: SimulatedBasin) -> Floats:
    """The form in which the linearised motion contracts; the domain's own if there is none."""
    assert basin.equilibrium is not None
    field, form = basin.field, lyapunov_matrix(basin.field, basin.equilibrium)
    form = np.eye(field.dimension) if form is None else form
    return (form + form.T) / np.trace(form) / np.outer(field.extent, field.extent)


def _balancing_scale(basin: SimulatedBasin) -> Floats:
    """The Perron vector of the Jacobians' typical size, in which their norm is least."""
    field = basin.field
    assert basin.equilibrium is not None
    points = np.vstack([basin.equilibrium, field.domain.sample(_SAMPLES, seed=0)])
    sizes = np.abs(scaled_jacobians(field, points))
    typical = np.maximum(sizes[0], np.median(sizes, axis=0))
    typical += _COUPLING * max(np.abs(np.linalg.eigvals(typical)).max(), basin.rate)
    values, vectors = np.linalg.eig(typical)
    return np.abs(vectors[:, values.real.argmax()]) * field.extent
