"""Turning what failed tubes have noted into cuts of their cells."""

from typing import NamedTuple

import numpy as np

from pwageom import Field, InputError
from pwageom.arrays import Floats, Indices
from pwageom.limits import MAX_HULL_DIMENSION
from solvers.tubes.attempt import FAILED_AT_KINK, Attempts
from solvers.tubes.splitting import FailedCells, SplitRule

_OUTER_SHARE = 0.1
"""How much of the basin to expect beyond a trim, against the share before it."""

_LEAST_SIDE = 0.01
"""Neither side of a cut is taken to have less of the cell's volume."""

_NORMAL_BITS = 12
"""A halving plane needs no more, and short numbers keep the file small."""


class Cuts(NamedTuple):
    """Rows (a, low, high) as in `CellTree`, and guesses of shape (k, 2) for the two sides.

    Attributes
    ----------
    volumes, basin_shares
        Each side's share of the cell's volume, and its share of basin against the cell's.
    """

    rows: Floats
    volumes: Floats
    basin_shares: Floats


def trims(found: Attempts, chosen: Indices, turn: int) -> Cuts:
    """One trim of each of the chosen cells. Its first side is what stays."""
    shares = np.tile([1.0, _OUTER_SHARE], (len(chosen), 1))
    return Cuts(found.cuts[chosen, turn], _sides(found.kept[chosen, turn]), shares)


def blame_of_parameters(found: Attempts, chosen: Indices, field: Field) -> Floats:
    """For each chosen cell, the error due to each parameter's slice, in its place among the states.

    All are zero if some direction of the states has caused more than any parameter. To halve either
    one doubles the tubes.
    """
    blame, size = np.nan_to_num(found.blame[chosen], posinf=0.0, neginf=0.0), field.dimension
    places = np.arange(blame.shape[1]) - size
    own = np.diagonal(blame, axis1=1, axis2=2) * ((places >= 0) & (places < field.parameter_count))
    return own * (own.max(axis=1) > np.linalg.eigvalsh(blame[:, :size, :size])[:, -1])[:, None]


def splits(found: Attempts, chosen: Indices, rule: SplitRule, field: Field, may_skip: bool) -> Cuts:
    """Along a kink of a map, which `may_skip` a gap; and else through the middle as the rule says.

    Only the states x are cut. A cell with no hull is cut along the axes.
    """
    extent, along_axes = field.extent, field.extended.dimension > MAX_HULL_DIMENSION
    x, kinks = slice(field.dimension), found.cuts[chosen, -1]
    frames, blame = found.frames[chosen, x, x], found.blame[chosen, x, x]
    cells = FailedCells(found.centers[chosen, x], frames, blame, extent, field.has_signals)
    directions = np.asarray(rule.directions(cells), dtype=float)
    if directions.shape != cells.centers.shape or not np.isfinite(directions).all():
        raise InputError(f"a split rule must give finite directions of shape {cells.centers.shape}")
    if along_axes:
        directions = np.eye(len(extent))[np.abs(directions).argmax(axis=1)]
    normals = _shortened(np.linalg.solve(frames.transpose(0, 2, 1), directions[..., None])[..., 0])
    normals = np.pad(normals, [(0, 0), (0, found.centers.shape[1] - len(extent))])
    offsets = np.einsum("kn,kn->k", normals, found.middles[chosen])
    at_kink = (found.outcomes[chosen] == FAILED_AT_KINK) & (not along_axes)
    at_kink &= ~kinks[:, len(extent) : -2].any(axis=1)
    at_kink &= may_skip | (kinks[:, -2] == kinks[:, -1])
    rows = np.where(at_kink[:, None], kinks, np.c_[normals, offsets, offsets])
    kept = np.where(at_kink, found.kept[chosen, -1], 0.5)
    return Cuts(rows, _sides(kept), np.ones((len(chosen), 2)))


def _sides(kept: Floats) -> Floats:
    first = np.clip(np.nan_to_num(kept, nan=0.5), _LEAST_SIDE, 1 - _LEAST_SIDE)
    return np.column_stack([first, 1 - first])


def _shortened(values: Floats) -> Floats:
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(fractions * 2**_NORMAL_BITS), exponents - _NORMAL_BITS)
