"""Contracting cores: ellipsoids in which a loop converges, or settles near its equilibrium."""

import dataclasses
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from certificates.checker import contraction
from certificates.checker.contraction import Patch, release3
from certificates.claims import settling_in
from certificates.cores import CoreWithOwnProof
from certificates.functions.funnel import Funnel
from certificates.relaxation import Relaxation
from certificates.verdict import Unproved, Verdict
from pwageom import Cell, Field, InputError, LimitError
from pwageom.arrays import Floats, Indices, Mask, as_points, finite_array
from pwageom.dynamics.simulation import box_corners
from pwageom.files.problem import require_same_space
from pwageom.geometry import Volume
from pwageom.geometry.polar import ball_volume, on_sphere
from pwageom.limits import MAX_PATCHES
from pwageom.models.prism import padded
from pwageom.models.smoothing import lags_of
from pwageom.rigorous import Interval

if TYPE_CHECKING:
    from certificates.checker.tubes import LandingSet


_VOLUME_SAMPLES = 2000

_GOAL_MARGIN = 1e-3
"""A simulated solution this near the equilibria, in widths of the domain, has converged."""

_LEAST_ROOM = 2.0**-10
"""An ellipsoid keeps this share of its size at least, so that the share is not lost to rounding."""

_MOST_TRIED_PARAMETERS = 6
"""A point is tried at the ends of so many parameters. The others count by how far they reach."""


def spans_of(ranges: Floats, counts: Indices) -> Floats:
    """The boxes (k, 2, m) of a grid over the parameters, with so many along each."""
    edges = (np.linspace(a, b, count + 1) for a, b, count in zip(*ranges, counts, strict=True))
    boxes = [*itertools.product(*map(itertools.pairwise, edges))]
    return np.array(boxes).reshape(len(boxes), len(counts), 2).mT


@dataclass(frozen=True, eq=False, repr=False)
class ContractingCore(CoreWithOwnProof, kind="contracting-core"):
    """Ellipsoids in which a loop converges: one for each patch of a grid of its parameters.

    As a set, it has the states that are in the ellipsoid for every value. An equilibrium that moves
    far leaves none, and so does a delay that tubes follow. Tubes still land in the ellipsoid of
    their own values. Its `equilibrium` is the middle of the nominal values' ellipsoid.

    Attributes
    ----------
    equilibria
        The lower and upper corner of a box that holds the equilibrium of every value.
    counts
        The number of patches along each parameter.
    centers, frames
        The ellipsoid of patch k is |frames[k] @ ((y, p) - (centers[k], its middle))| <= 1. Here y
        is x; or, if tubes follow a delay, x and the values that were last computed.
    funnels
        For each patch, the Lyapunov functions of its proof. Under a hold, those that have no
        sectors for a law are functions of the smoothed loop.
    swells
        A core of release 3 has these in place of funnels. Between samples, its solutions stay in
        each ellipsoid enlarged so many times.
    target
        A set that solutions are in from some time on. Under signals it takes the place of
        convergence.
    """

    equilibria: Floats
    counts: Indices
    centers: Floats
    frames: Floats
    swells: Floats | None = None
    funnels: tuple[tuple[Funnel, ...], ...] = dataclasses.field(default=(), kw_only=True)
    target: Cell | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.target is not None:
            require_same_space(self.target, self.field, "the target")
        elif self.field.loop is None:
            raise InputError("a contracting core takes a field with parameters or sampling")
        size, known = self._size, self.field.parameter_count
        counts = self.counts if isinstance(self.counts, np.ndarray) else np.zeros(())
        if counts.dtype.kind != "i" or counts.shape != (known,) or (counts < 1).any():
            raise InputError("counts must be an array of one positive integer for each parameter")
        if (count := math.prod(counts.tolist())) > MAX_PATCHES:
            raise LimitError(f"the core has more than the limit of {MAX_PATCHES} patches")
        shapes: dict[str, tuple[int, ...]] = {
            "equilibria": (2, self.field.dimension),
            "centers": (count, size),
            "frames": (count, size, size + known),
        }
        if self.swells is not None:
            shapes["swells"] = (count,)
        elif len(self.funnels) != count or not all(map(_are_funnels, self.funnels)):
            raise InputError("each patch needs one funnel or more")
        for name, shape in shapes.items():
            object.__setattr__(self, name, finite_array(getattr(self, name), shape, name))
        if not np.linalg.slogdet(self.frames[..., :size]).sign.all():
            raise InputError("the frame of each ellipsoid must be invertible in the states")
        patch = self._nominal_patch
        offset = self._ranges.mean(axis=0) - patch.values.mid
        center = patch.center - np.linalg.solve(patch.frame, patch.tilts @ offset)
        object.__setattr__(self, "equilibrium", center[: self.field.dimension])

    @property
    def _size(self) -> int:
        """The number of coordinates in y."""
        loop = self.field.loop
        is_followed = loop and loop.hold and loop.hold.delay and not self.relaxation.is_smoothed
        return self.field.dimension + (len(loop.held) if loop and is_followed else 0)

    @property
    def _ranges(self) -> Floats:
        return self.field.further_ranges[:, : self.field.parameter_count]

    @cached_property
    def _spans(self) -> Floats:
        return spans_of(self._ranges, self.counts)

    @cached_property
    def patches(self) -> list[Patch]:
        """As the checker reads them."""
        return [
            Patch(Interval.between(*span), center, *np.hsplit(frame, [self._size]))
            for span, center, frame in zip(self._spans, self.centers, self.frames, strict=True)
        ]

    @property
    def _nominal_patch(self) -> Patch:
        number = np.ravel_multi_index((0, *self.counts // 2), (1, *self.counts))
        return self.patches[number]

    def _shadow(self, patch: Patch) -> Floats:
        """The matrix Q for which a patch's ellipsoid, seen in x alone, is x' Q^-1 x <= 1."""
        axes = np.linalg.inv(patch.frame)[: self.field.dimension]
        return axes @ axes.T

    @property
    def shape(self) -> Floats:
        """The matrix Q for which the nominal values' ellipsoid, in x alone, is x' Q^-1 x <= 1."""
        return self._shadow(self._nominal_patch)

    def is_around(self, point: Floats) -> bool:
        """Whether a point is in the ellipsoid of the nominal values, which has one equilibrium."""
        offset = self.field.angles.offsets(point, np.asarray(self.equilibrium))
        return bool(offset @ np.linalg.solve(self.shape, offset) <= 1)

    @property
    def fate(self) -> str:
        if self.target is not None:
            return settling_in(self.target)
        lower, upper = self.equilibria.tolist()
        return f"converges to an equilibrium in the box from {lower} to {upper}"

    @property
    def claimed_target(self) -> Cell | None:
        return self.target

    @property
    def goal(self) -> Cell:
        margins = np.outer([-1, 1], _GOAL_MARGIN * self.field.extent)
        return self.target or Cell.box(*(self.equilibria + margins))

    @property
    def landing(self) -> "LandingSet":
        """A parameter that tubes take as a signal may have any value, and so costs some room."""
        from certificates.checker import tubes  # Imports numba, which is slow.

        followed, size = self.followed_field, self.field.dimension
        names = self.field.loop.parameters if self.field.loop else ()
        is_kept = np.array([name not in self.relaxation.varying for name in names], dtype=bool)
        whole = size + followed.further_ranges.shape[1]
        places = np.r_[:size, whole - (self._size - size) : whole, size : size + is_kept.sum()]
        frames = np.zeros((len(self.patches), self._size, whole))
        centers = np.zeros((len(self.patches), whole))
        for frame, center, patch in zip(frames, centers, self.patches, strict=True):
            reaches = Interval.of(patch.tilts.T).length() * patch.values.radius
            room = 1 - reaches[~is_kept].sum()
            if not room > _LEAST_ROOM:
                raise InputError("the parameters that count as signals move the core too far")
            frame[:, places] = np.hstack([patch.frame, patch.tilts[:, is_kept]]) / room
            center[places] = np.append(patch.center, patch.values.mid[is_kept])
        return tubes.LandingSet.of_ellipsoids(followed, frames, centers, self._spans[..., is_kept])

    def _prove(self) -> Verdict:
        if self.field.has_signals and self.target is None:
            return Verdict("form", detail="a disturbed field has no equilibrium to converge to")
        if self.swells is not None:
            return self._prove_as_release_3(self.swells)
        field, hold, lags = self.field, self.field.hold, np.zeros(self.field.dimension)
        if hold and self.relaxation.is_smoothed:
            if self.target and self.funnels[0][0].law is None:
                field = Relaxation(is_smoothed=True).of(field)
            else:
                lags = lags_of(field, (2 if hold.delay else 1) * hold.period)
        for number, (patch, funnels) in enumerate(zip(self.patches, self.funnels, strict=True)):
            try:
                with np.errstate(all="ignore"):
                    self._prove_patch(field, patch, funnels, lags)
            except Unproved as failure:
                return dataclasses.replace(failure.verdict, cell=number)
        return Verdict()

    def _prove_patch(
        self, field: Field, patch: Patch, funnels: tuple[Funnel, ...], lags: Floats
    ) -> None:
        parts = contraction.parts_of(field, self.unsafe, patch.center[: field.dimension])
        settled = contraction.prove_patch(parts, patch, funnels, lags)
        whole = parts.loop.plant.dimension
        box = settled.equilibria.heights(np.eye(field.dimension, whole + 1))
        if not ((self.equilibria[0] <= box.lower) & (box.upper <= self.equilibria[1])).all():
            raise Unproved("equilibrium", "it may lie outside the stated box")
        if self.target is not None:
            depths = settled.heights(padded(self.target.constraints, whole)).lower
            if not (depths > 0).all():
                raise Unproved("target", "solutions may keep leaving it")

    def _prove_as_release_3(self, swells: Floats) -> Verdict:
        hold = self.field.hold
        is_newer = hold and (hold.delay or hold.in_software.any())
        if is_newer or self.target or self.followed_field is not self.field:
            return Verdict("form", detail="such a core needs funnels in place of swells")
        patches = release3.Patches(self._spans, self.centers, self.frames, swells)
        release3.prove_contraction(self.field, patches, self.unsafe, self.equilibria)
        return Verdict()

    def contains(self, points: ArrayLike) -> Mask:
        """Whether each point (..., n) is in the ellipsoid of every value, in floats."""
        array, leading = as_points(points, self.field.dimension)
        array = self.field.angles.wrapped(array, self.equilibrium)
        inside = np.arange(len(array) if self._size == self.field.dimension else 0)
        for patch in self.patches:
            if not len(inside):
                break
            moves = patch.tilts.T * patch.values.radius[:, None]
            moves = moves[np.argsort(-np.linalg.norm(moves, axis=1))]
            tried, others = np.split(moves, [_MOST_TRIED_PARAMETERS])
            room = 1 - np.linalg.norm(others, axis=1).sum()
            for shift in box_corners(np.outer([-1, 1], np.ones(len(tried)))) @ tried:
                round_points = (array[inside] - patch.center) @ patch.frame.T + shift
                inside = inside[np.linalg.norm(round_points, axis=1) <= room]
        return np.isin(np.arange(len(array)), inside).reshape(leading)[()]

    @property
    def volumes(self) -> Floats:
        """The volume of each patch's ellipsoid, in x alone."""
        shadows = [*map(self._shadow, self.patches)]
        return ball_volume(self.field.dimension) * np.sqrt(np.abs(np.linalg.det(shadows)))

    @cached_property
    def _volume(self) -> Volume:
        """By a sample of the smallest ellipsoid."""
        size, least, random = self.field.dimension, self.volumes.argmin(), np.random.default_rng(0)
        if self._size > size:
            return Volume(0.0)
        radii = random.random((_VOLUME_SAMPLES, 1)) ** (1 / size)
        ball = radii * on_sphere(random, _VOLUME_SAMPLES, size)
        points = self.centers[least] + ball @ np.linalg.inv(self.frames[least, :, :size]).T
        # An ellipsoid that is wider than a turn has some states twice. One turn of it counts.
        angles = self.field.angles
        in_turn = (np.abs(points - self.equilibrium) <= angles.periods / 2) | ~angles.mask
        share = float((self.contains(points) & in_turn.all(axis=1)).mean())
        whole = float(self.volumes[least])
        return Volume(share * whole, whole * math.sqrt(share * (1 - share) / _VOLUME_SAMPLES))


def _are_funnels(given: object) -> bool:
    return isinstance(given, tuple) and bool(given) and all(type(f) is Funnel for f in given)
