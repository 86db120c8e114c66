"""The states that are surely in a core, in the form that tubes test their landing against."""

import itertools
from dataclasses import replace

import numpy as np

from certificates.checker.equilibrium import MAX_SHIFT
from certificates.checker.tubes.polynomial_set import PolynomialSet
from certificates.functions.ellipsoid import EllipsoidGauge
from certificates.functions.gauge import Gauge
from certificates.functions.polynomial import PolynomialFunction
from pwageom import Field, InputError, NodalFunction, PWAFunction
from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D, Floats3D, SmallIndices1D
from pwageom.models.prism import padded
from pwageom.rigorous import Interval

_GRID_BOXES = 2**20
"""The boxes of the grid that stands in for a function on a mesh. Its table takes 4 MB."""

GAUGE_LEVEL = 1 - 2 * MAX_SHIFT
"""The checker has shown that the exact centre shifts a gauge by `MAX_SHIFT` at most."""


class LandingSet(Bundle):
    """States that are surely in a certified set.

    They keep all the rows, lie in the ellipsoids and the polynomial's set if there are any, and lie
    in no blocked box if there is a grid.
    """

    rows: Floats2D
    """Each row (a, b) says a @ x < b."""
    frames: Floats3D
    """Each ellipsoid is |frame @ (x - center)| < 1, less a margin."""
    centers: Floats2D
    spans: Floats3D
    """The corners (2, m) of the box of parameters for which each counts. They cover the ranges."""
    corner: Floats1D
    """The grid's lower corner."""
    pitch: Floats1D
    """The widths of its boxes."""
    side: int
    """The number of boxes along each axis; zero if there is no grid."""
    blocked: SmallIndices1D
    """A flattened summed-area table: for each grid point, the number of blocked boxes below it."""
    polynomial_set: PolynomialSet

    @classmethod
    def of(cls, field: Field, function: PWAFunction) -> "LandingSet":
        """The core of a function whose set {function >= 0} has passed the checker."""
        if not _can_be_landed_in(field, function):
            raise InputError(
                "tubes land in the set of a function on a mesh, or of 1 - a gauge or a polynomial"
            )
        whole = cls.of_polytope(field, field.domain.constraints)
        if isinstance(function, PolynomialFunction):
            return replace(whole, polynomial_set=PolynomialSet.of(field, function))
        if isinstance(function, Gauge):
            return cls._of_rows(field, _rows(function.normals, function.center))
        if isinstance(function, EllipsoidGauge):
            frame, center = function.frame, function.center
            # The box around it turns most reachable sets away at less cost.
            box = _rows(np.vstack([frame, -frame]), center)
            ellipsoid = cls.of_ellipsoids(field, frame[None], center[None], np.zeros((1, 2, 0)))
            return replace(ellipsoid, rows=box)
        assert isinstance(function, NodalFunction)
        corner, side = field.domain.bounds[0], int(_GRID_BOXES ** (1 / field.dimension))
        boxes = (_negative_boxes(function) - corner) / (field.extent / side)
        return replace(whole, pitch=field.extent / side, side=side, blocked=_summed(boxes, side))

    @classmethod
    def of_polytope(cls, field: Field, constraints: Floats) -> "LandingSet":
        """The core that is the set E x + e >= 0 with these rows (E, e)."""
        size = field.extended.dimension
        return cls._of_rows(field, padded(constraints, size) * np.append(-np.ones(size), 1))

    @classmethod
    def of_ellipsoids(
        cls, field: Field, frames: Floats, centers: Floats, spans: Floats
    ) -> "LandingSet":
        """The core of ellipsoids in the extended state."""
        return replace(
            cls.of_polytope(field, np.zeros((0, field.dimension + 1))),
            frames=np.array(frames, order="C"),
            centers=np.array(centers, order="C"),
            spans=np.array(spans, order="C"),
        )

    @classmethod
    def _of_rows(cls, field: Field, rows: Floats) -> "LandingSet":
        size = field.extended.dimension
        no_ellipsoid = np.zeros((0, 0, size)), np.zeros((0, size)), np.zeros((0, 2, 0))
        corner, no_grid = np.array(field.domain.bounds[0]), np.zeros(0, dtype=np.int32)
        rows = np.array(rows, order="C")
        pitch, no_polynomial = np.array(field.extent), PolynomialSet.everywhere()
        return cls(rows, *no_ellipsoid, corner, pitch, 0, no_grid, no_polynomial)


def _can_be_landed_in(field: Field, function: PWAFunction) -> bool:
    if function.dimension != field.dimension:
        return False
    if isinstance(function, Gauge | EllipsoidGauge | PolynomialFunction):
        return function.offset == -function.scale > 0
    return isinstance(function, NodalFunction)


def _rows(normals: Floats, center: Floats) -> Floats:
    offsets = (Interval.of(normals) @ center + GAUGE_LEVEL).lower
    return np.ascontiguousarray(np.column_stack([normals, offsets]))


def _negative_boxes(function: NodalFunction) -> Floats:
    """Corners (2, k, n) of boxes around the part of each simplex where the function is negative."""
    has_negative = function.corner_values.min(axis=1) < 0
    values, corners = function.corner_values[has_negative], function.mesh.corners[has_negative]
    # From each negative corner, each edge is negative up to its zero or its far end.
    here, there = values[:, :, None], np.maximum(values[:, None, :], 0)
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(1 / (1 - there / here), nan=1.0)[..., None]
    points = corners[:, :, None] + shares * (corners[:, None, :] - corners[:, :, None])
    counts = np.broadcast_to((here < 0)[..., None], points.shape)
    lower = points.min(axis=(1, 2), where=counts, initial=np.inf)
    return np.array([lower, points.max(axis=(1, 2), where=counts, initial=-np.inf)])


def _summed(boxes: Floats, side: int) -> np.ndarray:
    """The summed table of the grid boxes that these boxes, in grid units, come near."""
    size = boxes.shape[2]
    # A hundredth of a box covers rounding, and the shift of the mesh's exact vertices.
    margin = 0.01 + 4 * MAX_SHIFT * side
    ends = np.array([np.floor(boxes[0] - margin), np.floor(boxes[1] + margin) + 1])
    ends = ends.clip(0, side).astype(int)
    marks = np.zeros((side + 1,) * size, dtype=np.int32)
    for choice in itertools.product((0, 1), repeat=size):
        np.add.at(marks, tuple(ends[choice, :, range(size)]), (-1) ** sum(choice))
    for axis in range(size):
        marks = marks.cumsum(axis, dtype=np.int32)
    table = np.pad(marks[(slice(side),) * size] > 0, (1, 0)).astype(np.int32)
    for axis in range(size):
        table = table.cumsum(axis, dtype=np.int32)
    return table.ravel()
