"""Explicit MPC laws from the parametric solver PPOPT."""

from typing import Any

import numpy as np

from pwageom.arrays import finite_array
from pwageom.errors import GeometryError, InputError
from pwageom.geometry import Partition, PWAFunction, cell_or_none
from pwageom.geometry.adjacency import width
from pwageom.misuse import explains_misuse

_TOLERANCE = 1e-5
"""PPOPT's default for how far outside a region a point may lie and still count as in it."""


@explains_misuse
def from_ppopt(solution: Any, inputs: int | slice | None = None) -> PWAFunction:
    """The law of a PPOPT `Solution`: its optimiser as a function of the parameters, the state.

    Parameters
    ----------
    inputs
        The decision variables that the plant is given: a slice, or the number of them if they come
        first. By default all.

    Raises
    ------
    InputError
        If there is no region, if a region is unbounded, or if regions overlap, as those of a
        mixed-integer program do and those of a linear program may.
    """
    regions = getattr(solution, "critical_regions", None)
    if not regions:
        raise InputError("this is no PPOPT solution, or it has no critical region")
    if any(region.y_fixation is not None for region in regions):
        raise InputError("the regions of a mixed-integer program overlap, so they are no partition")
    chosen = inputs if isinstance(inputs, slice) else slice(inputs)
    count = len(regions[0].A)
    if not range(count)[chosen] or (chosen.stop or 0) > count:
        raise InputError(f"inputs must choose among the program's {count} decision variables")
    numbers, cells, gains, offsets = [], [], [], []
    for number, region in enumerate(regions):
        name = f"critical region {number}"
        # PPOPT's region is E x <= f, and its optimiser there is A x + b.
        rows = finite_array(np.column_stack([-region.E, region.f]), (None, None), name)
        try:
            cell = cell_or_none(rows)
        except GeometryError as error:
            raise GeometryError(f"{name}: {error}") from None
        if cell:
            numbers.append(number)
            cells.append(cell)
            gains.append(region.A[chosen])
            offsets.append(np.ravel(region.b)[chosen])
    partition = Partition.from_cells(cells)
    # Within its own tolerance PPOPT takes either region. Past that it compares their costs.
    for part, i, j in zip(*partition.overlay(partition), strict=True):
        if i < j and width(part) > getattr(solution, "point_location_tolerance", _TOLERANCE):
            raise InputError(
                f"critical regions {numbers[i]} and {numbers[j]} overlap around "
                f"{part.centroid.tolist()}, so they state no one law: a strictly convex cost does"
            )
    return PWAFunction(partition, gains, offsets)
