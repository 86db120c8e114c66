"""Which terms of the model made a step's error, and along which directions of the cell."""

import numpy as np

from certificates.checker.tubes import ConstrainedSystem, Workspace
from pwageom.arrays import Floats
from pwageom.rigorous.affine.ellipsoid import radius
from pwageom.rigorous.affine.heuristics import deepest
from pwageom.rigorous.affine.program import CONSTANT, DEFECT, HIGH, LOW, REMAINDER
from pwageom.rigorous.affine.relaxation import has_kink
from pwageom.rigorous.affine.zone import Struct, aim, extremes, rough_range
from pwageom.rigorous.functions import PRODUCT, SIGN
from pwageom.subroutines import subroutine
from solvers.tubes.diagnosis import SLIVER, fill_cut

_SHARP = 0.02
"""A kink is worth cutting along only while the remainder is less than this share of the cell."""

_COSTLIER = 4
"""A later kink replaces the noted one only if it costs this much more, as it is less sharp."""

_PIECES_SWEEP = 1.5
"""For pieces, a step's travel counts this many times against the zone's half width."""


@subroutine
def _error_of(system: ConstrainedSystem, errors: Floats, unit: int) -> float:
    square = 0.0
    for i in range(len(errors)):
        for j in range(len(errors)):
            square += errors[i, unit] * system.metric[i, j] * errors[j, unit]
    return np.sqrt(abs(square))


@subroutine
def weigh_step(system: ConstrainedSystem, workspace: Workspace) -> tuple[float, float]:
    """The size of the last step's error per time, and the share of it that is due to the sweep."""
    zone, forms, size = workspace.swept, workspace.forms, len(system.scale)
    error = radius(workspace.bounds.noise, system.metric, size)
    if len(system.model.maps):
        moved = width = 0.0
        for i in range(size):
            moved += abs(zone.shift[i]) / system.scale[i]
            width += zone.extent[i] / system.scale[i]
        return error, _PIECES_SWEEP * moved / width
    total = swept = 0.0
    for unit in range(size, forms.notes.shape[1]):
        if forms.notes[DEFECT, unit] > 0:
            weight = moved = box = 0.0
            for i in range(size):
                weight += forms.errors[i, unit] ** 2 * system.metric[i, i]
                moved += forms.arguments[i, unit] * zone.shift[i]
                box += abs(forms.arguments[i, unit]) * zone.box[i]
            share = (abs(moved) + 2 * box) / (forms.notes[HIGH, unit] - forms.notes[LOW, unit])
            total, swept = total + weight, swept + weight * min(share, 1.0)
    return error, swept / total if total > 0 else 0.0


@subroutine
def blame_step(
    system: ConstrainedSystem,
    workspace: Workspace,
    step: float,
    is_bounded: bool,
    diagnosis: Struct,
) -> None:
    """Add the last step's errors to the blame."""
    if len(system.model.maps):
        _blame_pieces(system, workspace, step, is_bounded, diagnosis)
        return
    forms, zone, stages = workspace.forms, workspace.swept, system.model.program.stages
    for stage in range(len(stages)):
        operation, first, rows = stages[stage, 0], stages[stage, 1], stages[stage, 2]
        for unit in range(first, first + rows):
            owner = first if operation == PRODUCT else unit
            if forms.notes[DEFECT, owner] > 0:
                for i in range(zone.dimension):
                    zone.direction[i] = forms.arguments[i, unit]
                error = step * _error_of(system, forms.errors, owner)
                remainder = forms.notes[REMAINDER, unit]
                _blame_direction(zone, error, remainder, diagnosis)
                if has_kink(operation):
                    gap = remainder if operation == SIGN else 0.0
                    place = -forms.arguments[CONSTANT, unit]
                    _note_kink(workspace, place, gap, remainder, error, diagnosis)


@subroutine
def _blame_pieces(
    system: ConstrainedSystem,
    workspace: Workspace,
    step: float,
    is_bounded: bool,
    diagnosis: Struct,
) -> None:
    """Blame the row of the central piece that the zone straddles most evenly."""
    zone, pieces = workspace.swept, system.model.pieces
    piece, _ = deepest(pieces, zone.origin, system.model.widths)
    best, balance = -1, 0.0
    for row in range(pieces.starts[piece], pieces.starts[piece + 1]):
        room, found = aim(zone, pieces.rows[row]), rough_range(zone)
        low, high = extremes(workspace.hull.points, zone.count, zone.dimension, zone.along_start)
        low, high = low - found.remainder, high + found.remainder
        if min(room - low, high - room) > balance * (high - low):
            best, balance = row, min(room - low, high - room) / (high - low)
    if best >= 0:
        error = diagnosis.radius
        if is_bounded:
            error = step * radius(workspace.bounds.noise, system.metric, zone.dimension)
        room, found = aim(zone, pieces.rows[best]), rough_range(zone)
        overlap = system.model.overlaps[best]
        _blame_direction(zone, error, found.remainder, diagnosis)
        gap = 2 * overlap + found.remainder
        _note_kink(workspace, room - overlap, gap, found.remainder, error, diagnosis)


@subroutine
def _blame_direction(zone: Struct, error: float, remainder: float, diagnosis: Struct) -> None:
    """Blame the zone's direction, as far as the cell and not the remainder makes its range."""
    size, pulled, square = zone.dimension, zone.along_start, 0.0
    for j in range(size):
        pulled[j] = 0.0
        for i in range(size):
            pulled[j] += zone.direction[i] * zone.start[i, j]
        square += pulled[j] * pulled[j]
    if square > 0:
        weight = error / (square + remainder * np.sqrt(square))
        diagnosis.error += weight * square
        for i in range(size):
            for j in range(size):
                diagnosis.blame[i, j] += weight * pulled[i] * pulled[j]


@subroutine
def _note_kink(
    workspace: Workspace,
    place: float,
    gap: float,
    remainder: float,
    error: float,
    diagnosis: Struct,
) -> None:
    """Keep the costliest sharp kink. It lies where the direction just blamed equals `place`."""
    zone = workspace.swept
    cut = diagnosis.next_kink
    fill_cut(workspace, zone.along_start, place - 2 * gap, place + 2 * gap, remainder, cut)
    if SLIVER < cut.kept < 1 - SLIVER:
        diagnosis.kink_error += error
        if cut.remainder < _SHARP and error > _COSTLIER * diagnosis.worst_kink:
            diagnosis.worst_kink = error
            diagnosis.kink = cut
