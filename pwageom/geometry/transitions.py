"""Which cell a piecewise-affine flow or map leads into from which."""

from collections.abc import Iterator

import numpy as np

from pwageom.arrays import Floats, Indices, Mask, homogeneous
from pwageom.geometry.adjacency import meeting_boxes
from pwageom.geometry.conversion import RESOLVED
from pwageom.geometry.partition import Partition
from pwageom.limits import COINCIDENCE, ROUNDING

_BATCH_NUMBERS = 2**18
"""Pairs of cells are compared in batches whose largest array has about this many entries."""

_LEAST_PIVOT = 1e-11
"""The entries of a game are of size one, so a smaller one than this is rounding."""

_PIVOTS_PER_ROW = 50
"""The simplex method seldom takes more than five. A game that cycles past this counts as won."""


def crossings(partition: Partition, maps: Floats) -> Indices:
    """The pairs (i, j) of neighbours for which the flow (A, a) of cell i points into cell j."""
    whole, hanging, _ = partition._contacts
    cells, facets = np.concatenate([whole, whole[:, ::-1]]).transpose(2, 1, 0)
    sources, normals = cells[0], partition._rows[cells[0], facets[0], :-1]
    on_facet = partition._incidence[sources, facets[0]]
    corners = homogeneous(partition._corners[sources]) * on_facet[..., None]
    pairs = cells.T[_flows_out(normals, maps[sources], corners)].tolist()
    for i, j in np.concatenate([hanging, hanging[:, ::-1]])[..., 0].tolist():
        facet = partition.shared_facet(i, j)
        if facet and _flows_out(facet.normal, maps[i], homogeneous(facet.vertices)):
            pairs.append([i, j])
    return np.array(pairs, dtype=np.intp).reshape(-1, 2)


def _flows_out(normals: Floats, maps: Floats, corners: Floats) -> Mask:
    """Whether each flow points against an inward normal, at some corner (x, 1) of its facet."""
    formula = "...i,...ij,...vj->...v"
    inflow = np.einsum(formula, normals, maps, corners)
    terms = np.einsum(formula, np.abs(normals), np.abs(maps), np.abs(corners))
    return inflow.min(axis=-1) < -COINCIDENCE * terms.max(axis=-1)


def landings(partition: Partition, maps: Floats, targets: Partition) -> Indices:
    """The sorted pairs (i, j) for which the map (A, a) of cell i takes a part of it into target j.

    The part has an interior. Its image may be flat, and may lie on the target's boundary.
    """
    if not len(targets):
        return np.zeros((0, 2), dtype=np.intp)
    images = homogeneous(partition._corners) @ maps.transpose(0, 2, 1)
    slivers = image_slivers(partition, maps, targets)
    lower, upper = images.min(axis=1) - slivers, images.max(axis=1) + slivers
    pairs = meeting_boxes((lower, upper), targets._boxes)
    columns = np.ascontiguousarray(homogeneous(images).transpose(0, 2, 1))
    found = [pairs[:0]]
    for batch, corners, facets in _batches(pairs, partition, targets):
        i, rows = batch[:, 0], targets._rows[batch[:, 1], :facets]
        heights = rows @ columns[i, :, :corners]
        margins = np.abs(rows[..., :-1]) @ slivers[i, :, None]
        is_near = np.all((heights >= -margins).any(axis=2), axis=1)
        heights, margins = heights[is_near], margins[is_near]
        is_on_facet = (np.abs(heights) <= margins).all(axis=2, keepdims=True)
        lands = _have_positive_mix(np.where(is_on_facet, 1.0, heights - margins))
        found.append(batch[is_near][lands])
    return np.unique(np.concatenate(found), axis=0)


def _batches(
    pairs: Indices, first: Partition, second: Partition
) -> Iterator[tuple[Indices, int, int]]:
    """Pairs of cells of like sizes, with the most corners of a first and facets of a second one.

    In four dimensions a few cells are far larger than the rest, and all are padded to their size.
    """
    corners = first._incidence.any(axis=1).sum(axis=1)[pairs[:, 0]]
    facets = second._incidence.any(axis=2).sum(axis=1)[pairs[:, 1]]
    order = np.lexsort([corners, facets])
    for batch in np.array_split(order, (corners * facets).sum() // _BATCH_NUMBERS + 1):
        yield pairs[batch], int(corners[batch].max(initial=1)), int(facets[batch].max(initial=1))


def image_slivers(partition: Partition, maps: Floats, targets: Partition) -> Floats:
    """For each cell and output, the distance within which its image is on a target's facet."""
    terms = np.abs(maps) @ homogeneous(np.abs(partition._corners).max(axis=1))[..., None]
    spans = np.ptp(homogeneous(partition._corners) @ maps.transpose(0, 2, 1), axis=1)
    widths = np.minimum(spans, np.ptp(targets.vertices, axis=0))
    return COINCIDENCE * widths + RESOLVED * ROUNDING * terms[..., 0]


def _have_positive_mix(games: Floats) -> Mask:
    """For each matrix, whether some mean of its columns is positive in every row.

    That is whether a zero-sum game has a positive value. With its entries moved to between one and
    three, the value is one over the largest sum of weights w >= 0 with w @ game <= 1. The simplex
    method finds that sum for all games at once.
    """
    is_positive = (games.max(axis=2) > 0).all(axis=1)
    open_games = np.flatnonzero(is_positive & ~(games.min(axis=1) > 0).any(axis=1))
    games = games[open_games]
    rows, columns = games.shape[1:]
    tableaus = np.zeros((len(games), columns + 1, rows + 1))
    tableaus[:, :-1, :-1] = 2 + (games / np.abs(games).max(axis=2, keepdims=True)).swapaxes(1, 2)
    tableaus[:, :-1, -1], tableaus[:, -1, :-1] = 1, -1
    for _ in range(_PIVOTS_PER_ROW * rows):
        is_lost = tableaus[:, -1, -1] >= 1 / 2
        is_positive[open_games[is_lost]] = False
        may_gain = ~is_lost & (tableaus[:, -1, :-1].min(axis=1) < -_LEAST_PIVOT)
        open_games, tableaus = open_games[may_gain], _pivoted(tableaus[may_gain])
        if not len(open_games):
            break
    return is_positive


def _pivoted(tableaus: Floats) -> Floats:
    """One step of the simplex method, on tableaus with the costs below and the bounds at right."""
    each = np.arange(len(tableaus))
    entering = tableaus[:, -1, :-1].argmin(axis=1)
    column = tableaus[each, :, entering]
    is_limit = column[:, :-1] > _LEAST_PIVOT
    ratios = tableaus[:, :-1, -1] / np.where(is_limit, column[:, :-1], 1.0)
    leaving = np.where(is_limit, ratios, np.inf).argmin(axis=1)
    pivots = column[each, leaving, None]
    row = tableaus[each, leaving] / pivots
    tableaus = tableaus - column[:, :, None] * row[:, None]
    tableaus[each, leaving], tableaus[each, :, entering] = row, -column / pivots
    tableaus[each, leaving, entering] = 1 / pivots[:, 0]
    return tableaus
