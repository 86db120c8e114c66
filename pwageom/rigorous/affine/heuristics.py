"""Guesses for the enclosures. No verdict rests on them."""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.columns import quadratic
from pwageom.rigorous.affine.regions import Regions
from pwageom.rigorous.affine.rounding import UNDERFLOW

_LEAST_DEVIATION = 0.008
"""A share of an argument's range. It saves many a second guess, and adds little to the error."""


@subroutine
def likely_deviation(slope: Floats, deviations: Floats, size: int, reach: float) -> float:
    """A guess at how far an ellipsoid of deviations moves an argument with this slope and reach."""
    spare = _LEAST_DEVIATION * reach
    return np.sqrt(abs(quadratic(deviations, slope, size))) + spare + 4 * UNDERFLOW


@subroutine
def deepest(regions: Regions, point: Floats, widths: Floats) -> tuple[int, int]:
    """A guess at the region that holds a point, and the row that the point keeps least well.

    Depths are measured in these widths of the coordinates.
    """
    best, best_row, best_depth = 0, -1, -np.inf
    size = regions.boxes.shape[2]
    for region in range(len(regions.boxes)):
        depth, worst = np.inf, -1
        for i in range(size):
            lower, upper = regions.boxes[region, 0, i], regions.boxes[region, 1, i]
            gap = min(point[i] - lower, upper - point[i])
            depth = min(depth, gap / widths[i]) if gap < 0 else depth
        if depth <= best_depth:
            continue
        depth = np.inf
        for row in range(regions.starts[region], regions.starts[region + 1]):
            room, length = regions.rows[row, size], 0.0
            for i in range(size):
                room -= regions.rows[row, i] * point[i]
                length += abs(regions.rows[row, i]) * widths[i]
            if room < depth * length:
                depth, worst = room / length, row
        if depth > best_depth:
            best, best_row, best_depth = region, worst, depth
    return best, best_row


@subroutine
def regression(x: Floats, y: Floats, count: int) -> float:
    """The slope of the line that fits the first values of y to those of x."""
    mean_x = mean_y = square = product = 0.0
    for k in range(count):
        mean_x, mean_y = mean_x + x[k] / count, mean_y + y[k] / count
    for k in range(count):
        square += (x[k] - mean_x) * (x[k] - mean_x)
        product += (x[k] - mean_x) * (y[k] - mean_y)
    return product / square if square > 0 else 0.0
