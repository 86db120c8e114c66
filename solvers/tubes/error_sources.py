"""Which terms of the model made a step's error, and along which directions of the cell."""

from certificates.checker.tubes import ConstrainedSystem, Workspace
from pwageom.arrays import Floats
from pwageom.kernels.lanes import load, store
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.rigorous.affine.ellipsoid import radius
from pwageom.rigorous.affine.heuristics import deepest
from pwageom.rigorous.affine.lines import has_kink, nearest_kink
from pwageom.rigorous.affine.state_set import aim, rough_range
from pwageom.rigorous.functions import PRODUCT, SIGN
from solvers.tubes.diagnosis import Diagnosis, blame, range_on_cell

_SHARP = 0.02
"""A kink is worth cutting along only while errors are less than this share of the cell."""

_SLIVER = 1e-8
"""A cut with a gap keeps this share of the cell's width clear, so that rounding cannot undo it."""

_COSTLIER = 4
"""A later kink replaces the noted one only if it costs this much more, as it is less sharp."""

_PIECES_MOTION = 1.5
"""For pieces, a step's motion counts this many times against the swept set's half width."""


@subroutine
def weigh_step(system: ConstrainedSystem, workspace: Workspace) -> tuple[float, float]:
    """The size of the last step's error, and the share of it that is due to the step's length."""
    swept, units, size = workspace.swept, workspace.forms.units, system.dimension
    if len(system.model.maps):
        moved = width = 0.0
        for i in range(size):
            moved += abs(swept.shift[i]) / system.norms.scale[i]
            width += swept.extent[i] / system.norms.scale[i]
        return _error_of_pieces(system, workspace), min(_PIECES_MOTION * moved / width, 1.0)
    error = static = 0.0
    for number in range(size, len(workspace.weights)):
        if workspace.weights[number] > 0:
            error += workspace.weights[number]
            static += workspace.weights[number] * units[number].static_error / units[number].error
    return error, 1 - static / error if error > 0 else 0.0


@subroutine
def _error_of_pieces(system: ConstrainedSystem, workspace: Workspace) -> float:
    noise = workspace.step.noise if system.model.is_map else workspace.step.noise_at_end
    return radius(noise, system.norms.metric, system.dimension)


@subroutine
def blame_step(
    system: ConstrainedSystem, workspace: Workspace, is_bounded: bool, diagnosis: Diagnosis
) -> None:
    """Add the last step's errors to the blame."""
    if len(system.model.maps):
        _blame_pieces(system, workspace, is_bounded, diagnosis)
        return
    units = workspace.forms.units
    for stage in system.model.program.stages:
        operation, first, rows = stage.operation, stage.first_unit, stage.rows
        for number in range(first, first + rows):
            unit = units[number]
            error = workspace.weights[first if operation == PRODUCT else number]
            if error > 0:
                margin = unit.ellipsoid_spread + unit.argument.radius
                blame(unit.along_start, system.dimension, error, margin, diagnosis)
                if has_kink(operation) and system.model.is_map:
                    margin = unit.ellipsoid_spread + unit.remainder
                    gap = margin if operation == SIGN else 0.0
                    place = nearest_kink(operation, unit.argument.constant) - unit.argument.constant
                    _note_kink(workspace, unit.along_start, place, gap, margin, error, diagnosis)


@inlined
def _blame_pieces(
    system: ConstrainedSystem,
    workspace: Workspace,
    is_bounded: bool,
    diagnosis: Diagnosis,
) -> None:
    """Blame the row of the central piece that the swept set straddles most evenly."""
    swept, pieces = workspace.swept, system.model.pieces
    piece, _ = deepest(pieces, swept.origin, system.model.widths)
    best, balance = -1, 0.0
    for row in range(pieces.starts[piece], pieces.starts[piece + 1]):
        room, found = aim(swept, pieces.rows[row]), rough_range(swept)
        low, high = range_on_cell(workspace, swept.along_start)
        low, high = low - found.margin, high + found.margin
        if min(room - low, high - room) > balance * (high - low):
            best, balance = row, min(room - low, high - room) / (high - low)
    if best >= 0:
        error = diagnosis.radius
        if is_bounded:
            error = _error_of_pieces(system, workspace)
        room, found = aim(swept, pieces.rows[best]), rough_range(swept)
        overlap = system.model.overlaps[best]
        blame(swept.along_start, swept.dimension, error, found.margin, diagnosis)
        gap = 2 * overlap + found.margin
        if system.model.is_map:
            _note_kink(
                workspace, swept.along_start, room - overlap, gap, found.margin, error, diagnosis
            )


@subroutine
def _note_kink(
    workspace: Workspace,
    normal: Floats,
    place: float,
    gap: float,
    margin: float,
    error: float,
    diagnosis: Diagnosis,
) -> None:
    """Keep the costliest sharp kink. It lies where normal @ s equals `place`."""
    least, most = range_on_cell(workspace, normal)
    sliver = _SLIVER * (most - least)
    if least + sliver < place - 2 * gap < most - sliver:
        diagnosis.kink_error += error
        if margin < _SHARP * (most - least) and error > _COSTLIER * diagnosis.worst_kink:
            half_gap = 2 * gap + sliver if gap > 0 else 0.0
            diagnosis.worst_kink = error
            store(diagnosis.kink.normal, load(normal))
            diagnosis.kink.low, diagnosis.kink.high = place - half_gap, place + half_gap
