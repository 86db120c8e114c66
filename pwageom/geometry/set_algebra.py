"""Intersections, differences and unions of cells, as cells with disjoint interiors.

Sets that differ only by a part with no interior count as the same. So does a sliver that rounding
leaves between two facets, which are meant to coincide.
"""

from collections.abc import Iterator

import numpy as np

from pwageom.arrays import Floats, Indices, homogeneous
from pwageom.geometry import adjacency
from pwageom.geometry.cell import Cell, cell_or_none
from pwageom.geometry.conversion import RESOLVED, noise
from pwageom.geometry.packing import PackedCells
from pwageom.limits import COINCIDENCE


def sliver_heights(rows: Floats, corners: Floats) -> Floats:
    """For each row (E, e), the height below which it cuts only a sliver off these corners' hull."""
    spans = np.ptp(rows[..., :-1] @ corners.T, axis=-1)
    return COINCIDENCE * spans + RESOLVED * noise(rows, corners)


def part_where(cell: Cell, rows: Floats, slivers: Floats) -> Cell | None:
    """The part of a cell on which rows (E, e) are at least zero; None if that has no interior.

    A row that is nowhere lower than minus its entry of `slivers` cuts nothing off.
    """
    heights = rows @ homogeneous(cell.vertices).T
    is_cutting = heights.min(axis=1) < -slivers
    if not is_cutting.any():
        return cell
    if (heights.max(axis=1) <= slivers)[is_cutting].any():
        return None
    return cell_or_none(np.vstack([np.column_stack(cell.halfspaces), rows[is_cutting]]))


def intersection(first: PackedCells, second: PackedCells) -> Iterator[tuple[Cell, int, int]]:
    """Each common part of a cell of the first and one of the second, with their numbers."""
    for i, j in adjacency.unseparated_pairs(first, second).tolist():
        cell, other = first[i], second[j]
        rows = np.column_stack(other.halfspaces)
        slivers = np.minimum(*(sliver_heights(rows, each.vertices) for each in (cell, other)))
        if part := part_where(cell, rows, slivers):
            yield part, i, j


def difference(first: PackedCells, second: PackedCells) -> Iterator[Cell]:
    """The parts of the first cells that lie outside all of the second."""
    return _remainders(first, second, adjacency.unseparated_pairs(first, second))


def union(cells: PackedCells) -> Iterator[Cell]:
    """Cells that may overlap, each without what the earlier ones hold."""
    pairs = adjacency.unseparated_pairs(cells, cells)
    return _remainders(cells, cells, pairs[pairs[:, 1] < pairs[:, 0]])


def _remainders(cells: PackedCells, others: PackedCells, pairs: Indices) -> Iterator[Cell]:
    """What is left of each cell i without the others j, for sorted pairs (i, j)."""
    starts = np.searchsorted(pairs[:, 0], np.arange(len(cells) + 1))
    for number, cell in enumerate(cells):
        yield from _remainder(cell, others, pairs[starts[number] : starts[number + 1], 1])


def _remainder(cell: Cell, others: PackedCells, numbers: Indices) -> Iterator[Cell]:
    """What is left of a cell without some others.

    The other cell that lies most centrally in a part is taken out first. The part then falls into
    pieces of like size, each of which meets few of the rest.
    """
    rows, corners = others._rows[numbers], homogeneous(others._corners[numbers])
    own_spans = np.ptp(rows @ corners.transpose(0, 2, 1), axis=2)
    slivers = np.minimum(
        sliver_heights(rows, cell.vertices),
        COINCIDENCE * own_spans + RESOLVED * noise(rows, cell.vertices),
    )
    pending = [(cell, np.arange(len(numbers)))]
    while pending:
        part, near = pending.pop()
        heights = rows[near] @ homogeneous(part.vertices).T
        reaches_in = (corners[near] @ np.column_stack(part.halfspaces).T).max(axis=1) > 0
        may_overlap = (heights.max(axis=2) > slivers[near]).all(axis=1) & reaches_in.all(axis=1)
        near, depths = near[may_overlap], heights[may_overlap].mean(axis=2).min(axis=1)
        if not len(near):
            yield part
            continue
        taken = near[depths.argmax()]
        pieces = _outside(part, rows[taken], slivers[taken])
        pending += [(piece, near[near != taken]) for piece in pieces]


def _outside(cell: Cell, rows: Floats, slivers: Floats) -> list[Cell]:
    """The pieces of a cell on which some row is negative. Piece k keeps the rows before row k."""
    if part_where(cell, rows, slivers) is None:
        return [cell]
    heights = (rows @ homogeneous(cell.vertices).T).min(axis=1)
    # The deepest cuts come first, since they make many of the others needless.
    order = np.argsort(heights)
    order = order[(heights < -slivers)[order]]
    pieces, rest = [], cell
    for row, sliver in zip(rows[order, None], slivers[order, None], strict=True):
        pieces.append(part_where(rest, -row, sliver))
        inside = part_where(rest, row, sliver)
        if inside is None:
            break
        rest = inside
    return [piece for piece in pieces if piece is not None]
