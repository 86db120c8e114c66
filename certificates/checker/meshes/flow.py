"""The parts of a mesh on which a condition must be proved.

Lemma. Each part of a region is covered by parts of faces, on which some affine levels are at
least zero. A cover may be too large, which only asks for more than is needed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certificates.checker.meshes.exact_mesh import ExactMesh
from certificates.checker.meshes.filippov import face_motions
from certificates.checker.meshes.modes import has_jumps, modes_at
from certificates.checker.meshes.velocities import Motions, has_one_field, own_motions
from certificates.checker.meshes.walls import is_sealed
from certificates.regions import Part
from pwageom import NodalFunction
from pwageom.arrays import Floats, Indices, Mask
from pwageom.rigorous import Interval


@dataclass(frozen=True)
class Cover:
    """Motions, each on the part of its face where all `levels` (k, any, n + 1) are at least zero.

    A level is given by its values at the corners. If the cover `is_flat`, the first one is zero.
    """

    motions: Motions
    levels: Floats
    is_flat: bool = False

    @cached_property
    def level(self) -> Floats:
        """For each motion, the one level that keeps least. It alone covers the part too."""
        if self.is_flat or self.levels.shape[1] == 1:
            return self.levels[:, 0]
        kept = self.levels.max(axis=2) / (np.ptp(self.levels, axis=2) + np.finfo(float).tiny)
        return self.levels[np.arange(len(kept)), kept.argmin(axis=1)]


class Flow:
    """The motions on an exact mesh, found as they are needed."""

    def __init__(self, exact: ExactMesh) -> None:
        self.exact = exact

    def own(self, cells: Indices) -> Motions:
        """The field inside each of these simplices."""
        return own_motions(self.exact, cells)

    def motions(self, cells: Mask) -> Motions:
        """Every motion on the marked simplices, their faces included."""
        if not has_jumps(self.exact.field.ideal_model):
            return self.own(np.flatnonzero(cells))
        return self._with_faces[cells[self._with_faces.cells]]

    @cached_property
    def _with_faces(self) -> Motions:
        own = self.own(np.arange(len(self.exact.mesh)))
        return Motions.joined([own, face_motions(self.exact, own)])

    def cover(self, part: Part, cells: Mask | bool = True) -> Cover:
        """Parts of faces that cover a part of a region, within the marked simplices."""
        levels = self._levels(part)
        meets = (levels.max(axis=2) >= 0).all(axis=1) & cells
        is_flat = any(each.sign == 0 for each in part.levels)
        if not part.exits:
            motions = self.motions(meets)
            return Cover(motions, levels[motions.cells], is_flat)
        kept = meets[self.exits.motions.cells]
        motions = self.exits.motions[kept]
        return Cover(motions, np.hstack([levels[motions.cells], self.exits.levels[kept]]), is_flat)

    def _levels(self, part: Part) -> Floats:
        """Corner values (m, any, n + 1) of affine levels that are at least zero on a part."""
        exact, simplices = self.exact, self.exact.mesh.simplices
        levels = []
        for level in sorted(part.levels, key=lambda each: abs(each.sign)):
            assert isinstance(level.function, NodalFunction)
            levels += [side * level.function.corner_values for side in level.sides]
        if part.equilibria:
            levels.append(np.where(exact.at_equilibrium, 0.0, -1.0))
        if len(rows := part.rows(exact.mesh.dimension)):
            levels += [_or_positive(each[simplices]) for each in exact.points.heights(rows).upper.T]
        return np.stack(levels or [np.ones(simplices.shape)], axis=1)

    @cached_property
    def exits(self) -> Cover:
        """The faces in walls, with a bound on the outflow as their level."""
        exact, parts, levels = self.exact, [], []
        on_walls = (exact.wall_signs == 0)[:, exact.mesh.simplices]
        beside = self.own(np.flatnonzero(on_walls.any(axis=(0, 2))))
        for wall, on_wall in zip(exact.field.domain.constraints, on_walls, strict=True):
            faces = Motions(beside.cells, on_wall[beside.cells], beside.velocity)
            faces = faces[np.flatnonzero(faces.face.any(axis=1))]
            outflow = faces.velocity @ Interval.of(-wall[:-1])
            unsealed = ~self._sealed(wall, faces, outflow)
            parts.append(faces[unsealed])
            levels.append(_or_positive(outflow.upper[unsealed]))
        return Cover(Motions.joined(parts), np.concatenate(levels)[:, None])

    def _sealed(self, wall: Floats, faces: Motions, outflow: Interval) -> Mask:
        """Which of the faces that intervals leave undecided are proved to let nothing out."""
        exact, face = self.exact, faces.face
        may_enter = ((outflow.lower <= 0) | ~face).all(axis=1)
        sealed = np.asarray(may_enter & (face & (outflow.upper >= 0)).any(axis=1))
        corners = exact.points[exact.mesh.simplices[faces.cells]]
        lower = np.where(face[..., None], corners.lower, np.inf).min(axis=1)
        upper = np.where(face[..., None], corners.upper, -np.inf).max(axis=1)
        numbers = modes_at(exact.field.ideal_model, exact.mesh.corners[faces.cells].mean(axis=1))
        for mode in np.unique(numbers[sealed]).tolist():
            own = sealed & (numbers == mode)
            sealed[own] = is_sealed(exact.field, mode, wall, lower[own], upper[own])
            sealed[own] &= has_one_field(exact, mode, faces.cells[own])
        return sealed


def _or_positive(levels: Floats) -> Floats:
    """Where a bound is missing, the whole row along the last axis counts as inside."""
    return np.where(np.isfinite(levels).all(axis=-1, keepdims=True), levels, 1.0)
