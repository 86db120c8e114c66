"""Where a condition on nodal functions is not proved.

Lemma. Let an expression be at least sum_i w_i least_i at the point of a simplex with weights w.
That bound is affine, so it is positive on a convex part of the simplex if it is at the part's
vertices. The part where an affine level is >= 0 has as vertices the corners where it is, and the
points on edges where the level is zero.
"""

import numpy as np

from certificates.checker.meshes.exact_mesh import ExactMesh
from certificates.checker.meshes.flow import Cover, Flow
from certificates.checker.meshes.velocities import Motions
from certificates.conditions import Condition, Expression
from pwageom import NodalFunction
from pwageom.arrays import Floats, Indices
from pwageom.rigorous import Interval, Polyhedron, rationals


def violations(flow: Flow, condition: Condition) -> tuple[Indices, Floats]:
    """The simplices on which a condition is not proved, and a point of each."""
    domain = flow.exact.field.domain
    found = [
        _on_cover(flow, condition, flow.cover(each)) for each in condition.region.parts(domain)
    ]
    cells, points = zip((np.zeros(0, np.intp), domain.vertices[:0]), *found, strict=True)
    return np.concatenate(cells), np.vstack(points)


def _on_cover(flow: Flow, condition: Condition, cover: Cover) -> tuple[Indices, Floats]:
    mesh, cells, face, level = flow.exact.mesh, cover.motions.cells, cover.motions.face, cover.level
    least = corner_bounds(flow.exact, condition.expression, cover.motions).lower

    inside = level == 0 if cover.is_flat else level >= 0
    excused = flow.exact.at_equilibrium[cells] & condition.except_equilibrium & (least >= 0)
    at_corners, corner = np.nonzero(face & inside & ~(least > 0) & ~excused)

    k, i, j = np.nonzero((face & (level > 0))[:, :, None] & (face & (level < 0))[:, None, :])
    crossing = Interval.of(level[k, i]) * least[k, j] - Interval.of(level[k, j]) * least[k, i]
    k, i, j = (each[~(crossing.lower > 0)] for each in (k, i, j))
    share = (level[k, i] / (level[k, i] - level[k, j]))[:, None]
    on_edges = (1 - share) * mesh.corners[cells[k], i] + share * mesh.corners[cells[k], j]

    failed = np.concatenate([at_corners, k])
    points = np.vstack([mesh.corners[cells[at_corners], corner], on_edges])
    if cover.levels.shape[1] > 1 + cover.is_flat:
        heights = cover.levels.transpose(0, 2, 1)
        cleared = [
            m for m in np.unique(failed) if _holds_within(heights[m, face[m]], least[m, face[m]])
        ]
        kept = ~np.isin(failed, cleared)
        failed, points = failed[kept], points[kept]
    return cells[failed], points


def _holds_within(heights: Floats, least: Floats) -> bool:
    """Whether a bound is positive on the exact part of a face where all `heights` are >= 0.

    That tells more than a cover's one `level` does, where several cut the face.
    """
    cutting = heights.T[(heights < 0).any(axis=0)]
    if len(cutting) < 2 or not np.isfinite(heights.sum() + least.sum()):
        return False
    # In the weights w, which may have any positive sum: a last entry of zero makes a row linear.
    ones = np.ones(len(least))
    rows = np.pad(np.vstack([np.diag(ones), cutting, -least]), [(0, 0), (0, 1)])
    return Polyhedron.from_rows(np.vstack([rows, np.append(ones, -1)])).is_empty


def corner_bounds(exact: ExactMesh, expression: Expression, motions: Motions) -> Interval:
    """An enclosure (k, n + 1) of an expression along each motion."""
    constant = Interval.around(rationals(np.array([expression.constant])))
    shape = motions.face.shape
    total = Interval(np.full(shape, constant.mid), np.full(shape, constant.radius))
    for term in expression.terms:
        assert isinstance(term.function, NodalFunction)
        values = Interval.of(term.function.corner_values[motions.cells])
        if term.is_rate:
            rises = (values[:, 1:] - values[:, :1])[..., None]
            values = (motions.velocity @ (exact.inverse_edges(motions.cells) @ rises))[..., 0]
        total = total + values * Interval.around(rationals(np.array([term.factor])))
    return total
