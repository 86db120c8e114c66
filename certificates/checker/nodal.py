"""The proof of conditions on functions given by their values on a mesh."""

from collections.abc import Iterator, Sequence

import numpy as np

from certificates.bounds.mesh import ExactMesh
from certificates.bounds.motions import Motions
from certificates.bounds.regions import Flow
from certificates.bounds.rest import rest_point
from certificates.conditions import Condition, Expression, Superlevel, ZeroLevel
from certificates.verdict import Unproved
from pwageom import Field, NodalFunction, PWAFunction, Triangulation
from pwageom.arrays import Floats
from pwageom.rigorous.interval import Interval


def check_nodal(field: Field, equilibrium: Floats | None, conditions: Sequence[Condition]) -> None:
    """Prove the conditions, or raise `Unproved`."""
    mesh = common_mesh([function for each in conditions for function in each.functions])
    exact = ExactMesh(field, mesh, None if equilibrium is None else rest_point(field, equilibrium))
    exact.require_tiling()
    exact.require_resolved(np.ones(mesh.simplices.shape))
    regions = [each.region for each in conditions]
    for function in {each.function for each in regions if isinstance(each, Superlevel | ZeroLevel)}:
        assert isinstance(function, NodalFunction)
        exact.require_resolved(function.corner_values)
    flow = Flow(exact)
    for condition in conditions:
        for cells, points in violations(flow, condition):
            if len(cells):
                raise Unproved(condition.name, "", cells[0], points[0])


def common_mesh(functions: Sequence[PWAFunction]) -> Triangulation:
    """The one mesh that all these functions live on."""
    meshes = [function.mesh for function in functions if isinstance(function, NodalFunction)]
    if len(meshes) < len(functions) or not all(
        np.array_equal(mesh.vertices, meshes[0].vertices)
        and np.array_equal(mesh.simplices, meshes[0].simplices)
        for mesh in meshes
    ):
        raise Unproved("form", "the functions must be nodal on one mesh, or gauges of one polytope")
    return meshes[0]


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
