"""Which cells of a partition touch or overlap."""

from collections.abc import Iterator

import numpy as np

from pwageom.arrays import Floats, Indices, group_rows, homogeneous
from pwageom.geometry.cell import Cell, Facet, cell_or_none
from pwageom.geometry.packing import PackedCells
from pwageom.limits import COINCIDENCE, ROUNDING


def meeting_boxes(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Indices:
    """The pairs (i, j) for which box i of the first (lower, upper) meets box j of the second."""
    import shapely

    def flat(lower: Floats, upper: Floats) -> np.ndarray:
        return shapely.box(lower[:, 0], lower[:, -1], upper[:, 0], upper[:, -1])

    i, j = shapely.STRtree(flat(*second)).query(flat(*first))
    meet = ((first[0][i] <= second[1][j]) & (second[0][j] <= first[1][i])).all(axis=1)
    return np.column_stack([i[meet], j[meet]])


def matched_facets(keys: Indices) -> tuple[Indices, Indices]:
    """The pairs of equal rows of `keys`, and the rows that equal no other."""
    labels, _ = group_rows(keys)
    order = np.argsort(labels, kind="stable")
    same = labels[order[1:]] == labels[order[:-1]]
    pairs = np.column_stack([order[:-1][same], order[1:][same]])
    return pairs, np.flatnonzero(np.bincount(labels)[labels] == 1)


def width(cell: Cell) -> float:
    """The least extent of a cell along the normal of one of its facets."""
    return float(np.ptp(cell.halfspaces[0] @ cell.vertices.T, axis=1).min())


def facet_part(facet: Facet, cell: Cell, rows: Floats, tolerance: float) -> Floats | None:
    """The vertices of the part of a cell's facet on which `rows` hold; None if that is flat."""
    origin = facet.vertices.mean(axis=0)
    tangents = np.linalg.svd(facet.normal[None])[2][1:]
    rows = np.vstack([np.column_stack(cell.halfspaces), rows])
    # Rows that vanish on the whole facet do not cut it.
    rows = rows[np.abs(rows @ homogeneous(facet.vertices).T).max(axis=1) > tolerance]
    local = np.column_stack([rows[:, :-1] @ tangents.T, rows @ homogeneous(origin)])
    if len(tangents) == 0:
        return facet.vertices if (local >= 0).all() else None
    part = cell_or_none(local)
    if part is None or width(part) <= tolerance:
        return None
    return origin + part.vertices @ tangents


def contacts(partition: PackedCells) -> tuple[Indices, Indices, Indices]:
    """Facets as (cell, facet): pairs that coincide, pairs that share a part, and the rest."""
    facets = np.argwhere(partition._incidence.any(axis=2))
    if not len(facets):
        return facets.reshape(0, 2, 2), facets.reshape(0, 2, 2), facets
    on = partition._incidence[facets[:, 0], facets[:, 1]]
    keys = np.sort(np.where(on, partition._members[facets[:, 0]], -1), axis=1)
    pairs, single = matched_facets(keys[:, -on.sum(axis=1).max() :])
    loose = facets[single]
    hanging = np.array(list(_hanging_contacts(partition, loose)), dtype=np.intp)
    return facets[pairs], loose[hanging.reshape(-1, 2)], np.delete(loose, hanging.ravel(), 0)


def clipped_facet(partition: PackedCells, index: int, number: int, rows: Floats) -> Facet | None:
    """The part of one facet of one cell on which `rows` hold; None if that is flat."""
    cell = partition[index]
    facet = cell.facets[number]
    part = facet_part(facet, cell, rows, contact_tolerance(partition))
    return None if part is None else facet._replace(vertices=part)


def uncovered_parts(partition: PackedCells, hanging: Indices) -> Iterator[Facet]:
    """What is left of the facets in `hanging` contacts, without the parts that they share."""
    covers: dict[tuple[int, int], list[Floats]] = {}
    for (i, a), (j, b) in np.concatenate([hanging, hanging[:, ::-1]]).tolist():
        rows = np.delete(np.column_stack(partition[j].halfspaces), b, axis=0)
        covers.setdefault((i, a), []).append(rows)
    for (index, number), neighbours in covers.items():
        parts = [np.empty((0, partition.dimension + 1))]
        for rows in neighbours:
            outside = [np.vstack([rows[:k], -rows[k]]) for k in range(len(rows))]
            parts = [np.vstack([part, side]) for part in parts for side in outside]
            parts = [part for part in parts if clipped_facet(partition, index, number, part)]
        yield from filter(None, (clipped_facet(partition, index, number, part) for part in parts))


def _hanging_contacts(partition: PackedCells, loose: Indices) -> Iterator[tuple[int, int]]:
    """The pairs among the facets `loose`, rows of (cell, facet), that share part of a plane."""
    cells, facets = loose.T
    on, corners = partition._incidence[cells, facets], partition._corners[cells]
    corners = np.where(on[..., None], corners, corners[np.arange(len(on)), on.argmax(1)][:, None])
    rows, tolerance = partition._rows[cells, facets], contact_tolerance(partition)
    boxes = corners.min(axis=1) - tolerance, corners.max(axis=1) + tolerance
    i, j = meeting_boxes(boxes, boxes).T
    facing = (i < j) & (np.einsum("kn,kn->k", rows[i, :-1], rows[j, :-1]) < 0)
    i, j = i[facing], j[facing]

    def distance(plane: Indices, facet: Indices) -> Floats:
        return np.abs(np.einsum("kn,kvn->kv", rows[plane], homogeneous(corners[facet]))).max(axis=1)

    coplanar = np.minimum(distance(i, j), distance(j, i)) <= tolerance
    for a, b in zip(i[coplanar].tolist(), j[coplanar].tolist(), strict=True):
        first, second = partition[cells[a]], partition[cells[b]]
        others = np.delete(np.column_stack(second.halfspaces), facets[b], axis=0)
        if facet_part(first.facets[facets[a]], first, others, tolerance) is not None:
            yield a, b


def contact_tolerance(partition: PackedCells) -> float:
    """The distance within which two facets of the partition touch."""
    vertices = partition.vertices
    return float(COINCIDENCE * np.ptp(vertices, axis=0).min() + ROUNDING * np.abs(vertices).max())


def unseparated_pairs(first: PackedCells, second: PackedCells) -> Indices:
    """The pairs (i, j) of cells that no facet of either keeps apart; only these can overlap."""
    if not (len(first) and len(second)):
        return np.zeros((0, 2), dtype=np.intp)
    pairs = meeting_boxes(first._boxes, second._boxes)
    tolerance = min(contact_tolerance(first), contact_tolerance(second))

    def separated(a: PackedCells, i: Indices, b: PackedCells, j: Indices) -> np.ndarray:
        heights = a._rows[i] @ homogeneous(b._corners[j]).transpose(0, 2, 1)
        return (heights.max(axis=2) <= tolerance).any(axis=1)

    kept = [np.empty((0, 2), dtype=np.intp)]
    for chunk in np.array_split(pairs, len(pairs) // 10_000 + 1):
        i, j = chunk.T
        kept.append(chunk[~(separated(first, i, second, j) | separated(second, j, first, i))])
    return np.unique(np.concatenate(kept), axis=0)
