"""First meshes, and edge choices that keep a mesh in shape. Lengths are in domain widths."""

import numpy as np

from pwageom import Field, LimitError, NodalFunction, Partition, PWAFunction, Triangulation
from pwageom.arrays import Floats, Indices, Mask
from pwageom.dynamics.equilibria import rest_points
from pwageom.dynamics.pieces import Pieces
from pwageom.dynamics.simulation import lengths

_FIRST_EDGE = 0.2
"""In the plane. A first mesh of more dimensions is coarser."""

_MAX_DIMENSION = 5
_RIVALS = 50
_ZOOM = 0.03


def first_mesh(field: Field, equilibrium: Floats | None) -> Triangulation:
    """A coarse mesh of the domain that has the equilibrium and its rivals as vertices.

    It follows the field's jumps, but not its kinks: nearly parallel kinks make slivers that lock a
    function's gradient, and the checker bounds the error of a kink inside a simplex. So a large
    network is never enumerated.
    """
    if field.dimension > _MAX_DIMENSION:
        raise LimitError(f"a search on a mesh takes at most {_MAX_DIMENSION} states")
    whole = Partition.from_cells([field.domain])
    mesh, _ = (field.regions()[0] if isinstance(field.model, Pieces) else whole).triangulated()
    if equilibrium is not None:
        mesh = _with_vertex(field, mesh, equilibrium, equilibrium)
        mesh = _fanned(field, mesh, equilibrium) if field.dimension == 2 else mesh
    limit = _FIRST_EDGE * max(field.dimension - 1, 1)
    while (long := edge_lengths(mesh, field).max(axis=1) > limit).any():
        mesh = mesh.refined(longest_edges(mesh, field, long)).mesh
    if equilibrium is not None:
        mesh = _zoomed(field, mesh, equilibrium)
        for rival in rest_points(field, equilibrium)[:_RIVALS]:
            if lengths((rival - equilibrium) / field.extent) > 1e-6:
                mesh = _with_vertex(field, mesh, rival, equilibrium)
    return mesh


def anchored(function: PWAFunction, equilibrium: Floats | None) -> PWAFunction:
    """The same function, with the equilibrium as a vertex if it is on a mesh."""
    if equilibrium is None or not isinstance(function, NodalFunction):
        return function
    if (function.mesh.vertices == equilibrium).all(axis=1).any():
        return function
    mesh = function.mesh.with_vertex(equilibrium, 1e-10)
    values = np.append(function.values, function(equilibrium))
    return NodalFunction(mesh, values[: len(mesh.vertices)])


def _fanned(field: Field, mesh: Triangulation, center: Floats) -> Triangulation:
    """Split the triangles at a spiral until the flow turns less in each than it is damped.

    A weakly damped spiral has no Lyapunov function on fewer rays, and a fan is by far the
    smallest mesh that has that many.
    """
    poles = np.linalg.eigvals(field.model.jacobian(center[None])[0])
    if not poles.imag.any():
        return mesh
    limit = 4 * max(abs(poles[0].real / poles[0].imag), 2e-3)
    for _ in range(12):
        at_center = (mesh.corners == center).all(axis=2)
        rims = mesh.simplices[at_center.any(axis=1, keepdims=True) & ~at_center].reshape(-1, 2)
        offsets = mesh.vertices[rims] - center
        nearby = center + 1e-4 * (offsets + 1e-3 * offsets[:, ::-1])
        flow = field(nearby) / field.extent
        flow /= np.maximum(lengths(flow), 1e-300)[..., None]
        wide = lengths(flow[:, 0] - flow[:, 1]) > limit
        if not wide.any():
            break
        mesh = mesh.refined(rims[wide]).mesh
    return mesh


def _zoomed(field: Field, mesh: Triangulation, center: Floats) -> Triangulation:
    """Add rings around an equilibrium that a sharp kink just misses, down to that scale."""
    offsets = field.domain.sample(32, seed=0) - field.domain.centroid
    radii = _ZOOM ** np.arange(1, 9)
    slopes = (
        field.jacobian(center + radii[:, None, None] * offsets)
        * field.extent
        / field.extent[:, None]
    )
    kinked = np.ptp(slopes, axis=1).max(axis=(1, 2)) > 0.25 * np.abs(slopes[-1]).max()
    if isinstance(field.model, Pieces) or kinked[-1] or kinked.sum() < 2:
        return mesh
    vertex = (mesh.vertices == center).all(axis=1).argmax()
    for _ in range(kinked.sum()):
        around = np.setdiff1d(mesh.simplices[(mesh.simplices == vertex).any(axis=1)], vertex)
        mesh = mesh.refined(np.column_stack([np.full(len(around), vertex), around]), _ZOOM).mesh
    return mesh


def _with_vertex(field: Field, mesh: Triangulation, point: Floats, kept: Floats) -> Triangulation:
    """Bend a nearby face through the point to avoid a sliver, unless the face must stay put."""
    if not isinstance(field.model, Pieces):
        bent = mesh.with_vertex(point, 0.05)
        E, e = field.domain.halfspaces
        clear = (E @ point + e > 0.05 * np.abs(E) @ field.extent).all()
        upright = np.linalg.det(bent.corners[:, 1:] - bent.corners[:, :1]) > 0
        if clear and upright.all() and (bent.vertices == kept).all(axis=1).any():
            return bent
    return mesh.with_vertex(point, 1e-10)


def edge_lengths(mesh: Triangulation, field: Field) -> Floats:
    """The length of each simplex's edges, of shape (m, edges)."""
    start, end = mesh.edge_corners.T
    # Rounding keeps the order of equal edges, and so the mesh, the same in any units.
    sizes = lengths((mesh.corners[:, start] - mesh.corners[:, end]) / field.extent)
    return sizes.astype(np.float32).astype(float)


def longest_edges(mesh: Triangulation, field: Field, cells: Mask) -> Indices:
    """The longest edge of each marked simplex, and of every simplex that has one of those edges.

    They come longest first, which is the order to split in.
    """
    sizes, edges = edge_lengths(mesh, field), np.sort(mesh.edges, axis=2)
    keys = edges[..., 0] * len(mesh.vertices) + edges[..., 1]
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    numbers = numbers.reshape(keys.shape)
    longest = numbers[np.arange(len(mesh)), sizes.argmax(axis=1)]
    split, added = np.zeros(len(first), dtype=bool), longest[cells]
    while not split[added].all():
        split[added] = True
        added = longest[split[numbers].any(axis=1)]
    chosen = first[split]
    return edges.reshape(-1, 2)[chosen[np.argsort(-sizes.ravel()[chosen], kind="stable")]]


def widened(mesh: Triangulation, cells: Mask) -> Mask:
    """The marked simplices, and those that share a vertex with them."""
    return vertices_of(mesh, cells)[mesh.simplices].max(axis=1)


def vertices_of(mesh: Triangulation, cells: Mask) -> Mask:
    """The vertices that belong to a marked simplex."""
    return np.bincount(mesh.simplices[cells].ravel(), minlength=len(mesh.vertices)) > 0


def blank(mesh: Triangulation) -> NodalFunction:
    """The function that is zero on a mesh."""
    return NodalFunction(mesh, np.zeros(len(mesh.vertices)))
