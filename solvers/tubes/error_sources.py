"""Which terms of the model made a step's error, and along which directions of the cell."""

from certificates.checker.tubes import ConstrainedSystem, Workspace
from pwageom.arrays import Floats
from pwageom.kernels.lanes import load, store
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.ellipsoid import radius
from pwageom.rigorous.affine.heuristics import deepest
from pwageom.rigorous.affine.relaxation import has_kink, nearest_kink
from pwageom.rigorous.affine.zone import Struct, aim, rough_range
from pwageom.rigorous.functions import PRODUCT, SIGN
from solvers.tubes.diagnosis import blame, range_on_cell

_SHARP = 0.02
"""A kink is worth cutting along only while the remainder is less than this share of the cell."""

_SLIVER = 1e-8
"""A cut with a gap keeps this share of the cell's width clear, so that rounding cannot undo it."""

_COSTLIER = 4
"""A later kink replaces the noted one only if it costs this much more, as it is less sharp."""

_PIECES_SWEEP = 1.5
"""For pieces, a step's travel counts this many times against the zone's half width."""


@subroutine
def weigh_step(system: ConstrainedSystem, workspace: Workspace) -> tuple[float, float]:
    """The size of the last step's error, and the share of it that is due to the step's length."""
    zone, units, size = workspace.swept, workspace.forms.units, system.dimension
    if len(system.model.maps):
        moved = width = 0.0
        for i in range(size):
            moved += abs(zone.shift[i]) / system.scale[i]
            width += zone.extent[i] / system.scale[i]
        return _error_of_pieces(system, workspace), min(_PIECES_SWEEP * moved / width, 1.0)
    error = still = 0.0
    for number in range(size, len(workspace.weights)):
        if workspace.weights[number] > 0:
            error += workspace.weights[number]
            still += workspace.weights[number] * units[number].still / units[number].defect
    return error, 1 - still / error if error > 0 else 0.0


@subroutine
def _error_of_pieces(system: ConstrainedSystem, workspace: Workspace) -> float:
    noise = workspace.step.noise if system.model.is_map else workspace.step.noise_at_end
    return radius(noise, system.metric, system.dimension)


@subroutine
def blame_step(
    system: ConstrainedSystem, workspace: Workspace, is_bounded: bool, diagnosis: Struct
) -> None:
    """Add the last step's errors to the blame."""
    if len(system.model.maps):
        _blame_pieces(system, workspace, is_bounded, diagnosis)
        return
    units, stages = workspace.forms.units, system.model.program.stages
    for stage in range(len(stages)):
        operation, first, rows = stages[stage, 0], stages[stage, 1], stages[stage, 2]
        for number in range(first, first + rows):
            unit = units[number]
            error = workspace.weights[first if operation == PRODUCT else number]
            if error > 0:
                remainder = unit.blur + unit.argument.radius
                blame(unit.along_start, system.dimension, error, remainder, diagnosis)
                if has_kink(operation) and system.model.is_map:
                    remainder = unit.blur + unit.slip
                    gap = remainder if operation == SIGN else 0.0
                    place = nearest_kink(operation, unit.argument.level) - unit.argument.level
                    _note_kink(workspace, unit.along_start, place, gap, remainder, error, diagnosis)


@subroutine
def _blame_pieces(
    system: ConstrainedSystem,
    workspace: Workspace,
    is_bounded: bool,
    diagnosis: Struct,
) -> None:
    """Blame the row of the central piece that the zone straddles most evenly."""
    zone, pieces = workspace.swept, system.model.pieces
    piece, _ = deepest(pieces, zone.origin, system.model.widths)
    best, balance = -1, 0.0
    for row in range(pieces.starts[piece], pieces.starts[piece + 1]):
        room, found = aim(zone, pieces.rows[row]), rough_range(zone)
        low, high = range_on_cell(workspace, zone.along_start)
        low, high = low - found.remainder, high + found.remainder
        if min(room - low, high - room) > balance * (high - low):
            best, balance = row, min(room - low, high - room) / (high - low)
    if best >= 0:
        error = diagnosis.radius
        if is_bounded:
            error = _error_of_pieces(system, workspace)
        room, found = aim(zone, pieces.rows[best]), rough_range(zone)
        overlap = system.model.overlaps[best]
        blame(zone.along_start, zone.dimension, error, found.remainder, diagnosis)
        gap = 2 * overlap + found.remainder
        if system.model.is_map:
            _note_kink(
                workspace, zone.along_start, room - overlap, gap, found.remainder, error, diagnosis
            )


@subroutine
def _note_kink(
    workspace: Workspace,
    normal: Floats,
    place: float,
    gap: float,
    remainder: float,
    error: float,
    diagnosis: Struct,
) -> None:
    """Keep the costliest sharp kink. It lies where normal @ s equals `place`."""
    least, most = range_on_cell(workspace, normal)
    sliver = _SLIVER * (most - least)
    if least + sliver < place - 2 * gap < most - sliver:
        diagnosis.kink_error += error
        if remainder < _SHARP * (most - least) and error > _COSTLIER * diagnosis.worst_kink:
            half_gap = 2 * gap + sliver if gap > 0 else 0.0
            diagnosis.worst_kink = error
            store(diagnosis.kink.normal, load(normal))
            diagnosis.kink.low, diagnosis.kink.high = place - half_gap, place + half_gap
