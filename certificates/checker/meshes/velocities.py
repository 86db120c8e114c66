"""Bounds on the velocity of every solution, simplex by simplex.

Lemma. Inside a simplex that lies in one mode of the field, the velocity is that mode plus the
disturbance. An affine piece is its values at the corners, interpolated; a circuit is enclosed by
intervals at the corners. A piece that may act there too, in a seam or from beyond a wall, widens
the bound by its largest difference. Where no mode is proved to act, the bound is NaN, which
proves nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from certificates.checker.meshes.exact_mesh import ExactMesh
from certificates.checker.meshes.modes import mode_circuit, modes_at, sides
from pwageom.arrays import Floats, Indices, Mask, homogeneous
from pwageom.geometry.adjacency import meeting_boxes
from pwageom.models import Circuit, Pieces
from pwageom.models.evaluation.simplices import enclose
from pwageom.rigorous import Interval, lifted, rationals


@dataclass(frozen=True)
class Motions:
    """Ways in which a solution may move, each on one face of one simplex.

    At the point of the face with barycentric weights w, the velocity is in sum_i w_i velocity[i].

    Attributes
    ----------
    cells
        The simplex, of shape (k,).
    face
        The corners that span the face, of shape (k, n + 1).
    velocity
        Of shape (k, n + 1, n).
    """

    cells: Indices
    face: Mask
    velocity: Interval

    @classmethod
    def joined(cls, parts: Sequence["Motions"]) -> "Motions":
        """All the parts in one."""
        return cls(
            np.concatenate([part.cells for part in parts]),
            np.concatenate([part.face for part in parts]),
            Interval.concatenate([part.velocity for part in parts]),
        )

    def __getitem__(self, index: Indices | Mask) -> "Motions":
        return Motions(self.cells[index], self.face[index], self.velocity[index])


def own_motions(exact: ExactMesh, cells: Indices) -> Motions:
    """The field on each of these simplices, disturbance included."""
    model = exact.field.ideal_model
    if isinstance(model, Pieces):
        velocity = _piece_velocities(exact, model, cells)
    else:
        velocity = _circuit_velocities(exact, model, cells)
    if exact.field.disturbance is not None:
        velocity = velocity + Interval.between(*exact.field.disturbance)
    return Motions(cells, np.ones(velocity.shape[:2], dtype=bool), velocity)


def _circuit_velocities(exact: ExactMesh, model: Circuit, cells: Indices) -> Interval:
    """Each simplex's mode; NaN unless the simplex is proved to lie on that mode's sides."""
    simplices, equilibrium = exact.mesh.simplices[cells], exact.equilibrium
    numbers = modes_at(model, exact.mesh.corners[cells].mean(axis=1))
    velocity = Interval.of(np.full((*simplices.shape, exact.mesh.dimension), np.nan))
    usable = ~_in_outer_mode(exact)[simplices].any(axis=1)
    for mode in np.unique(numbers).tolist():
        heights = exact.switch_signs[:, simplices].T * sides(model, mode)
        own = (numbers == mode) & usable & (heights >= 0).all(axis=(0, 2))
        circuit, at_equilibrium = mode_circuit(model, mode), exact.at_equilibrium[cells[own]]
        still, arguments = True, equilibrium.arguments if equilibrium else {}
        if equilibrium and (equilibrium.switches or equilibrium.has_one_mode):
            value, arguments = equilibrium.in_mode(circuit)
            still = equilibrium.has_one_mode or (value is not None and not value.any())
        found = enclose(circuit, exact.points[simplices[own]], at_equilibrium, arguments)
        velocity = velocity.replaced(own, found.replaced(at_equilibrium & still, 0.0))
    return velocity


def _in_outer_mode(exact: ExactMesh) -> Mask:
    """The vertices at which a mode may act that has no simplex, since it lies outside."""
    signs = exact.switch_signs
    one_sided = (signs >= 0).all(axis=1) | (signs <= 0).all(axis=1)
    meeting = (signs == 0).sum(axis=0) > 1
    if meeting.any():
        meeting &= (exact.wall_signs == 0).any(axis=0)
    return meeting | (signs[one_sided] == 0).any(axis=0)


def _piece_velocities(exact: ExactMesh, model: Pieces, cells: Indices) -> Interval:
    simplices, pieces = exact.mesh.simplices[cells], model.locate(exact.mesh.centroids[cells])
    maps = model.maps[pieces].transpose(0, 2, 1)
    velocity = exact.points[simplices] @ maps[:, :-1] + maps[:, -1:]
    errors = np.zeros((len(cells), 1, exact.mesh.dimension))
    is_equilibrium = np.zeros(simplices.shape, dtype=bool)
    point = exact.equilibrium.exact if exact.equilibrium else None
    for piece in np.unique(pieces):
        own = np.flatnonzero(pieces == piece)
        if point is not None and not (rationals(model.maps[piece]) @ lifted(point)).any():
            is_equilibrium[own] = exact.at_equilibrium[cells[own]]
        inside = _signs(exact, model.reach[piece], simplices[own]).min(axis=(0, 2), initial=1) >= 0
        errors[own[~inside]] = np.nan
        errors[own, 0] += _jump_errors(exact, model, piece, simplices[own])
    return velocity.replaced(is_equilibrium, 0.0).widened(errors)


def _signs(exact: ExactMesh, rows: Floats, simplices: Indices) -> Floats:
    vertices, places = np.unique(simplices, return_inverse=True)
    signs = np.array([exact.signs(row, vertices) for row in rows]).reshape(-1, len(vertices))
    return signs[:, places.reshape(simplices.shape)]


def has_one_field(exact: ExactMesh, mode: int, cells: Indices) -> Mask:
    """Whether no piece with another field than this mode's may act on each of its simplices."""
    model = exact.field.model
    if not isinstance(model, Pieces):
        return np.ones(len(cells), dtype=bool)
    return np.asarray(~_jump_errors(exact, model, mode, exact.mesh.simplices[cells]).any(axis=1))


def _jump_errors(exact: ExactMesh, model: Pieces, piece: int, simplices: Indices) -> Floats:
    """How far the fields of other pieces that may act on these simplices are from this one's."""
    errors = np.zeros((len(simplices), exact.mesh.dimension))
    for rows, size in _jumps(model, piece):
        apart = (_signs(exact, rows, simplices) < 0).all(axis=2).any(axis=0)
        errors[~apart] = np.maximum(errors[~apart], size)
    return errors


@lru_cache(maxsize=4096)
def _jumps(model: Pieces, piece: int) -> list[tuple[Floats, Floats]]:
    """The pieces that share a seam or a wall with one: their rows, and the largest jump there."""
    others, found = list(model.outside), []
    if model.has_seams:
        lower, upper = np.nextafter(model.boxes, [[[-np.inf]], [[np.inf]]])
        near = meeting_boxes((lower[[piece]], upper[[piece]]), (lower, upper))[:, 1]
        others += [(model.reach[other], model.maps[other]) for other in near if other != piece]
    for rows, affine in others:
        shared = model.whole.restricted(np.vstack([model.reach[piece], rows]))
        if not shared.is_empty:
            corners = rationals(homogeneous(shared.exact_vertices))
            jump = (rationals(model.maps[piece]) - rationals(affine)) @ corners.T
            found.append((rows, Interval.around(np.abs(jump).max(axis=1)).magnitude))
    return found
