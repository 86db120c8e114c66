"""Convex polytopes."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Mask, as_points, finite_array, homogeneous
from pwageom.errors import GeometryError, LimitError
from pwageom.geometry import conversion, faces
from pwageom.geometry.conversion import Description, Frame, NoInteriorError
from pwageom.geometry.drawable import Drawable
from pwageom.immutable import Immutable
from pwageom.limits import MAX_DIMENSION
from pwageom.misuse import explains_misuse


class Facet(NamedTuple):
    """A face of codimension one: normal @ x + offset = 0, with the unit normal pointing in."""

    normal: Floats
    offset: float
    vertices: Floats


class Ball(NamedTuple):
    """A Euclidean ball."""

    center: Floats
    radius: float


def _array(values: ArrayLike, shape: tuple[int | None, ...], name: str) -> Floats:
    return finite_array(values, shape, name, GeometryError)


def _require_dimension(dimension: int) -> None:
    if dimension < 1:
        raise GeometryError("a cell needs at least one dimension")
    if dimension > MAX_DIMENSION:
        raise LimitError(f"{dimension} dimensions are past the limit of {MAX_DIMENSION}")


def simplex_volumes(corners: Floats) -> Floats:
    """The volumes of simplices with corners of shape (m, n + 1, n)."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.abs(np.linalg.det(edges)) / math.factorial(corners.shape[-1])


@explains_misuse
class Cell(Immutable, Drawable):
    """A bounded convex polytope with an interior. Make one with a named constructor.

    The constructors raise `GeometryError` for a set that is empty, unbounded or
    lower-dimensional, and for input with NaN. Operations whose result may well have no interior
    return None for it. The operators `|`, `&` and `-` give a `Partition`, which may be empty.
    """

    _description: Description
    _constraints: Floats

    def __init__(self, description: Description, constraints: Floats | None = None) -> None:
        rows = description.rows if constraints is None else constraints
        self._set(_description=description, _constraints=rows)

    @classmethod
    def from_vertices(cls, points: ArrayLike) -> "Cell":
        """The convex hull of points of shape (k, n)."""
        array = _array(points, (None, None), "points")
        _require_dimension(array.shape[1])
        return cls(conversion.from_points(array))

    @classmethod
    def from_halfspaces(cls, E: ArrayLike, e: ArrayLike, *, backend: str | None = None) -> "Cell":
        """The set {x : E x + e >= 0}.

        `backend` finds the vertices: "exact" (integer arithmetic), "qhull" or "cdd" (pycddlib).
        The default is "exact", and "qhull" for sets with very many vertices.
        """
        normals = _array(E, (None, None), "E")
        _require_dimension(normals.shape[1])
        rows = np.column_stack([normals, _array(e, (len(normals),), "e")])
        return cls(conversion.from_rows(rows, backend), rows)

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> "Cell":
        """The set {x : lower <= x <= upper}."""
        low = _array(lower, (None,), "lower")
        high = _array(upper, low.shape, "upper")
        _require_dimension(len(low))
        for k in np.flatnonzero(low >= high):
            kind = "empty" if low[k] > high[k] else "lower-dimensional"
            raise GeometryError(
                f"lower[{k}] = {low[k]:g} is not below upper[{k}] = {high[k]:g}: the box is {kind}"
            )
        at_top = np.array(list(itertools.product([False, True], repeat=len(low))))
        axes = np.eye(len(low))
        rows = np.column_stack([np.vstack([axes, -axes]), np.concatenate([-low, high])]) + 0.0
        return cls(Description(np.where(at_top, high, low), rows, np.vstack([~at_top.T, at_top.T])))

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return int(self.vertices.shape[1])

    @property
    def vertices(self) -> Floats:
        """The corners, of shape (k, n)."""
        return self._description.vertices

    @property
    def halfspaces(self) -> tuple[Floats, Floats]:
        """The minimal (E, e) with E x + e >= 0 on the cell. Rows of E have length one."""
        return self._description.rows[:, :-1], self._description.rows[:, -1]

    @property
    def constraints(self) -> Floats:
        """The rows (E, e) that define the cell, unrounded and with redundant ones kept."""
        return self._constraints[self._constraints[:, :-1].any(axis=1)]

    @property
    def incidence(self) -> Mask:
        """Which vertices lie on which facets, of shape (facets, vertices)."""
        return self._description.incidence

    @property
    def facets(self) -> list[Facet]:
        """The facets, in the order of `halfspaces`."""
        return [
            Facet(row[:-1], float(row[-1]), self.vertices[on])
            for row, on in zip(self._description.rows, self.incidence, strict=True)
        ]

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper corner of the bounding box."""
        lower, upper = self._bounds.copy()
        return lower, upper

    @cached_property
    def _bounds(self) -> Floats:
        return np.array([self.vertices.min(axis=0), self.vertices.max(axis=0)])

    @cached_property
    def _simplices(self) -> Floats:
        return self.vertices[faces.triangulate(self.incidence, self.dimension)]

    @property
    def _is_box(self) -> bool:
        return bool((np.count_nonzero(self.halfspaces[0], axis=1) == 1).all())

    @cached_property
    def volume(self) -> float:
        """The n-dimensional volume."""
        if self._is_box:
            return float(np.ptp(self._bounds, axis=0).prod())
        return float(simplex_volumes(self._simplices).sum())

    @cached_property
    def centroid(self) -> Floats:
        """The centre of mass."""
        if self._is_box:
            return np.mean(self.bounds, axis=0)
        centers = (self._simplices - self.vertices[0]).mean(axis=1)
        return self.vertices[0] + np.average(centers, 0, simplex_volumes(self._simplices))

    @cached_property
    def chebyshev_ball(self) -> Ball:
        """A largest ball inside the cell."""
        frame, (E, e) = Frame.around(self.vertices), self.halfspaces
        rows = np.column_stack([E @ frame.axes.T, E @ frame.origin + e])
        lengths = np.linalg.norm(rows[:, :-1], axis=1)
        local, _ = conversion.largest_ball(rows / lengths[:, None], lengths.min() / lengths)
        # In a thin cell the radius is below the program's tolerance along the long sides.
        shares = 1 - np.append(0, 0.1 ** np.arange(15))
        centers = frame.origin + np.outer(shares, local) @ frame.axes
        radii = (centers @ E.T + e).min(axis=1)
        return Ball(centers[radii.argmax()], float(radii.max()))

    def contains(self, points: ArrayLike) -> Mask:
        """Whether each point of shape (..., n) is in the cell, within rounding."""
        array, leading = as_points(points, self.dimension, GeometryError)
        rows, (lower, upper) = self._description.rows, self.bounds
        inside = homogeneous(array) @ rows.T >= -conversion.noise(rows, self.vertices)
        # At a sharp tip the rows alone would let rounding reach far beyond the vertex.
        margin = conversion.ROUNDING * np.abs(self.vertices).max(axis=0)
        boxed = (array >= lower - margin) & (array <= upper + margin)
        return (inside.all(axis=1) & boxed.all(axis=1)).reshape(leading)[()]

    def support(self, directions: ArrayLike) -> Floats:
        """The maximum of direction @ x over the cell, for directions of shape (..., n)."""
        array, leading = as_points(directions, self.dimension, GeometryError)
        return (array @ self.vertices.T).max(axis=1).reshape(leading)[()]

    def nearest_point(self, points: ArrayLike) -> Floats:
        """The point of the cell closest to each point of shape (..., n)."""
        from scipy.optimize import nnls

        array, leading = as_points(points, self.dimension, GeometryError)
        nearest, target = array.copy(), np.eye(self.dimension + 1)[-1]
        for k in np.flatnonzero(~self.contains(array)):
            offsets = self.vertices - array[k]
            weights, _ = nnls(homogeneous(offsets / np.abs(offsets).max()).T, target)
            nearest[k] = weights / weights.sum() @ self.vertices
        return nearest.reshape(*leading, self.dimension)

    def sample(self, count: int, seed: int | np.random.Generator | None = None) -> Floats:
        """Points drawn uniformly from the cell, of shape (count, n)."""
        random = np.random.default_rng(seed)
        if self._is_box:
            return random.uniform(*self.bounds, size=(count, self.dimension))
        volumes = simplex_volumes(self._simplices)
        corners = self._simplices[random.choice(len(volumes), count, p=volumes / volumes.sum())]
        weights = random.dirichlet(np.ones(self.dimension + 1), count)
        return corners[:, 0] + np.einsum("kv,kvn->kn", weights, corners - corners[:, :1])

    def intersection(self, other: "Cell") -> "Cell | None":
        """The common part, or None if it has no interior."""
        self._require_same_space(other)
        theirs = _touching(_touching(other._constraints, other), self)
        return cell_or_none(np.vstack([_touching(self._constraints, self), theirs]))

    def split(self, normal: ArrayLike, offset: float) -> tuple["Cell | None", "Cell | None"]:
        """The parts where normal @ x + offset is >= 0 and <= 0; None for a side that is missed."""
        row = np.append(_array(normal, (self.dimension,), "normal"), _array(offset, (), "offset"))
        if not row[:-1].any():
            raise GeometryError("the normal is zero, so it defines no hyperplane")
        above, below = (cell_or_none(np.vstack([self._constraints, side])) for side in (row, -row))
        return above, below

    def image(self, matrix: ArrayLike, offset: ArrayLike | None = None) -> "Cell":
        """The set {matrix @ x + offset : x in the cell}."""
        linear = _array(matrix, (None, self.dimension), "matrix")
        shift = 0.0 if offset is None else _array(offset, (len(linear),), "offset")
        return Cell.from_vertices(self.vertices @ linear.T + shift)

    def preimage(self, matrix: ArrayLike, offset: ArrayLike | None = None) -> "Cell | None":
        """The set {x : matrix @ x + offset in the cell}, or None if it has no interior."""
        linear, (E, e) = _array(matrix, (self.dimension, None), "matrix"), self.halfspaces
        _require_dimension(linear.shape[1])
        shift = 0.0 if offset is None else E @ _array(offset, (self.dimension,), "offset")
        return cell_or_none(np.column_stack([E @ linear, e + shift]))

    def projection(self, states: Sequence[int]) -> "Cell":
        """The shadow of the cell on the listed coordinates."""
        return self.image(self._axes(states))

    def slice(self, states: Sequence[int], through: ArrayLike) -> "Cell | None":
        """The section in the listed coordinates, with the others fixed at the point `through`."""
        axes = self._axes(states)
        return self.preimage(axes.T, _array(through, (self.dimension,), "through") * ~axes.any(0))

    def minkowski_sum(self, other: Any) -> Any:
        """The cell of all sums of a point of this cell and a point of the other set.

        The other set is a cell, or the convex hull of points (k, n), which may be flat. With a
        `Partition` the sum is one too.
        """
        if isinstance(other, type(self._as_partition())):
            return other.minkowski_sum(self)
        sums = self.vertices[:, None] + corners_of(other, self.dimension)
        return Cell.from_vertices(sums.reshape(-1, self.dimension))

    def pontryagin_difference(self, other: Any) -> "Cell | None":
        """The points x with x + w in this cell for every w of the other set; None if too few.

        The other set is a cell, a partition, or points (k, n). The result has an interior.
        """
        E, e = self.halfspaces
        lowest = (E @ corners_of(other, self.dimension).T).min(axis=1)
        return cell_or_none(np.column_stack([E, e + lowest]))

    def _as_partition(self) -> Any:
        """This cell alone. Partitions are made of cells, so their module is loaded late."""
        return import_module("pwageom.geometry.partition").Partition.from_cells([self])

    def covers(self, other: Any) -> bool:
        """Whether all of a cell or a partition lies in this cell, within rounding."""
        return self._as_partition().covers(other)

    def __contains__(self, item: Any) -> bool:
        return item in self._as_partition()

    def __or__(self, other: Any) -> Any:
        return self._as_partition().__or__(other)

    def __and__(self, other: Any) -> Any:
        return self._as_partition().__and__(other)

    def __sub__(self, other: Any) -> Any:
        return self._as_partition().__sub__(other)

    def _axes(self, states: Sequence[int]) -> Floats:
        if len(set(states) & set(range(self.dimension))) != len(states):
            raise GeometryError(f"states must be distinct numbers from 0 to {self.dimension - 1}")
        return np.eye(self.dimension)[list(states)]

    def _require_same_space(self, other: "Cell") -> None:
        if other.dimension != self.dimension:
            raise GeometryError(f"the cells have {self.dimension} and {other.dimension} dimensions")

    def __repr__(self) -> str:
        facets, vertices = self.incidence.shape
        counts = f"{vertices} vertices, {facets} facets"
        return f"<{type(self).__name__} in {self.dimension}-D: {counts}>"


class Simplex(Cell):
    """A cell with n + 1 vertices. They keep their order; facet k lies opposite vertex k."""

    def __init__(self, description: Description, constraints: Floats | None = None) -> None:
        if len(description.vertices) != description.vertices.shape[1] + 1:
            raise GeometryError("a simplex in n dimensions has n + 1 vertices")
        super().__init__(description, constraints)

    @classmethod
    def from_vertices(cls, points: ArrayLike) -> "Simplex":
        """The simplex with these n + 1 corners."""
        array = _array(points, (None, None), "points")
        _require_dimension(array.shape[1])
        corners = _array(array, (array.shape[1] + 1, None), "points")
        Frame.around(corners)
        rows = conversion.unit_rows(barycentric_rows(corners[None])[0])
        return cls(Description(corners, rows, ~np.eye(len(corners), dtype=bool)))

    def barycentric(self, points: ArrayLike) -> Floats:
        """The weights of the vertices that give each point, of shape (..., n + 1)."""
        array, leading = as_points(points, self.dimension, GeometryError)
        rows = barycentric_rows(self.vertices[None] - self.vertices[0])[0]
        return (homogeneous(array - self.vertices[0]) @ rows.T).reshape(*leading, -1)


def barycentric_rows(corners: Floats) -> Floats:
    """For simplices (m, n + 1, n), the affine rows (m, n + 1, n + 1) of the vertices' weights."""
    gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    offsets = -np.einsum("mkn,mkn->mk", gradients, np.roll(corners, 1, axis=1))
    return np.concatenate([gradients, offsets[..., None]], axis=-1)


def corners_of(item: Any, dimension: int) -> Floats:
    """The vertices of a cell or a partition, or points (k, n) themselves. There must be some."""
    corners = _array(getattr(item, "vertices", item), (None, dimension), "the other set")
    if not len(corners):
        raise GeometryError("the other set is empty")
    return corners


def _touching(rows: Floats, cell: Cell) -> Floats:
    """The rows (E, e), but for those that plainly hold on the whole cell."""
    clearance = (rows @ homogeneous(cell.vertices).T).min(axis=1)
    return rows[clearance <= 4 * conversion.noise(rows, cell.vertices)]


def cell_or_none(rows: Floats) -> Cell | None:
    """The cell on which the rows (E, e) are non-negative, or None if that has no interior."""
    try:
        return Cell(conversion.from_rows(rows), rows)
    except NoInteriorError:
        return None
