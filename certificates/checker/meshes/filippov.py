"""The motions that Filippov solutions have on faces where the field jumps.

Lemma. A solution spends no time on a face that all the fields around it cross in one direction, so
such a face adds nothing. On any other face its velocity is tangent to the face and a mix of those
fields. A continuous function's rate along a tangent is the same from every side, so one adjacent
simplex can stand for all.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from certificates.checker.equilibrium import opposed
from certificates.checker.meshes.exact_mesh import ExactMesh
from certificates.checker.meshes.modes import mode_circuit, modes_at
from certificates.checker.meshes.velocities import Motions
from pwageom.arrays import Indices, Mask
from pwageom.geometry.adjacency import matched_facets
from pwageom.models import Pieces
from pwageom.rigorous import Interval


def face_motions(exact: ExactMesh, own: Motions) -> Motions:
    """The motions on faces between modes, given those `own` of all simplices."""
    numbers = modes_at(exact.field.ideal_model, exact.mesh.centroids)
    labels = np.unique(numbers, return_inverse=True)[1]
    on_facets = _on_facets(exact, numbers, own.velocity)
    return Motions.joined([on_facets, *_on_junctions(exact, labels, own.velocity)])


def _aligned(exact: ExactMesh, velocity: Interval, cells: Indices, others: Indices) -> Interval:
    """The velocities of `others` at the corners that they share with `cells`, in that order."""
    simplices = exact.mesh.simplices
    places = (simplices[cells][:, :, None] == simplices[others][:, None, :]).argmax(axis=2)
    return velocity[others[:, None], places]


def _still(exact: ExactMesh, cells: Indices, velocity: Interval) -> Mask:
    """The corners that are the equilibrium and have a velocity of exactly zero."""
    return exact.at_equilibrium[cells] & (velocity.magnitude == 0).all(axis=-1)


def _on_facets(exact: ExactMesh, labels: Indices, velocity: Interval) -> Motions:
    size = exact.mesh.dimension + 1
    pairs, _ = matched_facets(exact.facets[0])
    pairs = pairs[labels[pairs[:, 0] // size] != labels[pairs[:, 1] // size]]
    (cells, others), opposite = (pairs // size).T, pairs[:, 0] % size
    face = np.arange(size) != opposite[:, None]
    here, there = velocity[cells], _aligned(exact, velocity, cells, others)
    normal = exact.weight_gradients(cells)[np.arange(len(cells)), :, opposite][..., None]
    first, second = (here @ normal)[..., 0], (there @ normal)[..., 0]

    def throughout(a: Interval, b: Interval, exempt: Mask) -> Mask:
        return np.asarray((((a.lower > 0) & (b.lower > 0)) | exempt).all(axis=1))

    exempt = ~face | (_still(exact, cells, here) & _still(exact, cells, there))
    crossed = throughout(first, second, exempt) | throughout(-first, -second, exempt)
    slides = throughout(first, -second, ~face) | throughout(-first, second, ~face)

    # The tangent mix is m - r (normal . m) for any mix m, where r = jump / (normal . jump) is
    # within the hull of its corner values. Take the m that is tangent at one corner.
    at_equilibrium, rows = exact.at_equilibrium[cells] & face, np.arange(len(cells))[:, None]
    pivot = (face.astype(int) + at_equilibrium).argmax(axis=1)[:, None]
    jump, gap = here - there, (first - second).reciprocal()[..., None]
    ratio = (jump * gap)[rows, np.where(face, np.arange(size), pivot)].hull(1)
    mix = there - jump * (second[..., None] * gap)[rows, pivot]
    sliding = mix - ratio * (mix @ normal)
    for k in np.flatnonzero(slides & at_equilibrium.any(axis=1)):
        if _rests_between(exact, int(labels[cells[k]]), int(labels[others[k]])):
            sliding = sliding.replaced((k, at_equilibrium[k]), 0.0)
    return Motions(cells, face, Interval.where(slides[:, None, None], sliding, there))[~crossed]


def _rests_between(exact: ExactMesh, first: int, second: int) -> bool:
    """Whether zero lies between two modes at the equilibrium."""
    model, equilibrium = exact.field.model, exact.equilibrium
    has_seams = isinstance(model, Pieces) and model.has_seams
    if equilibrium is None or has_seams or exact.field.disturbance is not None:
        return False
    outside = model.outside if isinstance(model, Pieces) else ()
    if any(equilibrium.box.may_meet(rows) for rows, _ in outside):
        return False
    if equilibrium.exact is None:
        # Such an equilibrium was proved to be a mix of the two sides of its one switch, or a zero
        # of both.
        return len(equilibrium.switches) == 1
    one, other = (equilibrium.in_mode(mode_circuit(model, each))[0] for each in (first, second))
    return one is not None and other is not None and opposed(one, other)


def _on_junctions(exact: ExactMesh, labels: Indices, velocity: Interval) -> Iterator[Motions]:
    """Smaller faces where three or more modes meet. With two, a facet's motion covers them."""
    mesh = exact.mesh
    touches = np.unique(mesh.simplices * (labels.max() + 1) + labels[:, None]) // (labels.max() + 1)
    junctions = (np.bincount(touches) > 2)[mesh.simplices]
    # The fields around the equilibrium may all be nonzero, yet a solution can stay on it.
    resting = np.flatnonzero((junctions & exact.at_equilibrium).any(axis=1))[:1]
    standstill = Interval.of(np.zeros(velocity[resting].shape))
    yield Motions(resting, exact.at_equilibrium[resting], standstill)
    stars: dict[tuple[int, ...], list[int]] = {}
    for cell in np.flatnonzero((junctions & ~exact.at_equilibrium).any(axis=1)).tolist():
        corners = sorted(mesh.simplices[cell, junctions[cell]].tolist())
        for size in range(1, mesh.dimension):
            for vertices in itertools.combinations(corners, size):
                stars.setdefault(vertices, []).append(cell)
    for vertices, star in stars.items():
        cells, face = np.full(len(star), star[0]), np.isin(mesh.simplices[star[0]], vertices)
        if len(set(labels[star])) > 2 and (face & ~exact.at_equilibrium[star[0]]).any():
            around = _aligned(exact, velocity, cells, np.array(star))
            motions = Motions(cells, np.tile(face, (len(star), 1)), around)
            if not _is_crossed(exact, motions, star):
                yield motions


def _is_crossed(exact: ExactMesh, motions: Motions, star: list[int]) -> bool:
    """Whether some affine function that is zero on the face grows along all these motions."""
    mesh, cell, face = exact.mesh, motions.cells[0], motions.face[0]
    moving = motions.velocity[motions.face & ~_still(exact, motions.cells, motions.velocity)]
    headings = moving.mid / exact.field.extent
    mean = (headings / np.linalg.norm(headings, axis=1, keepdims=True)).sum(axis=0)
    normals = mesh.barycentric[star, :, :-1].reshape(-1, mesh.dimension)
    guesses = np.vstack([normals, mean / exact.field.extent])
    # Each guess only sets the function's values at the other corners, so it need not be exact.
    values = (mesh.corners[cell, ~face] - mesh.corners[cell, face][0]) @ guesses.T
    growth = moving @ exact.weight_gradients(np.array([cell]))[0][:, ~face] @ values
    return bool(((growth.lower > 0).all(axis=0) | (growth.upper < 0).all(axis=0)).any())
