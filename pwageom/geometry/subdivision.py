"""Cutting a cell by piecewise hyperplanes into cells that meet face to face."""

import numpy as np

from pwageom import limits
from pwageom.arrays import Floats, Indices, Mask, homogeneous
from pwageom.errors import LimitError
from pwageom.geometry import faces
from pwageom.geometry.cell import Cell
from pwageom.geometry.conversion import unit_rows
from pwageom.geometry.packing import PackedCells, Packing, pack
from pwageom.rigorous.polyhedron import edges_between


class Subdivision:
    """A partition under construction.

    Cells share their vertices, and each vertex is put on one side of a cut once for all its
    cells. That keeps the cells conforming however rounding falls.
    """

    def __init__(self, domain: Cell, max_cells: int = limits.MAX_CELLS) -> None:
        self._max_cells = max_cells
        self._points = homogeneous(domain.vertices)
        self._tight = faces.as_bits(domain.incidence.T)
        self._members = [list(range(len(domain.vertices)))]
        rows = np.column_stack(domain.halfspaces)
        self._walls = [{1 << k: row for k, row in enumerate(rows)}]
        self._cuts = len(rows)
        self._flatten()

    def __len__(self) -> int:
        return len(self._members)

    def _flatten(self) -> None:
        sizes = np.fromiter(map(len, self._members), np.intp)
        self._flat = np.fromiter((k for cell in self._members for k in cell), np.intp)
        self._starts = np.cumsum(sizes) - sizes
        self._owner = np.empty(len(self._points), dtype=np.intp)
        self._owner[self._flat] = np.repeat(np.arange(len(sizes)), sizes)

    def cut(self, rows: Floats) -> tuple[Indices, Mask]:
        """Split each cell where its row (E, e) changes sign; the rows must agree across faces.

        Returns each new cell's parent, and whether the row is positive on it.
        """
        terms = rows[self._owner] * self._points
        values, size = terms.sum(axis=1), np.abs(terms).sum(axis=1).max()
        values[np.abs(values) <= limits.COINCIDENCE * np.ptp(values) + limits.ROUNDING * size] = 0
        above = np.maximum.reduceat(values[self._flat], self._starts) > 0
        below = np.minimum.reduceat(values[self._flat], self._starts) < 0
        crossed = np.flatnonzero(above & below)
        parents = np.concatenate([np.arange(len(self)), crossed])
        if len(parents) > self._max_cells:
            raise LimitError(f"the partition has more than the limit of {self._max_cells} cells")
        if len(crossed):
            self._split(crossed, rows, values)
        return parents, np.concatenate([above, np.zeros(len(crossed), dtype=bool)])

    def _split(self, crossed: Indices, rows: Floats, values: Floats) -> None:
        bit, heights, tight = 1 << self._cuts, values.tolist(), self._tight
        self._cuts += 1
        for vertex in np.flatnonzero(values == 0).tolist():
            tight[vertex] |= bit
        made: dict[tuple[int, int], int] = {}
        for cell in crossed.tolist():
            members, walls = self._members[cell], self._walls[cell]
            own = sum(walls)
            above = [k for k, vertex in enumerate(members) if heights[vertex] > 0]
            below = [k for k, vertex in enumerate(members) if heights[vertex] < 0]
            section = [vertex for vertex in members if heights[vertex] == 0]
            bits = [tight[vertex] & own for vertex in members]
            for i, j, shared in edges_between(bits, above, below, rows.shape[1] - 2):
                vertex = made.setdefault((members[i], members[j]), len(tight))
                if vertex == len(tight):
                    tight.append(bit)
                tight[vertex] |= shared
                section.append(vertex)
            self._members[cell] = [members[k] for k in above] + section
            self._members.append([members[k] for k in below] + section)
            self._walls[cell] = {**walls, bit: rows[cell]}
            self._walls.append({**walls, bit: -rows[cell]})
        start, end = np.array(list(made), dtype=np.intp).reshape(-1, 2).T
        share = (values[start] / (values[start] - values[end]))[:, None]
        points = self._points
        self._points = np.vstack([points, points[start] + share * (points[end] - points[start])])
        self._flatten()

    def packing(self) -> Packing:
        """The cells so far, as the arguments of a `Partition`."""
        rows, incidence = [], []
        for members, walls in zip(self._members, self._walls, strict=True):
            on = np.array([[self._tight[k] & bit != 0 for k in members] for bit in walls])
            facets = list(faces.maximal(faces.as_bits(on)).values())
            rows.append(np.array(list(walls.values()))[facets])
            incidence.append(on[facets])
        ends = np.cumsum([len(block) for block in rows])[:-1]
        units = np.split(unit_rows(np.concatenate(rows)), ends)
        return pack(self._points[:, :-1].copy(), self._members, units, incidence)


def arrangement(domain: Cell, planes: Floats) -> PackedCells:
    """The cells into which hyperplanes, given as rows (E, e), cut a domain."""
    subdivision = Subdivision(domain)
    for plane in planes:
        subdivision.cut(np.broadcast_to(plane, (len(subdivision), len(plane))))
    return PackedCells(*subdivision.packing())


def pulled(partition: PackedCells) -> tuple[Indices, Indices]:
    """The simplices of a conforming partition's pulling triangulation, and their parents."""
    order = np.argsort(partition._members, axis=1, kind="stable")
    members = np.take_along_axis(partition._members, order, axis=1)
    incidence = np.take_along_axis(partition._incidence, order[:, None], axis=2)
    blocks = []
    for numbers, on in zip(members, incidence, strict=True):
        real = on.any(axis=0)
        blocks.append(numbers[real][faces.triangulate(on[:, real], partition.dimension)])
    parents = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    return np.concatenate(blocks), parents
