"""Conversion between the halfspaces and the vertices of a polytope."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Mask, homogeneous
from pwageom.errors import GeometryError, InputError, import_extra
from pwageom.geometry import faces
from pwageom.limits import ROUNDING
from pwageom.rigorous import Polyhedron

_EXACT_WORK = 3e5
"""Past this bound on rows times vertices, exact enumeration is slower than is worth it."""

_CENTERING_STEPS = 60
"""Newton's method takes about ten; a set that needs more is empty, unbounded or very thin."""

RESOLVED = 16
"""A set must be this many times wider than rounding noise for its faces to be told apart."""


class NoInteriorError(GeometryError):
    """A set that is empty or lower-dimensional, which intersections turn into None."""


class Description(NamedTuple):
    """A polytope's vertices, its minimal unit rows (E, e), and which vertex is on which row."""

    vertices: Floats
    rows: Floats
    incidence: Mask


class Frame(NamedTuple):
    """Coordinates z with x = origin + z @ axes, in which a point cloud is about round."""

    origin: Floats
    axes: Floats
    inverse: Floats

    @classmethod
    def around(cls, points: Floats) -> "Frame":
        """The principal axes of the points, after bringing each coordinate to unit extent."""
        origin, extent = points.mean(axis=0), np.ptp(points, axis=0)
        if len(points) > points.shape[1] and extent.all():
            _, spread, turn = np.linalg.svd((points - origin) / extent, full_matrices=False)
            spread = spread / np.sqrt(len(points))
            if (spread > np.abs(turn) @ (ROUNDING * np.abs(points).max(axis=0) / extent)).all():
                return cls(origin, spread[:, None] * turn * extent, (turn / extent).T / spread)
        raise NoInteriorError(
            "the points are lower-dimensional: within rounding they lie in one hyperplane "
            "(in the plane, they are collinear)"
        )

    def local(self, points: Floats) -> Floats:
        """Points in these coordinates."""
        return (points - self.origin) @ self.inverse


def unit_rows(rows: Floats) -> Floats:
    """Rows (E, e) scaled so that each nonzero E has length one."""
    largest = np.abs(rows[..., :-1]).max(axis=-1, keepdims=True)
    scaled = rows / np.where(largest > 0, largest, 1.0)
    return scaled / np.maximum(np.linalg.norm(scaled[..., :-1], axis=-1, keepdims=True), 1.0)


def noise(rows: Floats, points: Floats) -> Floats:
    """The rounding error of each row (E, e), anywhere among the points."""
    return ROUNDING * (np.abs(rows) @ homogeneous(np.abs(points).max(axis=0)))


def from_rows(rows: Floats, backend: str | None = None) -> Description:
    """Describe {x : E x + e >= 0}, enumerating its vertices with one of `BACKENDS`."""
    if backend is None:
        count, dimension = len(rows), rows.shape[1] - 1
        backend = "exact" if count ** (1 + max(dimension // 2, 1)) < _EXACT_WORK else "qhull"
    if backend not in BACKENDS:
        raise InputError(f"unknown back end {backend!r}: choose from {', '.join(BACKENDS)}")
    vertices = BACKENDS[backend](rows)
    rows = unit_rows(rows[rows[:, :-1].any(axis=1)])
    heights, error = rows @ homogeneous(vertices).T, noise(rows, vertices)
    if (heights.max(axis=1) <= RESOLVED * error).any():
        raise NoInteriorError("the set is lower-dimensional within rounding: it is too thin")
    return _minimal(vertices, rows, heights <= error[:, None])


def from_points(points: Floats) -> Description:
    """Describe the convex hull of points."""
    from scipy.spatial import ConvexHull, QhullError

    if len(points) == 0:
        raise NoInteriorError("the set is empty: no points were given")
    frame = Frame.around(points)
    local = frame.local(points)
    if points.shape[1] == 1:
        corners, normals = np.array([local.argmin(), local.argmax()]), np.array([[1.0], [-1.0]])
    else:
        try:
            hull = ConvexHull(local)
        except QhullError as error:
            raise GeometryError(f"Qhull found no hull: {str(error).splitlines()[0]}") from None
        corners, normals = hull.vertices, -np.unique(hull.equations, axis=0)[:, :-1]
    vertices, heights = points[corners], normals @ local[corners].T
    normals = normals @ frame.inverse.T
    slack = ROUNDING * (np.abs(normals) @ np.abs(points).max(axis=0) + 8 * np.abs(local).max())
    incidence = heights <= (heights.min(axis=1) + slack)[:, None]
    rows = np.column_stack([normals, -(normals @ vertices.T).min(axis=1)])
    return _minimal(vertices, unit_rows(rows), incidence)


def _minimal(vertices: Floats, rows: Floats, incidence: Mask) -> Description:
    """Drop rows that are no facets and points that are no corners, repeats included."""
    dimension = vertices.shape[1]
    if (incidence.sum(axis=0) > dimension).any() or not incidence.any(axis=1).all():
        facets = list(faces.maximal(faces.as_bits(incidence)).values())
        rows, incidence = rows[facets], incidence[facets]
    if (incidence.sum(axis=0) != dimension).any() or len({*faces.as_bits(incidence.T)}) < len(
        vertices
    ):
        corners = list(faces.maximal(faces.as_bits(incidence.T)).values())
        vertices, incidence = vertices[corners], incidence[:, corners]
    if min(incidence.sum(axis=0).min(), incidence.sum(axis=1).min()) < dimension:
        raise GeometryError("the set's faces are too close together to tell apart in floats")
    return Description(vertices, rows, incidence)


def _exact_vertices(rows: Floats) -> Floats:
    polyhedron = Polyhedron.from_rows(rows)
    if polyhedron.is_empty:
        raise NoInteriorError("the set is empty: no point satisfies every row")
    if not polyhedron.is_solid:
        raise NoInteriorError("the set is lower-dimensional: it has no interior")
    if not polyhedron.is_bounded:
        raise GeometryError("the set is unbounded")
    try:
        return polyhedron.vertices
    except OverflowError:
        raise GeometryError("the set is unbounded in floats: a vertex overflows") from None


def _qhull_vertices(rows: Floats) -> Floats:
    """Qhull's answer where the set is plainly round and bounded, and else the exact one."""
    from scipy.spatial import HalfspaceIntersection, QhullError

    unit = unit_rows(rows)
    center = _analytic_center(unit)
    depths = unit @ homogeneous(center)
    if len(center) > 1 and depths.min() > 1e-3 * np.abs(center).max():
        try:
            with np.errstate(all="ignore"):
                dual = HalfspaceIntersection(-np.column_stack([unit[:, :-1], depths]), 0 * center)
            if dual.dual_equations[:, -1].max() < -1e-3 / depths.min():
                return dual.intersections + center
        except QhullError:
            pass
    return _exact_vertices(rows)


def _analytic_center(rows: Floats) -> Floats:
    """The point at which the product of the rows is largest; NaN if none is found.

    Newton's method treats the rows' heights as free, so it needs no start inside the set. A linear
    program would do too, but a domain must be read without an optimiser.
    """
    normals, center = rows[:, :-1], np.zeros(rows.shape[1] - 1)
    heights = np.abs(rows[:, -1]) + (np.abs(rows[:, -1]).mean() or 1.0)
    for _ in range(_CENTERING_STEPS):
        misfit = (rows @ homogeneous(center)) / heights - 1
        step = np.linalg.lstsq(normals / heights[:, None], 1 - misfit)[0]
        change = normals @ step / heights + misfit
        length = 0.9 / max(-change.min(), 0.9)  # No height falls by more than nine tenths.
        center, heights = center + length * step, heights * (1 + length * change)
        if np.abs(change).max() < 0.01:
            return center
    return np.full(len(center), np.nan)


def _cdd_vertices(rows: Floats) -> Floats:
    """pycddlib's answer where it finds a polytope, and else the exact one, which says why not."""
    cdd = import_extra("cdd", "cdd")
    unit = unit_rows(rows)
    matrix = cdd.matrix_from_array(np.roll(unit, 1, axis=1), rep_type=cdd.RepType.INEQUALITY)
    try:
        found = np.array(cdd.copy_generators(cdd.polyhedron_from_matrix(matrix)).array)
    except RuntimeError:
        return _exact_vertices(rows)
    if len(found) >= rows.shape[1] and found[:, 0].all():
        vertices = found[:, 1:]
        heights = np.abs(unit @ homogeneous(vertices).T)
        error = noise(unit, vertices)[:, None]
        # cdd's tolerance is absolute, so a gap of about that size means that it may have erred.
        if not ((heights > error) & (heights < 1e-5 * (1 + heights.max()))).any():
            return vertices
    return _exact_vertices(rows)


def largest_ball(rows: Floats, reach: Floats) -> tuple[Floats, float]:
    """The z and largest r with E z + e >= r reach; NaN if the linear program has no solution."""
    from scipy.optimize import linprog

    dimension = rows.shape[1] - 1
    result = linprog(
        -np.eye(dimension + 1)[-1],
        np.column_stack([-rows[:, :-1], reach]),
        rows[:, -1],
        bounds=(None, None),
    )
    solution = result.x if result.success else np.full(dimension + 1, np.nan)
    return solution[:-1], float(solution[-1])


BACKENDS: dict[str, Callable[[Floats], Floats]] = {
    "exact": _exact_vertices,
    "qhull": _qhull_vertices,
    "cdd": _cdd_vertices,
}
