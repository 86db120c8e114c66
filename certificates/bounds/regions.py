"""The parts of a mesh on which a condition must be proved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certificates.bounds.filippov import face_motions
from certificates.bounds.mesh import ExactMesh
from certificates.bounds.motions import Motions, own_motions
from certificates.conditions import AtEquilibrium, Exits, Region, Superlevel, Within, ZeroLevel
from pwageom import NodalFunction
from pwageom.arrays import Floats, Mask
from pwageom.dynamics.pieces import Pieces
from pwageom.rigorous.interval import Interval


@dataclass(frozen=True)
class Patches:
    """Motions, each on the part of its face where the corner values `level` interpolate to >= 0.

    For a `ZeroLevel`, that is the part where they interpolate to exactly 0.
    """

    motions: Motions
    level: Floats


class Flow:
    """The motions on an exact mesh, found as they are needed."""

    def __init__(self, exact: ExactMesh) -> None:
        self.exact = exact

    @cached_property
    def _with_faces(self) -> Motions | None:
        model = self.exact.field.model
        if not isinstance(model, Pieces):
            return None
        own = own_motions(self.exact, np.arange(len(self.exact.mesh)))
        return Motions.joined([own, face_motions(self.exact, model, own)])

    def motions(self, cells: Mask) -> Motions:
        """Every motion on the marked simplices, their faces included."""
        if self._with_faces is None:
            return own_motions(self.exact, np.flatnonzero(cells))
        return self._with_faces[cells[self._with_faces.cells]]

    def patches(self, region: Region) -> Patches:
        """Patches that cover a region."""
        if isinstance(region, Exits):
            return self._exits()
        level = self._level(region)
        meets = level.max(axis=1) >= 0
        if isinstance(region, ZeroLevel):
            meets &= level.min(axis=1) <= 0
        motions = self.motions(meets)
        return Patches(motions, level[motions.cells])

    def _level(self, region: Region) -> Floats:
        exact, simplices = self.exact, self.exact.mesh.simplices
        match region:
            case Superlevel(NodalFunction() as function) | ZeroLevel(NodalFunction() as function):
                return function.corner_values
            case AtEquilibrium():
                return np.where(exact.anchors, 0.0, -1.0)
            case Within(cell):
                # Any one row bounds the cell from outside. Take the one that keeps least.
                rows = cell.constraints
                heights = (exact.points @ rows[:, :-1].T + rows[:, -1]).upper[simplices]
                kept = heights.max(axis=1) / (np.ptp(heights, axis=1) + np.finfo(float).tiny)
                return _or_positive(heights[np.arange(len(simplices)), :, kept.argmin(axis=1)])
        return np.ones(simplices.shape)

    def _exits(self) -> Patches:
        exact, parts, levels = self.exact, [], []
        for row, signs in zip(exact.field.domain.constraints, exact.wall_signs, strict=True):
            on_wall = (signs == 0)[exact.mesh.simplices]
            own = own_motions(exact, np.flatnonzero(on_wall.any(axis=1)))
            parts.append(Motions(own.cells, on_wall[own.cells], own.velocity))
            levels.append(_or_positive((own.velocity @ Interval.of(-row[:-1])).upper))
        return Patches(Motions.joined(parts), np.concatenate(levels))


def _or_positive(levels: Floats) -> Floats:
    """Where a bound is missing, the whole row along the last axis counts as inside."""
    return np.where(np.isfinite(levels).all(axis=-1, keepdims=True), levels, 1.0)
