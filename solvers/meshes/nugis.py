"""Non-uniform growth of an invariant set (NUGIS): where it can grow, and one step that does."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from certificates import BarrierFunction, rate
from certificates.checker.meshes import ExactMesh, Flow, corner_bounds
from pwageom import InputError, NodalFunction, Simplex
from pwageom.arrays import Floats, Mask, finite_array

_ON_BOUNDARY = 1e-9
"""A value below this share of the largest beside it is zero but for rounding."""


@dataclass(frozen=True)
class VertexCategories:
    """The paper's five kinds of vertex, as masks over the vertices of `function.mesh`.

    Attributes
    ----------
    function
        The barrier function, on a mesh that is cut along its zero level.
    interior
        h > 0.
    growing
        h = 0 and the NUGIS test holds: dh/dt > epsilon in every simplex around.
    boundary
        h = 0 otherwise.
    excluded
        The flow leaves the domain there.
    unclassified
        All others.
    """

    function: NodalFunction
    interior: Mask
    growing: Mask
    boundary: Mask
    excluded: Mask
    unclassified: Mask


def vertex_categories(barrier: BarrierFunction, epsilon: float = 0.0) -> VertexCategories:
    """Sort the vertices of a barrier's mesh, after cutting it along the set's boundary."""
    function = _cut(barrier)
    return categorise(Flow(ExactMesh(barrier.field, function.mesh, None)), function, epsilon)


def categorise(flow: Flow, function: NodalFunction, epsilon: float) -> VertexCategories:
    """Sort the vertices of a mesh as it is."""
    simplices, values = function.mesh.simplices, _tidied(function)
    zero = values == 0
    growing = zero & (_least_rates(flow, function, zero[simplices].any(axis=1)) > epsilon)
    exits, excluded = flow.exits, np.zeros(len(values), dtype=bool)
    excluded[simplices[exits.motions.cells][exits.motions.face & (exits.level >= 0)]] = True
    outside = values < 0
    return VertexCategories(
        function, values > 0, growing, zero & ~growing, outside & excluded, outside & ~excluded
    )


def nugis_step(barrier: BarrierFunction, point: ArrayLike, epsilon: float = 0.0) -> list[Simplex]:
    """The simplices that enlarge an invariant set around a point of its boundary.

    Their union with the set is invariant, which is checked, and has the point in its interior.
    Each is a corner of a cell at the point, cut off by a face that is tilted so little from the
    old boundary that the flow still crosses it inward.

    Raises
    ------
    InputError
        If the point is not on the boundary, or dh/dt <= epsilon in a cell at the point.
    """
    function = _cut(barrier)
    place = finite_array(point, (function.dimension,), "point")
    if not abs(function(place)) <= _ON_BOUNDARY * np.abs(function.values).max():
        raise InputError("the point is not on the boundary of the set")
    mesh = function.mesh.with_vertex(place, _ON_BOUNDARY)
    apex = int((mesh.vertices == place).all(axis=1).argmax())
    values = np.append(_tidied(function), 0.0)[: len(mesh.vertices)]
    function = NodalFunction(mesh, np.where(np.arange(len(values)) == apex, 0.0, values))
    for _ in range(30):
        mesh = function.mesh
        star = (mesh.simplices == apex).any(axis=1)
        rates = _least_rates(Flow(ExactMesh(barrier.field, mesh, None)), function, star)
        values = function.values.copy()
        values[apex] = lift = 0.1 * np.abs(function.corner_values[star]).max()
        while rates[apex] > epsilon and lift > 1e-6 * np.abs(function.corner_values[star]).max():
            if replace(barrier, function=NodalFunction(mesh, values), equilibrium=None).check():
                return _corners_cut_off(function, star, place, lift)
            values[apex] = lift = lift / 8
        spokes = [[apex, other] for other in np.unique(mesh.simplices[star]) if other != apex]
        function = function.refined(mesh.refined(spokes))
    raise InputError(f"the set cannot grow there: dh/dt is not above {epsilon:g} at the point")


def _corners_cut_off(
    function: NodalFunction, star: Mask, apex: Floats, lift: float
) -> list[Simplex]:
    outside = star & (function.corner_values.min(axis=1) < 0)
    shares = lift / (lift - function.corner_values[outside])
    corners = apex + shares[..., None] * (function.mesh.corners[outside] - apex)
    return [Simplex.from_vertices(each) for each in corners]


def _cut(barrier: BarrierFunction) -> NodalFunction:
    function = barrier.function
    if not isinstance(function, NodalFunction):
        raise InputError("this needs a barrier function on a mesh, not the gauge of a polytope")
    return function.refined(function.mesh.cut(function.values))


def _tidied(function: NodalFunction) -> Floats:
    nearby = np.zeros(len(function.values))
    np.maximum.at(nearby, function.mesh.simplices, np.abs(function.corner_values).max(1)[:, None])
    return np.where(np.abs(function.values) <= _ON_BOUNDARY * nearby, 0.0, function.values)


def _least_rates(flow: Flow, function: NodalFunction, cells: Mask) -> Floats:
    """At each vertex, a lower bound of dh/dt over the marked simplices around it."""
    motions, least = flow.motions(cells), np.full(len(function.values), np.inf)
    with np.errstate(all="ignore"):
        rates = corner_bounds(flow.exact, rate(function), motions).lower
    np.minimum.at(least, function.mesh.simplices[motions.cells][motions.face], rates[motions.face])
    return least
