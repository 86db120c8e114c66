"""Carrying a cell's reachable set along a flow or a map, one step at a time.

Lemma. Guess a path for the next step, assume that solutions stray only so far from it, and enclose
the field on that assumption. While it holds, a solution's stray solves a linear inclusion. If all
of the inclusion's solutions keep the assumption strictly, so does the true one, by continuity.
"""

import numpy as np

from certificates.checker.tubes import heuristics, inclusion
from certificates.checker.tubes.doubling import fill_spans
from certificates.checker.tubes.landing import keeps_rows
from certificates.checker.tubes.problem import ConstrainedSystem, ReachProblem, Workspace
from pwageom.arrays import Floats
from pwageom.kernels.lanes import Lanes, load, store, total, zeros
from pwageom.kernels.subroutines import long_subroutine, subroutine
from pwageom.rigorous.affine.columns import multiply, size_times, times, transpose
from pwageom.rigorous.affine.ellipsoid import half_widths, transform, widen
from pwageom.rigorous.affine.hull import COUNT
from pwageom.rigorous.affine.moving import enclose_moving, keeps_allowances
from pwageom.rigorous.affine.pieces import enclose_pieces
from pwageom.rigorous.affine.regions import next_met
from pwageom.rigorous.affine.zone import ROUNDOFF, Struct

_GUESSES = 4
"""A step fails if this many paths in turn do not hold. A shorter step is then cheaper."""


@subroutine
def zone_of(reach_set: Struct, size: int, count: int, zone: Struct) -> None:
    """Make the zone that is just this reachable set, for a hull of `count` points."""
    zone.dimension, zone.count, zone.is_swept = size, count, 0
    transpose(reach_set.edges, size, zone.start)
    transpose(reach_set.edges, size, zone.end)
    store(zone.origin, load(reach_set.center))
    store(zone.shift, zeros())
    store(zone.box, zeros())
    store(zone.deviation, half_widths(reach_set.ellipsoid, size))
    extent = load(zone.deviation)
    for k in range(size):
        store(zone.ellipsoid[k], load(reach_set.ellipsoid[k]))
        store(zone.end_ellipsoid[k], load(reach_set.ellipsoid[k]))
        extent += abs(load(reach_set.edges[k]))
    store(zone.extent, (1 + ROUNDOFF) * extent)


@long_subroutine
def advance(
    system: ConstrainedSystem, workspace: Workspace, old: Struct, length: float, new: Struct
) -> bool:
    """Bound the reachable set after a step, and the zone swept meanwhile. False if that fails."""
    size, zone, step = system.dimension, workspace.swept, workspace.step
    zone_of(old, size, workspace.hull.sizes[COUNT], zone)
    store(step.first_extent, load(zone.extent))
    if system.model.is_map:
        if not _enclose_field(system, workspace):
            return False
        inclusion.gather_noise(workspace.forms.errors, system.metric, size, step, workspace.weights)
        inclusion.step_of_map(system.metric, size, old, step, new)
        _wrap(system, step.end_error, new)
        _keep_parameters(system, old, new)
        return True
    step.length = length
    heuristics.guess_path(size, old, step)
    inclusion.surround_section(system.metric, size, old, step)
    doubling, spans = workspace.doubling, workspace.spans
    for guess in range(_GUESSES):
        heuristics.guess_box(len(system.model.maps) > 0, size, doubling, step, zone.box)
        _sweep(old, step, zone)
        if not (_enclose_field(system, workspace) and _solve_for_stray(system, workspace)):
            return False
        inclusion.correct_guess(size, spans[int(doubling.count)], old, step, new)
        # A tube's very first guess is that nothing moves, which would give a loose zone.
        is_kept = (guess > 0 or old.trend.length > 0) and _keeps_assumptions(system, workspace)
        if is_kept:
            inclusion.step_of_flow(system.metric, zone, old, doubling, spans, step, new)
            store(zone.box, load(step.needed_box))
        heuristics.correct_path(size, guess == 0, int(doubling.count), spans, old, step, new)
        if is_kept:
            heuristics.note_trend(size, old, step, new)
            _wrap(system, step.end_error, new)
            _keep_parameters(system, old, new)
            return True
    return False


@subroutine
def take_over(size: int, after_reset: Struct, reach_set: Struct) -> None:
    """Let a reachable set become its image under the law, and keep its trend."""
    heuristics.note_jump(size, after_reset, reach_set)
    store(reach_set.center, load(after_reset.center))
    for k in range(size):
        store(reach_set.edges[k], load(after_reset.edges[k]))
        store(reach_set.ellipsoid[k], load(after_reset.ellipsoid[k]))


@subroutine
def phase_after(problem: ReachProblem, phase: float, length: float) -> float:
    """The share of a period that has passed after a step, exactly. Past one, it skips a sample."""
    phase += length / problem.period if problem.period else 0.0
    return 0.0 if phase == 1 else phase


@subroutine
def _keep_parameters(system: ConstrainedSystem, old: Struct, new: Struct) -> None:
    """They have no error as a tube starts, and never move. Sums of ellipsoids would blur them."""
    for i in range(system.moving, system.moving + system.parameters):
        new.center[i] = old.center[i]
        for k in range(system.dimension):
            new.edges[k, i] = old.edges[k, i]
            new.ellipsoid[k, i] = new.ellipsoid[i, k] = 0.0


@subroutine
def _wrap(system: ConstrainedSystem, rounding: Floats, reach_set: Struct) -> None:
    """Move a reachable set by whole turns, until its centre is in the domain's turn.

    The model repeats after the exact turn, from which a period differs by rounding alone.
    """
    for i, period in enumerate(system.periods):
        turns = np.rint((reach_set.center[i] - system.middle[i]) / period) if period else 0.0
        if turns:
            store(rounding, zeros())
            rounding[i] = ROUNDOFF * (abs(reach_set.center[i]) + abs(turns * period))
            reach_set.center[i] -= turns * period
            widen(reach_set.ellipsoid, rounding, system.dimension)


@subroutine
def _solve_for_stray(system: ConstrainedSystem, workspace: Workspace) -> bool:
    """Bound how far solutions stray from the path. False if the step is too long for that."""
    size, zone, step = system.dimension, workspace.swept, workspace.step
    doubling, spans, errors = workspace.doubling, workspace.spans, workspace.forms.errors
    for k in range(size):
        store(doubling.slope[k], load(step.slopes[0, k]))
    if not fill_spans(step.length, size, doubling, spans):
        return False
    inclusion.find_residuals(zone, step)
    inclusion.weigh_inputs(system.metric, size, spans[int(doubling.count)], step)
    inclusion.gather_noise(errors, step.input_metric, size, step, workspace.weights)
    inclusion.bound_stray(system.metric, zone, doubling, spans, step)
    return True


@long_subroutine
def stays_clear(system: ConstrainedSystem, workspace: Workspace) -> bool:
    """Whether the last step's zone is inside the domain and meets no unsafe cell."""
    zone = workspace.swept
    if not keeps_rows(system.domain.rows, zone, workspace.hull.points):
        return False
    return next_met(system.unsafe, 0, -1, zone, workspace.hull, workspace.part) < 0


@subroutine
def _sweep(old: Struct, step: Struct, zone: Struct) -> None:
    """Let the zone follow the guessed path. Its origin moves so that the bow lies on both sides."""
    size = zone.dimension
    zone.is_swept = 1
    multiply(step.guess, old.edges, size, step.end_edges)
    transpose(step.end_edges, size, zone.end)
    transform(step.guess, old.ellipsoid, size, step.scratch, zone.end_ellipsoid)
    store(step.end_error, ROUNDOFF * size_times(step.guess, step.first_extent, size))
    widen(zone.end_ellipsoid, step.end_error, size)
    deviations = half_widths(old.ellipsoid, size), half_widths(zone.end_ellipsoid, size)
    store(zone.deviation, _either(deviations[0], deviations[1]))
    store(zone.origin, load(old.center) - load(step.bow))
    store(zone.shift, 2.0 * load(step.travel))
    store(zone.box, abs(load(zone.box)) + 2 * ROUNDOFF * abs(load(zone.origin)))
    at_start, at_end = zeros(), abs(load(zone.shift))
    for k in range(size):
        at_start += abs(load(old.edges[k]))
        at_end += abs(load(step.end_edges[k]))
    reach = _either(at_start, at_end) + load(zone.deviation) + load(zone.box)
    store(zone.extent, (1 + ROUNDOFF) * reach)


@subroutine
def _either(first: Lanes, second: Lanes) -> Lanes:
    """A bound on both of two sizes; NaN if either is."""
    return (0.5 + ROUNDOFF) * (first + second + abs(first - second))


@subroutine
def _keeps_assumptions(system: ConstrainedSystem, workspace: Workspace) -> bool:
    """Whether the stray keeps to the zone's box, beside the bow; and to a circuit's allowances."""
    zone, step = workspace.swept, workspace.step
    needed = (1 + ROUNDOFF) * (abs(load(step.bow)) + load(step.stray_widths))
    store(step.needed_box, needed + ROUNDOFF * abs(load(zone.origin)))
    is_inside = True
    for i in range(zone.dimension):
        is_inside &= step.needed_box[i] < zone.box[i]
    if len(system.model.maps) or not is_inside:
        return is_inside
    return keeps_allowances(workspace.forms.units, step.stray, step.stray_widths, zone.dimension)


@subroutine
def _enclose_field(system: ConstrainedSystem, workspace: Workspace) -> bool:
    """The values, slopes and box of the step, and the defects' effects. False without a bound."""
    has_pieces, step = len(system.model.maps) > 0, workspace.step
    if not (
        _enclose_pieces(system, workspace) if has_pieces else _enclose_circuit(system, workspace)
    ):
        return False
    # A disturbance is one more error of the field.
    middle, radius = load(system.push[0]), load(system.push[1])
    if total(abs(middle) + radius) > 0:
        store(step.values[0], load(step.values[0]) + middle)
        box = load(step.box) + radius + ROUNDOFF * abs(load(step.values[0]))
        store(step.box, (1 + ROUNDOFF) * box)
    return True


@subroutine
def _enclose_circuit(system: ConstrainedSystem, workspace: Workspace) -> bool:
    zone, step, forms = workspace.swept, workspace.step, workspace.forms
    program, points = system.model.program, workspace.hull.points
    if not enclose_moving(program, zone, points, step.bow, step.guessed_stray, forms):
        return False
    last = program.stages[len(program.stages) - 1, 1]
    for i in range(zone.dimension):
        form = forms.units[last + i].output
        step.values[0, i], step.values[1, i], step.values[2, i] = form.level, form.swing, form.bow
        step.box[i] = program.roundoff * form.magnitude
        for j in range(zone.dimension):
            step.slopes[0, j, i], step.slopes[1, j, i] = form.slope[j], form.drift[j]
    return True


@subroutine
def _enclose_pieces(system: ConstrainedSystem, workspace: Workspace) -> bool:
    """Pieces give one affine function of x - origin for the whole zone."""
    zone, step, enclosure = workspace.swept, workspace.step, workspace.enclosure
    if not enclose_pieces(system.model, zone, workspace.hull, workspace.part, enclosure):
        return False
    size, slope = zone.dimension, step.slopes[0]
    transpose(enclosure.slope, size, slope)
    store(step.values[1], times(slope, step.travel, size))
    store(step.values[2], times(slope, step.bow, size))
    store(step.values[0], load(enclosure.value) + load(step.values[1]))
    store(step.end_error, abs(load(zone.origin)) + load(zone.extent))
    store(step.box, load(enclosure.box) + ROUNDOFF * size_times(slope, step.end_error, size))
    return True
