"""The first mesh in four or more states: cones around the equilibrium, along its modes.

An even mesh of the domain needs many thousands of simplices before any function on it falls, since
the basin is mostly thin and slanted. But the linearised flow has a Lyapunov function that adds up a
norm for each of its modes. Planes through the equilibrium make each norm linear, and a few dozen
cones lie between them.
"""

import numpy as np
import scipy.linalg

from pwageom import Field, LimitError, Triangulation
from pwageom.arrays import Floats
from pwageom.geometry.packing import PackedCells
from pwageom.geometry.subdivision import arrangement, pulled
from pwageom.limits import COINCIDENCE
from pwageom.models import Pieces
from solvers.aims.simulated_basin import SimulatedBasin

_MOST_PLANES = 24
"""With more planes, the cones and the field's jumps would make too many cells for a first mesh."""

_MOST_REGIONS = 10
"""The mesh follows the kinks of a field with up to so many cells. That spares its proof the bound
on the error of a kink inside a simplex, which is large while the mesh is coarse."""

_MOST_SECTOR_PLANES = 8
"""A spiral gets at most so many planes, which serve a damping ratio of 0.2."""

_SECTOR = 1.5
"""A sector spans this many times the angle between the flow and a circle. Two is the limit."""

_WORST_CONDITION = 1e3
"""Past this condition number, eigenvectors are too nearly parallel to serve as axes."""

_WITHIN, _BEYOND = 0.7, 1.2
"""Each ray has vertices at these shares of the way to the basin's edge. The set can pass the first.
The second keeps the far parts of the domain, with their kinks, out of the program."""

_LAST_CUT = 0.9
"""A ray is not cut past this share of its length, which would leave a sliver."""

_SLOW_TURN = 0.1
"""A pair of poles that turns less than this for each unit of decay counts as two real ones."""

_SHARES = np.geomspace(1, 1e-3, 60)
"""The basin's edge is looked for at these shares of each ray."""


def modal_fan(basin: SimulatedBasin) -> Triangulation | None:
    """The cones in layers; None unless the equilibrium is linearly stable and the planes few."""
    field, center = basin.field, basin.equilibrium
    if center is None:
        return None
    slopes = basin.frame.T @ field.jacobian(center) @ np.linalg.inv(basin.frame.T)
    if not (np.isfinite(slopes).all() and np.linalg.eigvals(slopes).real.max() < 0):
        return None
    normals = _modal_normals(slopes) @ basin.frame.T
    planes = np.vstack([_model_planes(field), np.column_stack([normals, -normals @ center])])
    if len(planes) > _MOST_PLANES:
        return None
    mesh = _coned(arrangement(field.domain, planes), center, field.extent)
    return mesh and _layered(mesh, basin)


def _model_planes(field: Field) -> Floats:
    """The rows (E, e) of the field's jumps; and of its kinks, if those are few."""
    model = field.ideal_model
    if isinstance(model, Pieces):
        return np.unique(np.vstack(model.rows), axis=0)
    try:
        cells = field.regions(_MOST_REGIONS)[0]
    except LimitError:
        cells = None
    # A field remembers its cells once it has found them, however many they are.
    if cells is None or len(cells) > _MOST_REGIONS:
        return model.switches.astype(float)
    edges = cells.graph.edges(data="facets")
    rows = [cells._rows[first, facets[first]] for first, _, facets in edges]
    return np.unique(np.vstack([model.switches.astype(float), *rows]), axis=0)


def _modal_normals(slopes: Floats) -> Floats:
    """The normals of the planes, for a stable matrix.

    Repeated poles have too few eigenvectors. Schur's vectors then take their place, on which a sum
    of norms falls too if its weights are uneven enough.
    """
    poles, vectors = np.linalg.eig(slopes)
    if np.linalg.cond(vectors) < _WORST_CONDITION:
        form, axes = scipy.linalg.cdf2rdf(poles, vectors)
    else:
        form, axes = scipy.linalg.schur(slopes)
    coordinates, normals = np.linalg.inv(axes), []
    for block in np.split(np.arange(len(form)), np.flatnonzero(np.diag(form, -1) == 0) + 1):
        own_poles, modes = np.linalg.eig(form[np.ix_(block, block)].T)
        decay, turn = -own_poles[0].real, abs(own_poles[0].imag)
        if turn < _SLOW_TURN * decay:
            normals += [*coordinates[block]]
            continue
        # In the complex coordinate of its mode, a spiral is round.
        count = int(min(np.ceil(np.pi / (_SECTOR * np.arctan2(decay, turn))), _MOST_SECTOR_PLANES))
        mode = modes[:, 0] @ coordinates[block]
        normals += [(mode * np.exp(1j * np.pi * k / count)).real for k in range(count)]
    return np.array(normals)


def _coned(cells: PackedCells, center: Floats, extent: Floats) -> Triangulation | None:
    """The cells as simplices, with vertex 0 at the centre and in every simplex of a cell there."""
    distances = np.abs((cells.vertices - center) / extent).max(axis=1)
    if distances.min() > COINCIDENCE:
        return None
    order = np.argsort(distances, kind="stable")
    vertices, members = (
        np.vstack([center, cells.vertices[order[1:]]]),
        np.argsort(order)[cells._members],
    )
    simplices, _ = pulled(PackedCells(vertices, members, cells._rows, cells._incidence))
    return Triangulation.oriented(vertices, simplices)


def _layered(mesh: Triangulation, basin: SimulatedBasin) -> Triangulation:
    """The mesh with vertices on each ray from vertex 0, on both sides of the basin's edge."""
    ends = np.setdiff1d(mesh.simplices[(mesh.simplices == 0).any(axis=1)], 0)
    center = mesh.vertices[0]
    points = center + _SHARES[:, None, None] * (mesh.vertices[ends] - center)
    is_inside = basin.contains(points.reshape(-1, mesh.dimension)).reshape(len(_SHARES), -1)
    edges, lengths = _SHARES[is_inside.argmax(axis=0)], np.ones(len(ends))
    for shares in (_BEYOND * edges, _WITHIN * edges):
        is_cut, count = shares < _LAST_CUT * lengths, len(mesh.vertices)
        rays = np.column_stack([0 * ends, ends])
        mesh = mesh.refined(rays[is_cut], (shares / lengths)[is_cut]).mesh
        ends[is_cut], lengths[is_cut] = count + np.arange(is_cut.sum()), shares[is_cut]
    return mesh
