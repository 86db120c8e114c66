"""Collections of cells with disjoint interiors."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Indices, Mask, as_points, homogeneous, padded_rows
from pwageom.errors import GeometryError
from pwageom.geometry import adjacency
from pwageom.geometry.cell import Cell, Facet
from pwageom.geometry.conversion import Description
from pwageom.geometry.drawable import Drawable
from pwageom.limits import ROUNDING

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes

    from pwageom.geometry.spatial import BoxTree
    from pwageom.geometry.triangulation import Triangulation


class Overlay(NamedTuple):
    """A common refinement, with each of its cells' parent in the first and second partition."""

    partition: "Partition"
    first: Indices
    second: Indices


class Partition(Drawable):
    """Cells with disjoint interiors, held as arrays. Make one with `Partition.from_cells`.

    A partition is a sequence of its cells. They need not meet face to face, and their union, the
    support, need not be convex or connected.

    Attributes
    ----------
    vertices
        The corners of all cells, of shape (V, n). Neighbours share theirs.
    """

    def __init__(self, vertices: Floats, members: Indices, rows: Floats, incidence: Mask) -> None:
        # Per cell, padded to equal length: vertex numbers (repeating the first), unit facet rows
        # (padded with 0 x + 1 >= 0), and which of those vertices lie on which facets.
        self.vertices, self._members, self._rows, self._incidence = (
            vertices,
            members,
            rows,
            incidence,
        )
        vertices.flags.writeable = False

    @staticmethod
    def from_cells(cells: Iterable[Cell]) -> "Partition":
        """The partition with these cells, in this order. See `why_invalid` for overlaps."""
        cells = list(cells)
        if len({cell.dimension for cell in cells}) != 1:
            raise GeometryError("a partition needs one or more cells, all of one dimension")
        vertices, numbers = _weld(np.concatenate([cell.vertices for cell in cells]))
        members = np.split(numbers, np.cumsum([len(cell.vertices) for cell in cells])[:-1])
        rows = [np.column_stack(cell.halfspaces) for cell in cells]
        return pack(vertices, members, rows, [cell.incidence for cell in cells])

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return int(self.vertices.shape[1])

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, index: int | np.integer) -> Cell:
        incidence = self._incidence[index]
        facets, corners = incidence.any(axis=1), incidence.any(axis=0)
        vertices = self.vertices[self._members[index, corners]]
        return Cell(Description(vertices, self._rows[index, facets], incidence[facets][:, corners]))

    def __iter__(self) -> Iterator[Cell]:
        return (self[index] for index in range(len(self)))

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """The cells."""
        return tuple(self)

    @cached_property
    def volumes(self) -> Floats:
        """The volume of each cell."""
        return np.array([cell.volume for cell in self])

    @property
    def volume(self) -> float:
        """The volume of the support."""
        return float(self.volumes.sum())

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper corner of the bounding box."""
        return self._boxes[0].min(axis=0), self._boxes[1].max(axis=0)

    @cached_property
    def _corners(self) -> Floats:
        return self.vertices[self._members]

    @cached_property
    def _boxes(self) -> tuple[Floats, Floats]:
        return self._corners.min(axis=1), self._corners.max(axis=1)

    @cached_property
    def _tree(self) -> "BoxTree":
        from pwageom.geometry.spatial import BoxTree

        margin = ROUNDING * np.abs(self.vertices).max(axis=0)
        slack = np.abs(self._rows) @ np.append(margin, ROUNDING)
        return BoxTree(self._boxes[0] - margin, self._boxes[1] + margin, self._rows, slack)

    def locate(self, points: ArrayLike) -> Indices:
        """The number of a cell that holds each point of shape (..., n), or -1 outside."""
        array, leading = as_points(points, self.dimension, GeometryError)
        return self._tree.locate(array).reshape(leading)[()]

    @cached_property
    def _contacts(self) -> tuple[Indices, Indices, Indices]:
        """Facets as (cell, facet): pairs that coincide, pairs that share a part, and the rest."""
        facets = np.argwhere(self._incidence.any(axis=2))
        on = self._incidence[facets[:, 0], facets[:, 1]]
        keys = np.sort(np.where(on, self._members[facets[:, 0]], -1), axis=1)
        pairs, single = adjacency.matched_facets(keys[:, -on.sum(axis=1).max() :])
        loose = facets[single]
        hanging = np.array(list(adjacency.hanging_contacts(self, loose)), dtype=np.intp)
        return facets[pairs], loose[hanging.reshape(-1, 2)], np.delete(loose, hanging.ravel(), 0)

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
        return self._facet_part(first, sides[first], rows)

    def _facet_part(self, index: int, number: int, rows: Floats) -> Facet | None:
        cell = self[index]
        facet = cell.facets[number]
        part = adjacency.facet_part(facet, cell, rows, adjacency.contact_tolerance(self))
        return None if part is None else facet._replace(vertices=part)

    @cached_property
    def boundary(self) -> list[Facet]:
        """The facets, or parts of facets, that no two cells share. Normals point inward."""
        _, hanging, free = self._contacts
        facets = [self[index].facets[number] for index, number in free]
        covers: dict[tuple[int, int], list[Floats]] = {}
        for (i, a), (j, b) in np.concatenate([hanging, hanging[:, ::-1]]).tolist():
            rows = np.delete(np.column_stack(self[j].halfspaces), b, axis=0)
            covers.setdefault((i, a), []).append(rows)
        for (index, number), neighbours in covers.items():
            parts = [np.empty((0, self.dimension + 1))]
            for rows in neighbours:
                outside = [np.vstack([rows[:k], -rows[k]]) for k in range(len(rows))]
                parts = [np.vstack([part, side]) for part in parts for side in outside]
                parts = [part for part in parts if self._facet_part(index, number, part)]
            facets.extend(filter(None, (self._facet_part(index, number, part) for part in parts)))
        return facets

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
        if other.dimension != self.dimension:
            raise GeometryError(f"the partitions are {self.dimension}-D and {other.dimension}-D")
        parts = dict(self._overlaps(other, adjacency.unseparated_pairs(self, other)))
        if not parts:
            raise GeometryError("the intersection is empty: the two share no interior")
        return Overlay(Partition.from_cells(parts.values()), *np.array(list(parts)).T)

    def _overlaps(
        self, other: "Partition", pairs: Indices
    ) -> Iterator[tuple[tuple[int, int], Cell]]:
        for i, j in pairs.tolist():
            if part := self[i].intersection(other[j]):
                yield (i, j), part

    def restricted(self, region: Cell) -> "Partition":
        """The parts of the cells that lie in a region."""
        return self.overlay(Partition.from_cells([region])).partition

    def merged(self, labels: ArrayLike | None = None) -> tuple["Partition", Indices]:
        """Join cells of equal label, or any cells, wherever their union is convex.

        Returns the coarser partition, and for each old cell the number of its new one.
        """
        from pwageom.geometry.merging import merge

        return merge(self, np.zeros(len(self)) if labels is None else np.asarray(labels))

    def triangulated(self) -> tuple["Triangulation", Indices]:
        """A conforming triangulation that refines this partition, and each simplex's parent."""
        from pwageom.geometry.subdivision import triangulate

        return triangulate(self)

    def why_invalid(self, domain: Cell | None = None) -> str | None:
        """Why the cells overlap, or fail to tile `domain`; None if nothing is wrong."""
        pairs = adjacency.unseparated_pairs(self, self)
        tolerance = adjacency.contact_tolerance(self)
        for (i, j), part in self._overlaps(self, pairs[pairs[:, 0] < pairs[:, 1]]):
            if adjacency.width(part) > tolerance:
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

    def _draw(self, ax: "Axes", **options: Any) -> None:
        from pwageom.plotting import draw_partition

        draw_partition(ax, self, **options)

    def __repr__(self) -> str:
        counts = f"{len(self)} cells, {len(self.vertices)} vertices"
        return f"<{type(self).__name__} in {self.dimension}-D: {counts}>"


def pack(
    vertices: Floats,
    members: Sequence[Indices | list[int]],
    rows: Sequence[Floats],
    incidence: Sequence[Mask],
) -> Partition:
    """The partition with these vertex numbers, unit rows and incidence for each cell."""
    shape = len(members), max(map(len, rows)), max(map(len, members))
    all_members = np.repeat([[numbers[0]] for numbers in members], shape[2], axis=1)
    all_incidence = np.zeros(shape, dtype=bool)
    for k, on in enumerate(incidence):
        facets, corners = on.shape
        all_members[k, :corners] = members[k]
        all_incidence[k, :facets, :corners] = on
    return Partition(vertices, all_members, padded_rows(rows, vertices.shape[1]), all_incidence)


def _weld(points: Floats) -> tuple[Floats, Indices]:
    """One copy of each point that recurs within rounding, and the number of each point's copy."""
    from scipy.spatial import KDTree

    distinct, numbers = np.unique(points, axis=0, return_inverse=True)
    pairs = KDTree(distinct / np.abs(distinct).max(axis=0)).query_pairs(
        ROUNDING, p=np.inf, output_type="ndarray"
    )
    leader = np.arange(len(distinct))
    np.minimum.at(leader, pairs[:, 1], pairs[:, 0])
    while (leader != leader[leader]).any():
        leader = leader[leader]
    used, renumbered = np.unique(leader, return_inverse=True)
    return distinct[used], renumbered[numbers.ravel()]
