"""Collections of cells with disjoint interiors, and conforming meshes of simplices."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Indices, Mask, finite_array, homogeneous
from pwageom.errors import GeometryError, wrong_kind
from pwageom.geometry import adjacency, set_algebra, splitting
from pwageom.geometry.cell import (
    Cell,
    Facet,
    Simplex,
    barycentric_rows,
    corners_of,
    simplex_volumes,
)
from pwageom.geometry.conversion import Description, unit_rows
from pwageom.geometry.merging import merge
from pwageom.geometry.packing import PackedCells, pack, weld
from pwageom.geometry.subdivision import arrangement, pulled
from pwageom.immutable import read_only
from pwageom.misuse import explains_misuse

if TYPE_CHECKING:
    import networkx


class Overlay(NamedTuple):
    """A common refinement, with each of its cells' parent in the first and second partition."""

    partition: "Partition"
    first: Indices
    second: Indices


@explains_misuse
class Partition(PackedCells):
    """Cells with disjoint interiors, held as arrays. Make one with `Partition.from_cells`.

    A partition is a sequence of its cells. They need not meet face to face, and their union, the
    support, need not be convex or connected.

    It is also the set of that support. `|`, `&` and `-` give the union, the intersection and the
    difference with a cell or a partition, without any part that has no interior. An empty partition
    is false. `in` asks whether a point, or all of a cell or a partition, lies in the set.

    Attributes
    ----------
    vertices
        The corners of all cells, of shape (V, n). Neighbours share theirs.
    """

    @staticmethod
    def from_cells(cells: Iterable[Cell]) -> "Partition":
        """The partition with these cells, in this order. See `why_invalid` for overlaps."""
        cells = list(cells)
        if len({cell.dimension for cell in cells}) != 1:
            raise GeometryError("a partition needs one or more cells, all of one dimension")
        vertices, numbers = weld(np.concatenate([cell.vertices for cell in cells]))
        members = np.split(numbers, np.cumsum([len(cell.vertices) for cell in cells])[:-1])
        rows = [np.column_stack(cell.halfspaces) for cell in cells]
        return Partition(*pack(vertices, members, rows, [cell.incidence for cell in cells]))

    @staticmethod
    def union_of(cells: Iterable[Cell]) -> "Partition":
        """The union of cells that may overlap. Each keeps what no earlier one holds."""
        overlapping = Partition.from_cells(cells)
        return Partition.from_cells(set_algebra.union(overlapping))

    @staticmethod
    def empty(dimension: int) -> "Partition":
        """The partition with no cells."""
        members, incidence = np.zeros((0, 1), dtype=np.intp), np.zeros((0, 1, 1), dtype=bool)
        rows = np.zeros((0, 1, dimension + 1))
        return Partition(np.zeros((0, dimension)), members, rows, incidence)

    def _of(self, cells: Iterable[Cell]) -> "Partition":
        """A partition in the same space, which may be empty."""
        cells = list(cells)
        return Partition.from_cells(cells) if cells else Partition.empty(self.dimension)

    def __or__(self, other: "Cell | Partition") -> "Partition":
        added = set_algebra.difference(as_partition(other, self.dimension), self)
        return self._of([*self, *added])

    def __and__(self, other: "Cell | Partition") -> "Partition":
        parts = set_algebra.intersection(self, as_partition(other, self.dimension))
        return self._of(part for part, _, _ in parts)

    def __sub__(self, other: "Cell | Partition") -> "Partition":
        return self._of(set_algebra.difference(self, as_partition(other, self.dimension)))

    def covers(self, other: "Cell | Partition") -> bool:
        """Whether all of a cell or a partition lies in this set, within rounding."""
        return not any(set_algebra.difference(as_partition(other, self.dimension), self))

    def __contains__(self, item: "Cell | Partition | ArrayLike") -> bool:
        if isinstance(item, Cell | Partition):
            return self.covers(item)
        return bool(self.contains(finite_array(item, (self.dimension,), "a point", GeometryError)))

    def minkowski_sum(self, other: "Cell | Partition | ArrayLike") -> "Partition":
        """The set of all sums of a point of this set and a point of the other.

        The other set is a cell, a partition, or the hull of points (k, n), which may be flat.
        """
        parts = _convex_parts(other, self.dimension)
        sums = [cell.minkowski_sum(corners) for cell in self for corners in parts]
        return Partition.union_of(sums) if sums else self._of([])

    def pontryagin_difference(self, other: "Cell | Partition | ArrayLike") -> "Partition":
        """The points x with x + w in this set for every w of the other, as in `minkowski_sum`.

        They are those that stay in this set's bounding box, and reach none of the rest of the box.
        """
        if not self:
            return self
        box = Cell.box(*self.bounds)
        gaps, left = box - self, self._of(filter(None, [box.pontryagin_difference(other)]))
        for corners in _convex_parts(other, self.dimension):
            left -= self._of(gap.minkowski_sum(-corners) for gap in gaps)
        return left

    @cached_property
    def _contacts(self) -> tuple[Indices, Indices, Indices]:
        return adjacency.contacts(self)

    @property
    def is_conforming(self) -> bool:
        """Whether neighbours always share a whole facet, so that no vertex hangs."""
        return len(self._contacts[1]) == 0

    @cached_property
    def graph(self) -> "networkx.Graph":
        """The frozen graph of cell numbers, with an edge where two cells share part of a facet.

        An edge's "facets" attribute maps each of its cells to the number of that facet in it.
        """
        import networkx

        graph: networkx.Graph = networkx.empty_graph(len(self))
        contacts = np.concatenate(self._contacts[:2]).tolist()
        graph.add_edges_from((i, j, {"facets": {i: a, j: b}}) for (i, a), (j, b) in contacts)
        return networkx.freeze(graph)

    def neighbors(self, index: int) -> list[int]:
        """The cells that share part of a facet with this one."""
        return sorted(self.graph[index])

    def shared_facet(self, first: int, second: int) -> Facet | None:
        """The part of a facet that two cells share, with its normal pointing into the first."""
        if not self.graph.has_edge(first, second):
            return None
        sides = self.graph.edges[first, second]["facets"]
        rows = np.delete(np.column_stack(self[second].halfspaces), sides[second], axis=0)
        return adjacency.clipped_facet(self, first, sides[first], rows)

    @cached_property
    def boundary(self) -> list[Facet]:
        """The facets, or parts of facets, that no two cells share. Normals point inward."""
        _, hanging, free = self._contacts
        facets = [self[index].facets[number] for index, number in free]
        return [*facets, *adjacency.uncovered_parts(self, hanging)]

    def components(self) -> list[Indices]:
        """The cell numbers of each part that hangs together through facets."""
        import networkx

        return [np.array(sorted(part)) for part in networkx.connected_components(self.graph)]

    def select(self, cells: ArrayLike) -> "Partition":
        """The partition of the chosen cells, given as numbers or as a mask."""
        vertices, members = self._chosen(cells)
        chosen = np.asarray(cells)
        return Partition(vertices, members, self._rows[chosen], self._incidence[chosen])

    def _chosen(self, cells: ArrayLike) -> tuple[Floats, Indices]:
        if np.size(cells) == 0 or len(members := self._members[np.asarray(cells)]) == 0:
            raise GeometryError("the selection is empty")
        used, renumbered = np.unique(members, return_inverse=True)
        return self.vertices[used], renumbered.reshape(members.shape)

    def overlay(self, other: "Partition") -> Overlay:
        """The common refinement: every intersection of a cell of each that has an interior."""
        parts = list(set_algebra.intersection(self, as_partition(other, self.dimension)))
        if not parts:
            raise GeometryError("the intersection is empty: the two share no interior")
        cells, first, second = zip(*parts, strict=True)
        return Overlay(Partition.from_cells(cells), np.array(first), np.array(second))

    def restricted(self, region: Cell) -> "Partition":
        """The parts of the cells that lie in a region."""
        return self.overlay(Partition.from_cells([region])).partition

    def merged(self, labels: ArrayLike | None = None) -> tuple["Partition", Indices]:
        """Join cells of equal label, or any cells, wherever their union is convex.

        Returns the coarser partition, and for each old cell the number of its new one.
        """
        marks = np.zeros(len(self)) if labels is None else np.asarray(labels)
        if not self:
            return self, np.zeros(0, dtype=np.intp)
        cells, owners = merge(self, self.graph.edges, marks)
        return Partition.from_cells(cells), owners

    def triangulated(self) -> tuple["Triangulation", Indices]:
        """A conforming triangulation that refines this partition, and each simplex's parent."""
        if self and self.is_conforming:
            simplices, parents = pulled(self)
            return Triangulation.oriented(self.vertices, simplices), parents
        # Cutting by the planes of all facets leaves no vertex hanging.
        planes = np.unique(self._rows[self._incidence.any(axis=2)], axis=0)
        pieces = arrangement(Cell.box(*self.bounds), planes)
        mesh = Triangulation.oriented(pieces.vertices, pulled(pieces)[0])
        parents = self.locate(mesh.centroids)
        return mesh.select(parents >= 0), parents[parents >= 0]

    def why_invalid(self, domain: Cell | None = None) -> str | None:
        """Why the cells overlap, or fail to tile `domain`; None if nothing is wrong."""
        if not self:
            return None if domain is None else "there are no cells"
        pairs = adjacency.unseparated_pairs(self, self)
        tolerance = adjacency.contact_tolerance(self)
        for i, j in pairs[pairs[:, 0] < pairs[:, 1]].tolist():
            part = self[i].intersection(self[j])
            if part and adjacency.width(part) > tolerance:
                return f"cells {i} and {j} overlap around {part.centroid}"
        if domain is not None:
            walls = np.column_stack(domain.halfspaces).T
            heights = (homogeneous(self._corners) @ walls).min(axis=(1, 2))
            if heights.min() < -tolerance:
                return f"cell {heights.argmin()} reaches outside the domain"
            for facet in self.boundary:
                if (homogeneous(facet.vertices) @ walls).max(axis=0).min() > tolerance:
                    return f"the cells leave a gap in the domain at {facet.vertices.mean(axis=0)}"
        return None

    def __repr__(self) -> str:
        counts = f"{len(self)} cells, {len(self.vertices)} vertices"
        return f"<{type(self).__name__} in {self.dimension}-D: {counts}>"


def as_partition(item: Cell | Partition, dimension: int) -> Partition:
    """A cell or a partition as a partition. It must have this dimension."""
    if not isinstance(item, Cell | Partition):
        raise wrong_kind("the set", item, "a Cell or a Partition")
    if item.dimension != dimension:
        raise GeometryError(f"the set is {item.dimension}-D, but must be {dimension}-D")
    return item if isinstance(item, Partition) else Partition.from_cells([item])


def _convex_parts(item: Cell | Partition | ArrayLike, dimension: int) -> list[Floats]:
    """The corners of convex sets whose union is a cell, a partition, or the hull of some points."""
    return [
        corners_of(part, dimension) for part in (item if isinstance(item, Partition) else [item])
    ]


@dataclass(frozen=True)
class Refinement:
    """A finer mesh, with the map from each of its simplices to the one it came from.

    The old vertices keep their numbers. New vertex k lies `fractions[k]` of the way along
    `edges[k]`.
    """

    mesh: "Triangulation"
    parents: Indices
    edges: Indices
    fractions: Floats

    def interpolate(self, values: Floats) -> Floats:
        """Values at the old vertices, extended linearly to the new ones."""
        return splitting.extended(values, self.edges, self.fractions)


@explains_misuse
class Triangulation(Partition):
    """A partition into simplices that meet face to face.

    Parameters
    ----------
    vertices
        Points of shape (V, n).
    simplices
        Vertex numbers of shape (m, n + 1), in positive orientation (see `oriented`).
    """

    def __init__(self, vertices: ArrayLike, simplices: ArrayLike) -> None:
        self._set(vertices=finite_array(vertices, (None, None), "vertices", GeometryError))
        numbers = np.array(simplices)
        if numbers.dtype.kind not in "iu" or numbers.shape[1:] != (self.dimension + 1,):
            raise GeometryError(f"simplices must be integers of shape (any, {self.dimension + 1})")
        if numbers.size == 0 or numbers.min() < 0 or numbers.max() >= len(self.vertices):
            raise GeometryError("simplices must be given, and must name existing vertices")
        opposite = ~np.eye(self.dimension + 1, dtype=bool)
        incidence = np.broadcast_to(opposite, (len(numbers), *opposite.shape))
        self._set(_members=numbers.astype(np.intp), _incidence=incidence)

    @classmethod
    def oriented(cls, vertices: ArrayLike, simplices: ArrayLike) -> "Triangulation":
        """The triangulation with each simplex's vertices put in positive orientation."""
        mesh = cls(vertices, simplices)
        numbers = mesh.simplices.copy()
        flipped = np.linalg.det(mesh.corners[:, 1:] - mesh.corners[:, :1]) < 0
        numbers[flipped, :2] = numbers[flipped, 1::-1]
        return cls(vertices, numbers)

    @property
    def simplices(self) -> Indices:
        """The vertex numbers of each simplex, of shape (m, n + 1)."""
        return self._members

    @property
    def corners(self) -> Floats:
        """The vertices of each simplex, of shape (m, n + 1, n)."""
        return self._corners

    @cached_property
    def centroids(self) -> Floats:
        """The centre of each simplex."""
        return read_only(self.corners.mean(axis=1))

    @cached_property
    def volumes(self) -> Floats:
        """The volume of each simplex."""
        return read_only(simplex_volumes(self.corners))

    @cached_property
    def barycentric(self) -> Floats:
        """The weight of each corner as an affine row (E, e), of shape (m, n + 1, n + 1)."""
        try:
            return read_only(barycentric_rows(self.corners))
        except np.linalg.LinAlgError:
            raise GeometryError(f"simplex {self.volumes.argmin()} is flat") from None

    @cached_property
    def _rows(self) -> Floats:  # type: ignore[override]
        return unit_rows(self.barycentric)

    @property
    def edge_corners(self) -> Indices:
        """The pairs of corner positions that make the edges of a simplex."""
        return splitting.edge_corners(self.dimension)

    @property
    def edges(self) -> Indices:
        """The vertex numbers of each simplex's edges, of shape (m, edges, 2)."""
        return self.simplices[:, self.edge_corners]

    def __getitem__(self, index: int | np.integer) -> Simplex:
        return Simplex(Description(self.corners[index], self._rows[index], self._incidence[index]))

    def select(self, cells: ArrayLike) -> "Triangulation":
        """The triangulation of the chosen simplices, given as numbers or as a mask."""
        return Triangulation(*self._chosen(cells))

    def triangulated(self) -> tuple["Triangulation", Indices]:
        """This triangulation itself, with each simplex as its own parent."""
        return self, np.arange(len(self))

    def refined(self, edges: ArrayLike, fractions: ArrayLike = 0.5) -> Refinement:
        """Split edges (k, 2) in every simplex around them, `fractions` of the way along.

        A simplex with several of the edges splits them in the order given. All simplices follow
        that one order, so the mesh stays conforming. A repeated edge is split once.
        """
        ends = np.asarray(edges, dtype=np.intp).reshape(-1, 2)
        shares = np.broadcast_to(np.asarray(fractions, dtype=float), len(ends))
        if not ((shares > 0) & (shares < 1)).all():
            raise GeometryError("an edge must be split strictly between its ends")
        first, simplices, parents = splitting.split_edges(self.simplices, ends, len(self.vertices))
        ends, shares = ends[first], shares[first]
        mesh = Triangulation(splitting.extended(self.vertices, ends, shares), simplices)
        return Refinement(mesh, parents, ends, shares)

    def cut(self, values: Floats, margin: float = 1e-9, cells: Mask | None = None) -> Refinement:
        """Split the edges on which values (V,) change sign, so that the zero set is on faces.

        Only edges of `cells` are split, and none within the share `margin` of an end.
        """
        edges = (self.edges if cells is None else self.edges[cells]).reshape(-1, 2)
        edges = edges[np.sign(values[edges]).prod(axis=1) < 0]
        start, end = values[edges].T
        shares = start / (start - end)
        clear = (shares > margin) & (shares < 1 - margin)
        return self.refined(edges[clear], shares[clear])

    def with_vertex(self, point: Floats, reach: float) -> "Triangulation":
        """A mesh that has `point` as a vertex.

        Barycentric weights below `reach` count as zero: a face that close is bent to pass through
        the point, which avoids slivers.
        """
        weights = self.barycentric @ homogeneous(point)
        home = weights.min(axis=1).argmax()
        if weights[home].min() < -reach:
            raise GeometryError(f"the point {point} is outside the mesh")
        face = self.simplices[home, weights[home] > reach]
        return Triangulation(*splitting.split_face(self.vertices, self.simplices, face, point))
