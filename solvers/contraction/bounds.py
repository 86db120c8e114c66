"""Small funnels, which say how near to their equilibria solutions end up under signals."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from certificates.checker.contraction import Settled, prove_invariant, settled_in
from certificates.functions.funnel import Funnel
from certificates.verdict import Unproved
from pwageom.arrays import Floats
from solvers.contraction.funnels import Fitter

_MOST_ROUNDS, _LEAST_SHRINKING = 4, 0.7
"""A smaller funnel has narrower sectors. So it is fitted anew while it shrinks by this factor."""

_RATE_SHARES = 1.0, 0.5, 0.2
"""Shares of the fitter's rate that are tried in turn. Wide sectors allow only a slow fall."""

_BOX_ROOM, _BOX_DIGITS = 1.02, 3
"""A box that a core claims is widened a little, and then rounded outward for its reader."""


def tightened(
    fitter: Fitter, outer: Funnel, rows: Floats, is_given: bool
) -> tuple[list[Funnel], Settled]:
    """An invariant funnel and further ones, and the set in which they prove solutions to end up.

    That is thin across each of the rows (E, e) in the extended state. If those rows are `is_given`
    as a target's, it need only keep them.
    """
    funnels, settled = [outer], prove_invariant(fitter.parts, fitter.equilibria, outer)

    def is_open(row: Floats) -> bool:
        return not (is_given and (settled.heights(row.reshape(-1, rows.shape[1])).lower > 0).all())

    def add(frames: Floats, direction: Floats | None) -> Floats:
        nonlocal settled
        for share in _RATE_SHARES:
            slower = replace(fitter, rate=share * fitter.rate)
            if funnel := slower.smallest(settled.offsets, frames, direction):
                with suppress(Unproved):
                    settled = settled_in(settled, funnel)
                    funnels.append(funnel)
                    return funnel.frames
        return frames

    frames = outer.frames
    for _ in range(_MOST_ROUNDS):
        if not is_open(rows):
            break
        before, frames = frames, add(frames, None)
        if np.linalg.norm(before[-1] @ np.linalg.inv(frames[-1]), -2) > _LEAST_SHRINKING:
            break
    done: list[Floats] = []
    for row in rows:
        direction = row[fitter.parts.moved]
        if is_open(row) and not any(np.array_equal(-direction, each) for each in done):
            add(frames, direction)
            done.append(direction)
    return funnels, settled


def readable(boxes: list[Floats], extent: Floats) -> Floats:
    """A box around all of some boxes (2, n), with few digits."""
    lower, upper = np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))
    widths = _BOX_ROOM * (upper - lower) + 1e-9 * extent
    places = _BOX_DIGITS - 1 - np.floor(np.log10(widths)).astype(int)
    ends = (lower + upper) / 2 + np.outer([-0.5, 0.5], widths + 10.0**-places)
    return np.array([[*map(round, end.tolist(), places.tolist())] for end in ends]) + 0.0
