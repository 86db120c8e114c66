"""Trying a cell for each slice of its parameters: a few first, where most failures show."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from certificates.checker.tubes import NEXT_SLICE
from pwageom import limits
from pwageom.arrays import Indices, joined_runs
from solvers.tubes.attempt import FAILED, LANDED, Attempts

_WIDENING = 4
"""Each turn tries this many times as many slices of a cell as have landed before it."""

Trial = Callable[[Indices, Indices], Attempts]
"""Tries the cells at these places in a batch, each with a slice."""


def over_slices(trial: Trial, depths: Indices, hardest: Indices) -> tuple[Attempts, Indices]:
    """One attempt for each cell, and the slice that it is of, counted within the cell's depth.

    It is the first that fails or trims the cell, or else it has the steps of all. Each cell begins
    with its `hardest` slice, and goes on with those at the ends of the ranges.
    """
    cells, widths = np.arange(len(depths)), 2**depths
    found = trial(cells, widths + hardest)
    if not depths.any():
        return found, hardest
    tried, done = [(cells, hardest, found)], 1
    while len(alive := np.flatnonzero(_is_whole(found) & (widths > done))):
        turns, which = np.nonzero(np.arange(done, _WIDENING * done)[:, None] < widths[alive])
        cells = alive[which]
        slices = _in_turn(turns + done, hardest[cells], widths[cells])
        more, done = trial(cells, widths[cells] + slices), _WIDENING * done
        tried.append((cells, slices, more))
        bad = np.flatnonzero(~_is_whole(more))
        bad = bad[np.unique(cells[bad], return_index=True)[1]]
        found = Attempts(*map(np.copy, found))
        for own, other in zip([*found][:-1], [*more][:-1], strict=True):
            own[cells[bad]] = other[bad]
        hardest = hardest.copy()
        hardest[cells[bad]] = slices[bad]
    return _with_all_steps(found, tried), hardest


def _is_whole(found: Attempts) -> np.ndarray:
    return (found.outcomes == LANDED) & (found.trim_counts == 0)


def _in_turn(turns: Indices, first: Indices, widths: Indices) -> Indices:
    """From the outside in, except that the `first` has changed places with slice zero."""
    slices = np.where(turns % 2, widths - 1 - turns // 2, turns // 2)
    return np.where(slices == first, 0, slices)


def _with_all_steps(found: Attempts, tried: list[tuple[Indices, Indices, Attempts]]) -> Attempts:
    """Join the tubes of each cell that has landed, in the order of its slices."""
    cells, slices, counts, steps = (
        np.concatenate(each)
        for each in zip(*((*t[:2], t[2].counts, t[2].steps) for t in tried), strict=True)
    )
    totals = np.bincount(cells, counts + 1).astype(np.intp) - 1
    is_too_long = _is_whole(found) & (totals > limits.MAX_TUBE_STEPS)
    found = replace(found, outcomes=np.where(is_too_long, FAILED, found.outcomes))
    order = np.lexsort([slices, cells])
    order = order[_is_whole(found)[cells[order]]]
    joined = joined_runs(steps, (np.cumsum(counts) - counts)[order], counts[order])
    starts = np.cumsum(counts[order]) - counts[order]
    joined = np.insert(joined, starts[slices[order] > 0], NEXT_SLICE)
    return replace(found, counts=totals * _is_whole(found), steps=joined)
