"""Where a condition on nodal functions is not proved.

Lemma. Let an expression be at least sum_i w_i least_i at the point of a simplex with weights w.
That bound is affine, so it is positive on a convex part of the simplex if it is at the part's
vertices. The part where an affine level is >= 0 has as vertices the corners where it is, and the
points on edges where the level is zero.
"""

from collections.abc import Iterator

import numpy as np

from certificates.bounds.mesh import ExactMesh
from certificates.bounds.motions import Motions
from certificates.bounds.regions import Flow
from certificates.conditions import Condition, Expression, ZeroLevel
from pwageom import NodalFunction
from pwageom.arrays import Floats
from pwageom.rigorous.interval import Interval


def violations(flow: Flow, condition: Condition) -> Iterator[tuple[np.ndarray, Floats]]:
    """The simplices and points at which a condition is not proved.

    On each patch the expression is at least an affine function, so it is enough to look at the
    patch's vertices: corners of the simplex, and points where the level is zero on an edge.
    """
    mesh, patches = flow.exact.mesh, flow.patches(condition.region)
    cells, face, level = patches.motions.cells, patches.motions.face, patches.level
    least = corner_bounds(flow.exact, condition.expression, patches.motions).lower

    inside = level == 0 if isinstance(condition.region, ZeroLevel) else level >= 0
    excused = flow.exact.anchors[cells] & condition.except_equilibrium & (least >= 0)
    k, corner = np.nonzero(face & inside & ~(least > 0) & ~excused)
    yield cells[k], mesh.corners[cells[k], corner]

    k, i, j = np.nonzero((face & (level > 0))[:, :, None] & (face & (level < 0))[:, None, :])
    crossing = Interval.of(level[k, i]) * least[k, j] - Interval.of(level[k, j]) * least[k, i]
    k, i, j = (each[~(crossing.lower > 0)] for each in (k, i, j))
    share = (level[k, i] / (level[k, i] - level[k, j]))[:, None]
    yield cells[k], (1 - share) * mesh.corners[cells[k], i] + share * mesh.corners[cells[k], j]


def corner_bounds(exact: ExactMesh, expression: Expression, motions: Motions) -> Interval:
    """An enclosure (k, n + 1) of an expression along each motion."""
    total = Interval.of(np.full(motions.face.shape, expression.constant))
    for term in expression.terms:
        assert isinstance(term.function, NodalFunction)
        values = Interval.of(term.function.corner_values[motions.cells])
        if term.is_rate:
            rises = (values[:, 1:] - values[:, :1])[..., None]
            values = (motions.velocity @ (exact.inverse_edges(motions.cells) @ rises))[..., 0]
        total = total + values * term.factor
    return total
