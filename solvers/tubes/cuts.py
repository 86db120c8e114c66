"""Turning the diagnosis of failed tubes into cuts of their cells."""

from typing import NamedTuple

import numpy as np

from pwageom import Field, InputError
from pwageom.arrays import Floats, Mask
from solvers.tubes.diagnosis import WALL
from solvers.tubes.splitting import FailedCells, SplitRule

_MOST_REMAINDER = 0.1
"""While the remainder is more of the cell's width, a cut along a wall would waste too much."""

_LEAST_KEPT, _LEAST_REMOVED = 0.03, 0.01
"""Shares of the cell's width. A wall's cut removes the second too, so that one is enough."""

_EXACT_REMOVED = 1e-6
"""The same for a map, whose cut along a wall is exact."""

_KINK_SHARE = 0.3
"""A map's cell is cut along a kink if kinks made this share of its error."""

_OUTER_SHARE = 0.1
"""How much of the basin to expect beyond a wall's cut, against the share before it."""

_TRIM = 0.4
"""A wall's cut that keeps this share of the width leaves a cell that is worth as much."""

_NORMAL_BITS = 12
"""A halving plane needs no more, and short numbers keep the file small."""


class Cuts(NamedTuple):
    """Rows (a, low, high) as in `CellTree`, and guesses of shape (k, 2) for the two sides.

    Attributes
    ----------
    volumes, basin_shares
        Each side's share of the cell's volume, and its share of basin against the cell's.
    are_trims
        Whether a cut only takes off a part that leaves, so that the rest can be tried at once.
    """

    rows: Floats
    volumes: Floats
    basin_shares: Floats
    are_trims: Mask


def cuts_for(field: Field, diagnosis: np.ndarray, rule: SplitRule) -> Cuts:
    """Along a wall where that is sharp, along a kink of a map, and else as the rule says."""
    size, wall, kink = field.dimension, diagnosis["wall"], diagnosis["kink"]
    centers, frames = diagnosis["center"][:, :size], diagnosis["frame"][:, :size, :size]
    cells = FailedCells(centers, frames, diagnosis["blame"][:, :size, :size], field.extent)
    halving = np.asarray(rule.directions(cells), dtype=float)
    if halving.shape != centers.shape or not np.isfinite(halving).all():
        raise InputError(f"a split rule must give finite directions of shape {centers.shape}")
    at_wall = (diagnosis["cause"] == WALL) & (wall["remainder"] < _MOST_REMAINDER)
    # The cut moves inward by the remainder. If that left nothing, the same cell would come back.
    at_wall &= wall["kept"] - wall["remainder"] > _LEAST_KEPT
    is_costly = diagnosis["kink_error"] > _KINK_SHARE * diagnosis["error"]
    at_kink = (diagnosis["worst_kink"] > 0) & is_costly
    at_kink &= field.time.is_discrete & ~(at_wall & (wall["remainder"] < _EXACT_REMOVED))
    at_wall &= ~at_kink

    def in_states(directions: Floats) -> Floats:
        return np.linalg.solve(frames.transpose(0, 2, 1), directions[:, :size, None])[..., 0]

    def rows_of(cut: np.ndarray, inward: Floats | float) -> Floats:
        normals = in_states(cut["normal"])
        offsets = np.einsum("kn,kn->k", normals, centers) - inward
        return np.column_stack([normals, offsets + cut["low"], offsets + cut["high"]])

    normals = _shortened(in_states(halving))
    middles = centers + np.einsum("kij,kj->ki", frames, diagnosis["middle"][:, :size])
    offsets = np.einsum("kn,kn->k", normals, middles)
    removed = _EXACT_REMOVED if field.time.is_discrete else _LEAST_REMOVED
    inward = np.linalg.norm(wall["normal"], axis=1) * (removed + wall["remainder"].clip(0, 1))
    choices = [at_wall[:, None], at_kink[:, None]]
    halved = np.c_[normals, offsets, offsets]
    rows = np.select(choices, [rows_of(wall, inward), rows_of(kink, 0.0)], halved)
    kept = np.clip(np.select([at_wall, at_kink], [wall["kept"], kink["kept"]], 0.5), 0.01, 0.99)
    basin_shares = np.where(at_wall[:, None], [1.0, _OUTER_SHARE], 1.0)
    return Cuts(rows, np.column_stack([kept, 1 - kept]), basin_shares, at_wall & (kept > _TRIM))


def _shortened(values: Floats) -> Floats:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(fractions * 2**_NORMAL_BITS), exponents - _NORMAL_BITS)
