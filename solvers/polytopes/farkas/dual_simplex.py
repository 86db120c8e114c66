"""Many small linear programs over the cones of one polytope, by the dual simplex method."""

from typing import NamedTuple

import numpy as np

from certificates.checker.polytopes.farkas import Cones
from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D, Indices1D, Indices2D
from pwageom.kernels.subroutines import subroutine
from pwageom.sharing import in_slices

_MAX_PIVOTS = 400


class Minima(NamedTuple):
    """For each program: the least value, a point that takes it, and the rows that are tight."""

    values: Floats
    points: Floats
    bases: Indices


class _Programs(Bundle):
    """For each part: its facet, its cuts and its costs; and its solution, which is filled in."""

    facets: Indices1D
    paths: Indices2D
    costs: Floats2D
    points: Floats2D
    bases: Indices2D


class _Tableau(Bundle):
    """One thread's memory."""

    rows: Floats2D
    """The rows of the basis."""
    inverse: Floats2D
    weights: Floats1D
    """The multipliers of those rows."""
    row: Floats1D
    """The row that enters."""
    change: Floats1D
    """The entering row in terms of the basis."""
    residual: Floats1D
    heights: Floats1D
    """The value of each normal at the vertex."""

    @classmethod
    def of(cls, size: int, facets: int) -> "_Tableau":
        shapes = (size, size + 1), (size, size), (size,), (size + 1,), (size,), (size,), (facets,)
        return cls(*(np.empty(shape) for shape in shapes))


def minimise(cones: Cones, forms: Floats) -> Minima:
    """Minimise one affine form (parts, n + 1) on each part. Rows are numbered as in `Cones`."""
    size, units = len(cones.reach), np.append(cones.reach, 1.0)
    normals = np.ascontiguousarray((cones.normals * cones.reach).T)
    cuts = cones.cuts.mid * units
    cuts = np.divide(cuts, np.maximum(np.abs(cuts).max(axis=1, keepdims=True), 1e-300), order="C")
    costs = forms[:, :-1] * cones.reach
    costs = costs / np.maximum(np.abs(costs).max(axis=1, keepdims=True), 1e-300)
    # Ties between multipliers would let the method cycle. This is far below a proof's margin.
    costs = np.ascontiguousarray(np.nan_to_num(costs) + 1e-12 * np.sqrt(np.arange(2, size + 2)))
    facets, paths = np.array(cones.facets), np.array(cones.paths, order="C")
    points, bases = np.zeros((len(cones), size)), np.zeros((len(cones), size), dtype=np.intp)

    def solve(part: slice) -> None:
        programs = _Programs(facets[part], paths[part], costs[part], points[part], bases[part])
        _solve_all(normals, cuts, programs, _Tableau.of(size, len(cones.normals)))

    in_slices(solve, len(cones), 4 * size * normals.size)
    points *= cones.reach
    return Minima(np.einsum("pn,pn->p", forms[:, :-1], points) + forms[:, -1], points, bases)


@kernel
def _solve_all(normals: Floats2D, cuts: Floats2D, programs: _Programs, tableau: _Tableau) -> None:
    size, facets, paths, costs = len(normals), programs.facets, programs.paths, programs.costs
    rows, inverse, weights, row = tableau.rows, tableau.inverse, tableau.weights, tableau.row
    change, residual, heights = tableau.change, tableau.residual, tableau.heights
    for part in range(len(facets)):
        # Start at the best corner of a box around the polytope. Its sides are numbered -1.
        point, basis = programs.points[part], programs.bases[part]
        for i in range(size):
            sign = 1.0 if costs[part, i] >= 0 else -1.0
            for j in range(size):
                rows[i, j] = inverse[i, j] = sign * (i == j)
            rows[i, size], weights[i], basis[i] = 2.0, abs(costs[part, i]), -1
        for _ in range(_MAX_PIVOTS):
            _vertex(rows, inverse, point, residual)
            number = _most_violated(normals, cuts, facets[part], paths[part], point, heights, row)
            leaving = -1 if number < 0 else _exchange(inverse, weights, row, change)
            if leaving < 0:
                break
            basis[leaving] = number
            for j in range(size + 1):
                rows[leaving, j] = row[j]


@subroutine
def _vertex(rows: Floats, inverse: Floats, point: Floats, residual: Floats) -> None:
    """Solve for the point where the rows vanish. A second pass undoes the inverse's drift."""
    size = len(point)
    for i in range(size):
        point[i] = 0.0
    for _ in range(2):
        for i in range(size):
            residual[i] = rows[i, size]
            for j in range(size):
                residual[i] += rows[i, j] * point[j]
        for i in range(size):
            for j in range(size):
                point[i] -= inverse[i, j] * residual[j]


@subroutine
def _most_violated(
    normals: Floats,
    cuts: Floats,
    facet: int,
    path: Indices,
    point: Floats,
    heights: Floats,
    row: Floats,
) -> int:
    """The number of the row that a point violates most, which is written to `row`; or -1."""
    size, count = normals.shape
    for k in range(count):
        heights[k] = normals[0, k] * point[0]
    for i in range(1, size):
        coordinate = point[i]
        for k in range(count):
            heights[k] += normals[i, k] * coordinate
    number, highest = 0, heights[0]
    for k in range(count):
        if heights[k] > highest:
            number, highest = k, heights[k]
    worst = highest - (heights[facet] if facet >= 0 else 1.0)
    if facet >= 0 and heights[facet] - 1.0 > worst:
        number, worst = facet, heights[facet] - 1.0
    for k in range(len(path)):
        height = cuts[path[k], size]
        for i in range(size):
            height += cuts[path[k], i] * point[i]
        if -height > worst:
            number, worst = count + k, -height
    size_of_point = 0.0
    for i in range(size):
        size_of_point = max(size_of_point, abs(point[i]))
    if worst <= 1e-11 * size_of_point:
        return -1
    if number >= count:
        for i in range(size + 1):
            row[i] = cuts[path[number - count], i]
        return number
    capped = facet < 0 or number == facet
    for i in range(size):
        row[i] = (0.0 if capped else normals[i, facet]) - normals[i, number]
    row[size] = 1.0 * capped
    return number


@subroutine
def _exchange(inverse: Floats, weights: Floats, row: Floats, change: Floats) -> int:
    """Bring a row into the basis, keeping the multipliers non-negative. Returns its place."""
    size, largest = len(weights), 0.0
    for j in range(size):
        change[j] = 0.0
        for i in range(size):
            change[j] += row[i] * inverse[i, j]
        largest = max(largest, abs(change[j]))
    leaving, step = -1, np.inf
    for j in range(size):
        if change[j] > 1e-11 * largest and weights[j] < step * change[j]:
            leaving, step = j, weights[j] / change[j]
    if leaving >= 0:
        for i in range(size):
            pivot = inverse[i, leaving] / change[leaving]
            for j in range(size):
                inverse[i, j] -= pivot * change[j]
            inverse[i, leaving] = pivot
            weights[i] = max(weights[i] - step * change[i], 0.0)
        weights[leaving] = step
    return leaving
