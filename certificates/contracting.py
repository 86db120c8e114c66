"""Contracting cores: those of the basins in which a loop converges."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from certificates.checker.contraction import Patches, prove_contraction, spans_of
from certificates.cores import CoreWithOwnProof
from certificates.verdict import Verdict
from pwageom import Cell, InputError, LimitError
from pwageom.arrays import Floats, Indices, Mask, as_points, finite_array
from pwageom.dynamics.simulation import box_corners
from pwageom.geometry import Volume
from pwageom.geometry.polar import ball_volume, on_sphere
from pwageom.limits import MAX_PATCHES

if TYPE_CHECKING:
    from certificates.checker.tubes import LandingSet


_VOLUME_SAMPLES = 2000

_GOAL_MARGIN = 1e-3
"""A simulated solution this near the equilibria, in widths of the domain, has converged."""


@dataclass(frozen=True, eq=False, repr=False)
class ContractingCore(CoreWithOwnProof, kind="contracting-core"):
    """Ellipsoids in which a `LoopField` converges: one for each patch of a grid of its parameters.

    As a set, it has the states that are in the ellipsoid for every value. An equilibrium that moves
    far leaves none, and tubes still land in the ellipsoid of their own values. Its `equilibrium`
    is the middle of the nominal values' ellipsoid.

    Attributes
    ----------
    equilibria
        The lower and upper corner of a box that holds the equilibrium of every value.
    counts
        The number of patches along each parameter.
    centers, frames, swells
        The ellipsoid of patch k is |frames[k] @ ((x, p) - (centers[k], its middle))| <= 1. Between
        samples, solutions stay in it enlarged by swells[k].
    """

    equilibria: Floats
    counts: Indices
    centers: Floats
    frames: Floats
    swells: Floats

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.field.loop is None:
            raise InputError("a contracting core takes a field with parameters or sampling")
        size, known = self.field.dimension, self.field.parameter_count
        counts = self.counts if isinstance(self.counts, np.ndarray) else np.zeros(())
        if counts.dtype.kind != "i" or counts.shape != (known,) or (counts < 1).any():
            raise InputError("counts must be an array of one positive integer for each parameter")
        if (count := math.prod(counts.tolist())) > MAX_PATCHES:
            raise LimitError(f"the core has more than the limit of {MAX_PATCHES} patches")
        shapes = {
            "equilibria": (2, size),
            "centers": (count, size),
            "frames": (count, size, size + known),
            "swells": (count,),
        }
        for name, shape in shapes.items():
            object.__setattr__(self, name, finite_array(getattr(self, name), shape, name))
        if not np.linalg.slogdet(self.frames[..., :size]).sign.all():
            raise InputError("the frame of each ellipsoid must be invertible in the states")
        center, frame, offset = self._nominal_patch
        shift = np.linalg.solve(frame[:, :size], frame[:, size:] @ offset)
        object.__setattr__(self, "equilibrium", center - shift)

    @property
    def _nominal_patch(self) -> tuple[Floats, Floats, Floats]:
        """The centre and frame of the patch with the nominal values, and their offset in it."""
        middles = self.patches.values.mid
        offsets = self.field.further_ranges.mean(axis=0)[: len(self.counts)] - middles
        number = np.ravel_multi_index(tuple(self.counts // 2), self.counts) if offsets.size else 0
        return self.centers[number], self.frames[number], offsets[number]

    def is_around(self, point: Floats) -> bool:
        """Whether a point is in the ellipsoid of the nominal values, which has one equilibrium."""
        frame = self._nominal_patch[1][:, : len(point)]
        offset = self.field.angles.offsets(point, np.asarray(self.equilibrium))
        return bool(np.linalg.norm(frame @ offset) <= 1)

    @cached_property
    def patches(self) -> Patches:
        """As the checker reads them."""
        assert self.field.loop is not None
        spans = spans_of(self.field.loop.parameter_ranges, self.counts)
        return Patches(spans, self.centers, self.frames, self.swells)

    @property
    def fate(self) -> str:
        lower, upper = self.equilibria.tolist()
        return f"converges to an equilibrium in the box from {lower} to {upper}"

    @property
    def goal(self) -> Cell:
        return Cell.box(*(self.equilibria + np.outer([-1, 1], _GOAL_MARGIN * self.field.extent)))

    @property
    def landing(self) -> "LandingSet":
        from certificates.checker import tubes  # Imports numba, which is slow.

        patches = self.patches
        centers = np.hstack([patches.centers, patches.values.mid])
        return tubes.LandingSet.of_ellipsoids(self.field, patches.frames, centers, patches.spans)

    def _prove(self) -> Verdict:
        if self.field.disturbance is not None:
            return Verdict("form", detail="a disturbed field has no equilibrium to converge to")
        prove_contraction(self.field, self.patches, self.unsafe, self.equilibria)
        return Verdict()

    def contains(self, points: ArrayLike) -> Mask:
        """Whether each point (..., n) is in the ellipsoid of every value, in floats."""
        array, leading = as_points(points, self.field.dimension)
        size, inside = self.field.dimension, np.arange(len(array))
        array = self.field.angles.wrapped(array, self.equilibrium)
        for span, center, frame, _ in zip(*self.patches, strict=True):
            for shift in (box_corners(span) - span.mean(axis=0)) @ frame[:, size:].T:
                round_points = (array[inside] - center) @ frame[:, :size].T + shift
                inside = inside[np.linalg.norm(round_points, axis=1) <= 1]
            if not len(inside):
                break
        return np.isin(np.arange(len(array)), inside).reshape(leading)[()]

    @property
    def volumes(self) -> Floats:
        """The volume of each patch's ellipsoid."""
        size = self.field.dimension
        return ball_volume(size) / np.abs(np.linalg.det(self.frames[..., :size]))

    @cached_property
    def _volume(self) -> Volume:
        """By a sample of the smallest ellipsoid."""
        size, least, random = self.field.dimension, self.volumes.argmin(), np.random.default_rng(0)
        radii = random.random((_VOLUME_SAMPLES, 1)) ** (1 / size)
        ball = radii * on_sphere(random, _VOLUME_SAMPLES, size)
        points = self.centers[least] + ball @ np.linalg.inv(self.frames[least, :, :size]).T
        # An ellipsoid that is wider than a turn has some states twice. One turn of it counts.
        angles = self.field.angles
        in_turn = (np.abs(points - self.equilibrium) <= angles.periods / 2) | ~angles.mask
        share = float((self.contains(points) & in_turn.all(axis=1)).mean())
        whole = float(self.volumes[least])
        return Volume(share * whole, whole * math.sqrt(share * (1 - share) / _VOLUME_SAMPLES))
