"""With parameters, a cell has a tube for each slice of their ranges.

Slice 1 is all of them, and slice j is halved into the slices 2 j and 2 j + 1. So the slices from
2^d up to 2^(d + 1) cover the ranges. A tree's `halvings` name the parameter that each depth halves.
"""

import numpy as np

from certificates.functions.cell_tree import CellTree
from pwageom import InputError
from pwageom.arrays import Indices

ALL_VALUES = 1

NEXT_SLICE = 255
"""With parameters, this step is none: it ends one slice's tube, and starts the next one's."""


def by_slice(tree: CellTree, leaves: Indices) -> tuple[Indices, Indices, Indices, np.ndarray]:
    """For each tube of these leaves: its leaf, its slice and its count of steps; and the steps."""
    ends, steps = tree.steps_of(leaves)
    breaks = np.flatnonzero(steps == NEXT_SLICE) if len(tree.halvings) else ends[:0]
    tubes = np.diff(np.searchsorted(breaks, ends)) + 1
    if (tubes & (tubes - 1)).any() or (tubes > 2 ** len(tree.halvings)).any():
        raise InputError("a cell's tubes must be as many as the slices of some depth")
    firsts = np.cumsum(tubes) - tubes
    slices = np.arange(tubes.sum()) + (tubes - firsts).repeat(tubes)
    # Without the breaks, a tube ends where its leaf does, or where a break stood.
    places = np.append(ends, breaks)
    counts = np.diff(np.sort(places - np.searchsorted(breaks, places)))
    return leaves.repeat(tubes), slices, counts, np.delete(steps, breaks)
