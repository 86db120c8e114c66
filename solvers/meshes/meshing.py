"""First meshes, and edge choices that keep a mesh in shape. Lengths are in domain widths."""

from collections.abc import Iterator

import numpy as np

from certificates.checker.meshes import has_jumps
from pwageom import (
    Field,
    InputError,
    LimitError,
    NodalFunction,
    Partition,
    PWAFunction,
    Refinement,
    Triangulation,
)
from pwageom.arrays import Floats, Indices, Mask
from pwageom.dynamics.equilibria import equilibria_near, scaled_jacobians
from pwageom.dynamics.simulation import lengths
from pwageom.geometry.splitting import edge_keys
from pwageom.geometry.subdivision import Subdivision
from pwageom.limits import COINCIDENCE, MAX_MESH_DIMENSION
from pwageom.models import Pieces
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.meshes.modal_fan import modal_fan

_FIRST_EDGE = 0.2
"""In the plane. A first mesh of more dimensions is coarser."""


_RIVALS = 50
"""The most equilibria that become vertices. A field with more has a continuum of them."""

_ZOOM = 0.03
"""Each ring around a kink that just misses the equilibrium is this share of the last."""

_WEAK_DAMPING, _LEAST_DAMPING = 0.04, 4e-3
"""A spiral gets a fan below the first damping ratio, and no finer one below the second."""

_SECTOR = 1.5
"""The widest angle of a fan, in damping ratios: below two, to leave room for nonlinear terms."""

_RAYS_PER_RING, _FAN_CELLS = 10, 12_000
"""Nonlinear terms need rings in step with the rays, up to what one program solves in a second."""

_BEND = 0.05
"""A face within this barycentric weight of a new vertex is bent through it."""

_ON_FACE = 1e-10
"""A barycentric weight below this is rounding."""

_EVEN = np.log(1.5)
"""A state's unit changes only by what passes this factor, so that even units give no slivers."""

_MOST_STRETCH = np.log(8.0)
"""Nor does it change by more than this factor, for the same reason."""

_BALANCE_FLOOR = 0.05
"""Each state counts as driven by this share of the local rate, so a zero slope is no extreme."""

Splits = tuple[tuple[Indices, Floats], ...]
"""The edges and the fractions of one refinement after another."""


def first_mesh(basin: SimulatedBasin) -> Triangulation:
    """A coarse mesh of the domain that has the equilibrium and its rivals as vertices.

    It follows the field's jumps, but not its kinks: nearly parallel kinks make slivers that lock a
    function's gradient, and the checker bounds the error of a kink inside a simplex. So a large
    network is never enumerated.
    """
    field, equilibrium = basin.field, basin.equilibrium
    if field.time.is_discrete:
        raise InputError(
            "a mesh, and so the paper's method, takes only flows: its conditions are on dh/dt. "
            "The default method takes maps"
        )
    if field.dimension > MAX_MESH_DIMENSION:
        raise LimitError(f"a search on a mesh takes at most {MAX_MESH_DIMENSION} states")
    mesh = (modal_fan(basin) if field.dimension > 3 else None) or _even_mesh(field, equilibrium)
    if equilibrium is not None:
        mesh = _zoomed(field, mesh, equilibrium)
        for rival in equilibria_near(field, equilibrium)[:_RIVALS]:
            if lengths((rival - equilibrium) / field.extent) > 1e-6:
                mesh = _with_vertex(field, mesh, rival, equilibrium)
    return mesh


def _even_mesh(field: Field, equilibrium: Floats | None) -> Triangulation:
    mesh, _ = _between_jumps(field).triangulated()
    if equilibrium is not None:
        mesh = _with_vertex(field, mesh, equilibrium, equilibrium)
        mesh = _fanned(field, mesh, equilibrium) if field.dimension == 2 else mesh
    limit = _FIRST_EDGE * max(field.dimension - 1, 1)
    while edge_lengths(mesh, field).max() > limit:
        long = edge_lengths(mesh, field).max(axis=1) > limit
        mesh = mesh.refined(longest_edges(mesh, field, long)).mesh
    return mesh


def _between_jumps(field: Field) -> Partition:
    if isinstance(field.model, Pieces):
        return field.regions()[0]
    cells = Subdivision(field.domain)
    for switch in field.model.switches.astype(float):
        cells.cut(np.tile(switch, (len(cells), 1)))
    return Partition(*cells.packing())


def with_equilibrium_vertex(function: PWAFunction, equilibrium: Floats | None) -> PWAFunction:
    """The same function, with the equilibrium as a vertex if it is on a mesh."""
    if equilibrium is None or not isinstance(function, NodalFunction):
        return function
    if (function.mesh.vertices == equilibrium).all(axis=1).any():
        return function
    mesh = function.mesh.with_vertex(equilibrium, _ON_FACE)
    values = np.append(function.values, function(equilibrium))
    return NodalFunction(mesh, values[: len(mesh.vertices)])


def _fanned(field: Field, mesh: Triangulation, center: Floats) -> Triangulation:
    """Split the triangles at a weakly damped spiral until it turns little enough in each.

    With damping ratio z, no polygon is invariant whose sides span more than 2 z radians. A fan is
    by far the smallest mesh with that many rays, and its rings let the polygons change shape.
    """
    poles, modes = np.linalg.eig(np.nan_to_num(field.jacobian(center)).T)
    if not abs(poles[0].real) < _WEAK_DAMPING * abs(poles[0].imag) or _slides_into(field, center):
        return mesh
    widest = _SECTOR * max(abs(poles[0].real / poles[0].imag), _LEAST_DAMPING)
    while True:
        at_center = (mesh.corners == center).all(axis=2)
        rims = mesh.simplices[at_center.any(axis=1, keepdims=True) & ~at_center].reshape(-1, 2)
        # In the complex coordinate of its mode, the spiral is round.
        first, second = ((mesh.vertices[rims] - center) @ modes[:, 0]).T
        wide = np.abs(np.angle(second / first)) > widest
        if not wide.any():
            break
        mesh = mesh.refined(rims[wide], (abs(first) / (abs(first) + abs(second)))[wide]).mesh
    rings = min(len(rims) // _RAYS_PER_RING, _FAN_CELLS // (2 * len(rims)))
    for ring in range(rings, 1, -1):
        mesh = _ringed(mesh, center, 1 - 1 / ring)
    return mesh


def _slides_into(field: Field, center: Floats) -> bool:
    """Whether the field jumps at an equilibrium, so that its slopes say nothing of the motion."""
    offsets = field.domain.sample(32, seed=0) - field.domain.centroid
    near, nearer = (
        lengths(field(center + share * offsets) / field.extent) for share in (1e-4, 1e-6)
    )
    return bool(np.median(nearer) > np.median(near) / 2)


def _ringed(mesh: Triangulation, center: Floats, share: float) -> Triangulation:
    """Split every edge at a vertex, this share of the way out."""
    vertex = (mesh.vertices == center).all(axis=1).argmax()
    around = np.setdiff1d(mesh.simplices[(mesh.simplices == vertex).any(axis=1)], vertex)
    return mesh.refined(np.column_stack([np.full(len(around), vertex), around]), share).mesh


def _zoomed(field: Field, mesh: Triangulation, center: Floats) -> Triangulation:
    """Add rings around an equilibrium that a sharp kink just misses, down to that scale."""
    offsets = field.domain.sample(32, seed=0) - field.domain.centroid
    radii = _ZOOM ** np.arange(1, 9)
    slopes = np.array([scaled_jacobians(field, center + radius * offsets) for radius in radii])
    kinked = np.ptp(slopes, axis=1).max(axis=(1, 2)) > 0.25 * np.abs(slopes[-1]).max()
    if has_jumps(field.ideal_model) or kinked[-1] or kinked.sum() < 2:
        return mesh
    for _ in range(kinked.sum()):
        mesh = _ringed(mesh, center, _ZOOM)
    return mesh


def _with_vertex(field: Field, mesh: Triangulation, point: Floats, kept: Floats) -> Triangulation:
    """Bend a nearby face through the point to avoid a sliver, unless the face must stay put."""
    if not has_jumps(field.ideal_model):
        bent = mesh.with_vertex(point, _BEND)
        E, e = field.domain.halfspaces
        clear = (E @ point + e > _BEND * np.abs(E) @ field.extent).all()
        upright = np.linalg.det(bent.corners[:, 1:] - bent.corners[:, :1]) > 0
        if clear and upright.all() and (bent.vertices == kept).all(axis=1).any():
            return bent
    return mesh.with_vertex(point, _ON_FACE)


def edge_lengths(mesh: Triangulation, field: Field) -> Floats:
    """The length of each simplex's edges, of shape (m, edges)."""
    start, end = mesh.edge_corners.T
    # Rounding keeps the order of equal edges, and so the mesh, the same in any units.
    sizes = lengths((mesh.corners[:, start] - mesh.corners[:, end]) / field.extent)
    return sizes.astype(np.float32).astype(float)


def longest_edges(mesh: Triangulation, field: Field, cells: Mask) -> Indices:
    """The edges (k, 2) that halve the marked simplices and keep all in shape."""
    return mesh.edges.reshape(-1, 2)[graded_splits(mesh, edge_lengths(mesh, field), cells)]


def local_weights(jacobians: Floats) -> Floats:
    """Weights (N, n) of the states, which even out how strongly they drive each other.

    They are one unless that is very uneven, as for a population near zero. The flow there turns
    within a sliver of the domain's width in one state, and within much of it in another.
    """
    sizes = np.abs(jacobians) * (1 - np.eye(jacobians.shape[1]))
    drives, driven = sizes.sum(axis=1), sizes.sum(axis=2)
    rates = np.sqrt(drives * driven) + np.abs(np.einsum("pii->pi", jacobians)).min(1, keepdims=True)
    floor = _BALANCE_FLOOR * rates + 1e-300
    imbalance = (np.log(drives + floor) - np.log(driven + floor)) / 4
    return np.exp(np.sign(imbalance) * np.clip(np.abs(imbalance) - _EVEN, 0, _MOST_STRETCH))


def balanced_lengths(mesh: Triangulation, field: Field) -> Floats:
    """As `edge_lengths`, with the states weighed as suits the flow at each edge's ends."""
    start, end = (mesh.corners[:, corners] for corners in mesh.edge_corners.T)
    weights = np.sqrt(
        local_weights(scaled_jacobians(field, mesh.vertices))[mesh.edges].prod(axis=2)
    )
    return lengths(weights * (end - start) / field.extent).astype(np.float32).astype(float)


def graded_splits(mesh: Triangulation, sizes: Floats, cells: Mask) -> Indices:
    """The largest edge of each marked simplex, and of every simplex that has one of those edges.

    They are positions in the flattened `sizes` (m, edges), and come largest first, which is the
    order to split in.
    """
    keys = edge_keys(mesh.edges, len(mesh.vertices))
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    numbers = numbers.reshape(keys.shape)
    longest = numbers[np.arange(len(mesh)), sizes.argmax(axis=1)]
    split, added = np.zeros(len(first), dtype=bool), longest[cells]
    while not split[added].all():
        split[added] = True
        added = longest[split[numbers].any(axis=1)]
    chosen = first[split]
    return chosen[np.argsort(-sizes.ravel()[chosen], kind="stable")]


def repeated(splits: Splits, coarse: Triangulation, mesh: Triangulation) -> Iterator[Refinement]:
    """The splits that were made of a coarse mesh, made again of another refinement of it.

    Where this mesh has already halved an edge, its vertex stands in for that of the split.
    """
    from scipy.spatial import KDTree

    if not np.array_equal(mesh.vertices[: len(coarse.vertices)], coarse.vertices):
        return
    numbers = np.arange(len(coarse.vertices))
    middles = KDTree(mesh.vertices / np.ptp(mesh.vertices, axis=0))
    for edges, fractions in splits:
        ends, count = numbers[edges], len(mesh.vertices)
        known = (ends >= 0).all(axis=1)
        whole = known & np.isin(edge_keys(ends, count), edge_keys(mesh.edges, count))
        centers = mesh.vertices[ends].mean(axis=1) / np.ptp(mesh.vertices, axis=0)
        distances, nearest = middles.query(centers)
        halved = np.where(known & (distances < COINCIDENCE), nearest, -1)
        numbers = np.append(numbers, np.where(whole, count + whole.cumsum() - 1, halved))
        if whole.any():
            refinement = mesh.refined(ends[whole], fractions[whole])
            mesh = refinement.mesh
            yield refinement


def widened(mesh: Triangulation, cells: Mask) -> Mask:
    """The marked simplices, and those that share a vertex with them."""
    return vertices_of(mesh, cells)[mesh.simplices].max(axis=1)


def vertices_of(mesh: Triangulation, cells: Mask) -> Mask:
    """The vertices that belong to a marked simplex."""
    return np.bincount(mesh.simplices[cells].ravel(), minlength=len(mesh.vertices)) > 0


def blank(mesh: Triangulation) -> NodalFunction:
    """The function that is zero on a mesh."""
    return NodalFunction(mesh, np.zeros(len(mesh.vertices)))
