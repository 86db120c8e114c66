"""Piecewise-affine functions."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, as_points, finite_array, homogeneous
from pwageom.errors import GeometryError
from pwageom.geometry import images, set_algebra
from pwageom.geometry.cell import Cell
from pwageom.geometry.drawable import Drawable
from pwageom.geometry.partition import Overlay, Partition, as_partition
from pwageom.limits import COINCIDENCE, ROUNDING
from pwageom.misuse import explains_misuse
from pwageom.rigorous import Polyhedron


class Extremum(NamedTuple):
    """An extreme value, and a point that takes it."""

    value: float
    point: Floats


class Volume(NamedTuple):
    """A volume, and its standard error: zero unless it was estimated by sampling."""

    value: float
    error: float = 0.0


@runtime_checkable
class Network(Protocol):
    """What geometry needs of a `pwageom.Network`."""

    def regions(self, domain: Cell) -> tuple[Partition, Floats]:
        """The cells on which it is affine, and its map (A, a) on each."""


@explains_misuse
class PWAFunction(Drawable):
    """The function that is A[i] @ x + a[i] on cell i of a partition.

    Parameters
    ----------
    partition
        The m cells, in n dimensions.
    A, a
        Of shapes (m, n) and (m,) for a scalar function; (m, k, n) and (m, k) for k outputs.

    Sums, minima and other combinations of two functions live where both are defined.
    """

    __array_ufunc__ = None

    def __init__(self, partition: Partition, A: ArrayLike, a: ArrayLike) -> None:
        outputs = np.shape(a)[1:2]
        offsets = finite_array(a, (len(partition), *outputs), "a", GeometryError)
        slopes = finite_array(A, (*offsets.shape, partition.dimension), "A", GeometryError)
        self._given = partition, np.concatenate([slopes, offsets[..., None]], axis=-1)

    @staticmethod
    def from_network(network: Network, domain: Cell) -> "PWAFunction":
        """A network of ReLUs on a domain, with a cell for each of its linear regions.

        It may have any number k of outputs, and gives values of shape (..., k).

        Raises
        ------
        InputError
            If an activation is not piecewise affine, or the domain does not fit the inputs.
        LimitError
            If there are too many regions.
        """
        return _from_maps(*network.regions(domain))

    def _build(self) -> tuple[Partition, Floats]:
        """The partition and the maps. Subclasses put off this work until it is asked for."""
        return self._given

    @cached_property
    def _pieces(self) -> tuple[Partition, Floats]:
        partition, maps = self._build()
        maps.flags.writeable = False
        return partition, maps

    @property
    def partition(self) -> Partition:
        """The cells on which the function is affine."""
        return self._pieces[0]

    @property
    def maps(self) -> Floats:
        """`A` and `a` side by side, of shape (m, n + 1) or (m, k, n + 1)."""
        return self._pieces[1]

    @property
    def A(self) -> Floats:
        """The linear part on each cell."""
        return self.maps[..., :-1]

    @property
    def a(self) -> Floats:
        """The offset on each cell."""
        return self.maps[..., -1]

    @property
    def dimension(self) -> int:
        """The number of inputs."""
        return self.partition.dimension

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper corner of a box around the cells."""
        return self.partition.bounds

    def _maps_at(self, points: Floats) -> Floats:
        cells = self.partition.locate(points)
        maps = self.maps[cells]
        maps[cells < 0] = np.nan
        return maps

    def __call__(self, points: ArrayLike) -> Floats:
        """The value at points of shape (..., n); NaN outside the partition."""
        array, leading = as_points(points, self.dimension, GeometryError)
        values = np.einsum("p...n,pn->p...", self._maps_at(array), homogeneous(array))
        return values.reshape((*leading, *values.shape[1:]))[()]

    def gradient(self, points: ArrayLike) -> Floats:
        """The gradient, or the Jacobian, in a cell that holds each point; NaN outside."""
        array, leading = as_points(points, self.dimension, GeometryError)
        slopes = self._maps_at(array)[..., :-1]
        return slopes.reshape(*leading, *slopes.shape[1:])

    def _overlay(self, other: "PWAFunction") -> Overlay:
        if other.partition is self.partition:
            return Overlay(self.partition, *[np.arange(len(self.partition))] * 2)
        return self.partition.overlay(other.partition)

    def _aligned(self, other: "PWAFunction | ArrayLike") -> tuple[Partition, Floats, Floats]:
        if not isinstance(other, PWAFunction):
            constant = np.zeros(self.maps.shape)
            constant[..., -1] = other
            return self.partition, self.maps, constant
        if other.maps.shape[1:-1] != self.maps.shape[1:-1]:
            raise GeometryError("the two functions have different numbers of outputs")
        partition, first, second = self._overlay(other)
        return partition, self.maps[first], other.maps[second]

    def __add__(self, other: "PWAFunction | float") -> "PWAFunction":
        partition, first, second = self._aligned(other)
        return _from_maps(partition, first + second)

    def __mul__(self, factor: float) -> "PWAFunction":
        return _from_maps(self.partition, self.maps * float(factor))

    def __radd__(self, other: float) -> "PWAFunction":
        return self + other

    def __rmul__(self, factor: float) -> "PWAFunction":
        return self * factor

    def __neg__(self) -> "PWAFunction":
        return self * -1.0

    def __sub__(self, other: "PWAFunction | float") -> "PWAFunction":
        return self + -other

    def __rsub__(self, other: float) -> "PWAFunction":
        return -self + other

    def maximum(self, other: "PWAFunction | ArrayLike") -> "PWAFunction":
        """The pointwise maximum with a function or a constant, output by output."""
        partition, first, second = self._aligned(other)
        shape = first.shape[1:]
        first, second = (maps.reshape(len(maps), -1, shape[-1]) for maps in (first, second))
        for output in range(first.shape[1]):
            lead = first[:, output] - second[:, output]
            cells, parents, ahead = map(list, zip(*_sides(partition, lead), strict=True))
            partition, first, second = Partition.from_cells(cells), first[parents], second[parents]
            behind = ~np.array(ahead)
            first[behind, output] = second[behind, output]
        return _from_maps(partition, first.reshape(-1, *shape))

    def minimum(self, other: "PWAFunction | ArrayLike") -> "PWAFunction":
        """The pointwise minimum with a function or a constant, output by output."""
        partition, first, second = self._aligned(other)
        return -_from_maps(partition, -first).maximum(_from_maps(partition, -second))

    def compose(self, inner: "PWAFunction") -> "PWAFunction":
        """The function x -> self(inner(x)), where `inner` lands in this one's partition."""
        maps = inner._vector_maps
        if maps.shape[1] != self.dimension:
            raise GeometryError(f"{maps.shape[1]} outputs cannot feed {self.dimension} inputs")
        parts = list(images.pulled_back(inner.partition, maps, self.partition))
        if not parts:
            raise GeometryError("the composition is empty: the inner function lands outside")
        composed = [self.maps[j] @ images.lifted(maps[i]) for _, i, j in parts]
        return _from_maps(Partition.from_cells(part for part, _, _ in parts), np.array(composed))

    def image(self, region: Cell | Partition | None = None) -> Partition:
        """The values that the function takes on a set, or on all of its cells.

        The image of a cell may have no interior. Such a part is left out, with a warning unless the
        rest holds it.
        """
        own, maps = self.partition, self._vector_maps
        if region is None:
            return images.image(own, maps)
        parts = list(set_algebra.intersection(own, as_partition(region, self.dimension)))
        return images.image(own._of(part for part, _, _ in parts), maps[[i for _, i, _ in parts]])

    def preimage(self, region: Cell | Partition) -> Partition:
        """The points of the function's cells at which its value is in a set. It may be empty."""
        maps = self._vector_maps
        parts = images.pulled_back(self.partition, maps, as_partition(region, maps.shape[1]))
        return self.partition._of(part for part, _, _ in parts)

    def lie_derivative(self, field: "PWAFunction") -> "PWAFunction":
        """The rate of change along a piecewise-affine field. It jumps where this one bends."""
        if field.maps.shape[1:] != (self.dimension, self.dimension + 1):
            raise GeometryError(f"the field must have {self.dimension} inputs and outputs")
        partition, first, second = self._overlay(field)
        maps = np.einsum("m...i,mij->m...j", self.A[first], field.maps[second])
        return _from_maps(partition, maps)

    @property
    def _vector_maps(self) -> Floats:
        """The maps, of shape (m, k, n + 1) even for a scalar function."""
        return self.maps.reshape(len(self.maps), -1, self.dimension + 1)

    def _scalar_maps(self, level: float = 0.0) -> Floats:
        if self._vector_maps.shape[1] != 1:
            raise GeometryError("this needs a scalar function")
        return self._vector_maps[:, 0] - level * np.eye(self.dimension + 1)[-1]

    def superlevel_set(self, level: float = 0.0) -> Partition | None:
        """The cells of {x : f(x) >= level}, or None if that has no interior."""
        sides = _sides(self.partition, self._scalar_maps(level))
        cells = [cell for cell, _, above in sides if above]
        return Partition.from_cells(cells) if cells else None

    def sublevel_set(self, level: float = 0.0) -> Partition | None:
        """The cells of {x : f(x) <= level}, or None if that has no interior."""
        return _from_maps(self.partition, -self.maps).superlevel_set(-level)

    def superlevel_volume(self) -> Volume:
        """The volume of {x : f(x) >= 0}."""
        cells = self.superlevel_set()
        return Volume(cells.volume if cells else 0.0)

    def level_set(self, level: float = 0.0) -> list[Floats]:
        """The vertices of each piece of {x : f(x) = level}: segments, in the plane."""
        pieces = {}
        for cell, row in zip(self.partition, self._scalar_maps(level), strict=True):
            heights = homogeneous(cell.vertices) @ row
            error = ROUNDING * (homogeneous(np.abs(cell.vertices)) @ np.abs(row)).max()
            if heights.min() < -error and heights.max() > error:
                points = Polyhedron.from_rows(np.vstack([cell.constraints, row, -row])).vertices
            else:
                points = cell.vertices[np.abs(heights) <= error]
            if len(points) >= self.dimension:
                pieces[np.unique(points, axis=0).tobytes()] = points
        return list(pieces.values())

    def _corner_values(self) -> Floats:
        """The outputs at each cell's vertices, of shape (m, vertices, k)."""
        return homogeneous(self.partition._corners) @ self._vector_maps.transpose(0, 2, 1)

    def extrema(self) -> tuple[Extremum, Extremum]:
        """The least and the greatest value of a scalar function."""
        self._scalar_maps()
        values = self._corner_values().ravel()
        points = self.partition._corners.reshape(-1, self.dimension)
        least, most = values.argmin(), values.argmax()
        return Extremum(values[least], points[least]), Extremum(values[most], points[most])

    def lipschitz_constant(self) -> float:
        """The largest Euclidean gain of any piece; infinite if the function jumps."""
        if not self.is_continuous:
            return np.inf
        slopes = self.A.reshape(len(self.maps), -1, self.dimension)
        return float(np.linalg.norm(slopes, ord=2, axis=(1, 2)).max())

    @cached_property
    def is_continuous(self) -> bool:
        """Whether the pieces agree, within rounding, wherever their cells touch."""
        partition, values = self.partition, self._corner_values()
        tolerance = COINCIDENCE * np.abs(values).max(axis=(0, 1))
        shared = np.empty((len(partition.vertices), values.shape[-1]))
        shared[partition._members] = values
        jumps = [np.abs(shared[partition._members] - values).max(axis=(0, 1))]
        for (i, _), (j, _) in partition._contacts[1].tolist():
            if facet := partition.shared_facet(i, j):
                gap = (self.maps[i] - self.maps[j]) @ homogeneous(facet.vertices).T
                jumps.append(np.abs(gap).max(axis=-1))
        return all((jump <= tolerance).all() for jump in jumps)

    def __repr__(self) -> str:
        outputs = "".join(f"^{size}" for size in self.maps.shape[1:-1])
        return f"<{type(self).__name__} R^{self.dimension} -> R{outputs} on {len(self.maps)} cells>"


def _from_maps(partition: Partition, maps: Floats) -> PWAFunction:
    return PWAFunction(partition, maps[..., :-1], maps[..., -1])


def _sides(partition: Partition, rows: Floats) -> Iterator[tuple[Cell, int, bool]]:
    """Each cell's parts on either side of its row: the part, its parent, and whether it is >= 0."""
    heights = np.einsum("mvn,mn->mv", homogeneous(partition._corners), rows)
    for index, (cell, row) in enumerate(zip(partition, rows, strict=True)):
        if heights[index].min() >= 0 or heights[index].max() <= 0:
            yield cell, index, bool(heights[index].min() >= 0)
        else:
            parts = zip(cell.split(row[:-1], row[-1]), (True, False), strict=True)
            yield from ((part, index, above) for part, above in parts if part)
