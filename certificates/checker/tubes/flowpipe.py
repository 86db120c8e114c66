"""One step of a tube: from a cell's reachable set at one time to that at the next.

This is a flowpipe by conservative linearisation (Althoff, Stursberg and Buss), about a reference
path. `step.py` has the notation. A step of a flow goes as follows.

1. Guess the reference path, and assume a bound on the deviation z from it (`heuristics`).
2. Form the set that solutions sweep out on that assumption, which is its `box` (`_sweep`).
3. Enclose the field on that set, as an affine function plus a bounded noise (`enclose_field`).
   There each nonlinear unit assumes a bound of its own on z, its `assumed_deviation`.
4. Then z solves a linear differential inclusion. Bound its solutions (`inclusion`, `exponential`).
5. If they keep the assumption strictly, so does the true z: by continuity, no solution can be the
   first to break it. The step is then proved. If not, correct the guess and try again.

A map has no path and no z. It is enclosed on the old set, whose image is then the new one.
"""

import numpy as np

from certificates.checker.tubes import heuristics, inclusion
from certificates.checker.tubes.exponential import scale_and_square
from certificates.checker.tubes.landing import keeps_rows
from certificates.checker.tubes.layers import NO_STATE, copy_errors, set_errors
from certificates.checker.tubes.linearisation import enclose_field
from certificates.checker.tubes.problem import ConstrainedSystem, ReachProblem, Workspace
from certificates.checker.tubes.step import ReachSet, Step
from pwageom.arrays import Floats
from pwageom.kernels import kernel
from pwageom.kernels.lanes import Lanes, load, repeated, store
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.rigorous.affine.columns import abs_times, copy, multiply, transpose
from pwageom.rigorous.affine.ellipsoid import half_widths, transform, widen
from pwageom.rigorous.affine.regions import next_met
from pwageom.rigorous.affine.rounding import ROUNDOFF
from pwageom.rigorous.affine.state_set import StateSet
from pwageom.rigorous.affine.time_varying import keeps_assumed_deviations

_GUESSES = 4
"""A step fails if this many paths in turn do not hold. A shorter step is then cheaper."""


@kernel
def advance(
    system: ConstrainedSystem, workspace: Workspace, old: ReachSet, length: float, new: ReachSet
) -> bool:
    """Bound the reachable set after a step, and the set swept meanwhile. False if that fails."""
    as_state_set(old, system.dimension, workspace.hull.state.count, workspace.swept)
    store(workspace.step.start_extent, load(workspace.swept.extent))
    if system.model.is_map:
        is_bounded = _step_of_map(system, workspace, old, new)
    else:
        is_bounded = _step_of_flow(system, workspace, old, length, new)
    if is_bounded:
        _wrap(system, workspace.step.rounding, new)
        _keep_parameters(system, old, new)
    return is_bounded


@inlined
def _step_of_map(
    system: ConstrainedSystem, workspace: Workspace, old: ReachSet, new: ReachSet
) -> bool:
    """The image of the old set is its image under the Jacobian, plus the noise.

    The step's path must be zero, so a map never shares its `Step` with a flow.
    """
    size, metric, step = system.dimension, system.norms.metric, workspace.step
    if not enclose_field(system, workspace):
        return False
    inclusion.gather_noise(workspace.forms.units, metric, size, step, workspace.weights)
    store(new.center, load(step.velocity[0]))
    store(step.rounding, repeated(0.0))
    inclusion.carry_set(system.norms, size, step.jacobian, step.noise, old, step, new)
    return True


@inlined
def _step_of_flow(
    system: ConstrainedSystem, workspace: Workspace, old: ReachSet, length: float, new: ReachSet
) -> bool:
    """The five stages that this module begins with."""
    size, metric, has_pieces = system.dimension, system.norms.metric, len(system.model.maps) > 0
    step, swept = workspace.step, workspace.swept
    exponential, propagators = workspace.exponential, workspace.propagators
    step.length = length
    inclusion.surround_start(metric, size, old, step)
    heuristics.guess_path(size, old.trend, step)
    for guess in range(_GUESSES):
        heuristics.guess_box(has_pieces, size, exponential, step, swept.box)
        _sweep(old, step, swept)
        if not enclose_field(system, workspace):
            return False

        copy(step.jacobian, size, exponential.jacobian)
        if not scale_and_square(length, size, exponential, propagators):
            return False
        whole = propagators[exponential.squarings]
        inclusion.find_residuals(swept, step)
        inclusion.weigh_inputs(metric, size, whole, step)
        units = workspace.forms.units
        inclusion.gather_noise(units, step.input_metric, size, step, workspace.weights)
        inclusion.bound_deviations(metric, swept, exponential, propagators, step)
        inclusion.add_residuals(size, whole, old, step, new)

        # A tube's very first guess is that nothing moves, which would give loose bounds.
        is_informed = guess > 0 or old.trend.length > 0
        is_proved = is_informed and _keeps_assumptions(has_pieces, workspace)
        if is_proved:
            inclusion.bound_end_errors(metric, swept, exponential, propagators, step)
            inclusion.carry_set(
                system.norms, size, step.transition, step.noise_at_end, old, step, new
            )
            # `stays_clear` gets the proved box, which is smaller than the assumed one.
            store(swept.box, load(step.needed_box))
        # The corrected path serves the next try, or else the next step.
        heuristics.correct_path(size, guess == 0, exponential, propagators, old, step, new)
        if is_proved:
            heuristics.note_trend(size, old.trend, step, new.trend)
            return True
    return False


@subroutine
def as_state_set(reach_set: ReachSet, size: int, count: int, states: StateSet) -> None:
    """Make `states` just this reachable set, for a hull of `count` points."""
    states.dimension, states.count, states.is_swept = size, count, False
    transpose(reach_set.generators, size, states.generators)
    transpose(reach_set.generators, size, states.end_generators)
    store(states.origin, load(reach_set.center))
    store(states.shift, repeated(0.0))
    store(states.box, repeated(0.0))
    extent = half_widths(reach_set.ellipsoid, size)
    store(states.ellipsoid_widths, extent)
    for k in range(size):
        store(states.ellipsoid[k], load(reach_set.ellipsoid[k]))
        store(states.end_ellipsoid[k], load(reach_set.ellipsoid[k]))
        extent += abs(load(reach_set.generators[k]))
    store(states.extent, (1 + ROUNDOFF) * extent)


@subroutine
def _sweep(old: ReachSet, step: Step, swept: StateSet) -> None:
    """Let the set follow the chord of the reference path. Its box must hold all that leaves that.

    The chord is moved to the middle of the path's parabola, which then lies on both sides of it.
    """
    size, end_generators = swept.dimension, step.image
    swept.is_swept = True
    store(swept.origin, load(old.center) - load(step.path_quadratic))
    store(swept.shift, 2.0 * load(step.path_linear))
    multiply(step.guessed_transition, old.generators, size, end_generators)
    transpose(end_generators, size, swept.end_generators)
    transform(step.guessed_transition, old.ellipsoid, size, step.product, swept.end_ellipsoid)
    store(step.rounding, ROUNDOFF * abs_times(step.guessed_transition, step.start_extent, size))
    widen(swept.end_ellipsoid, step.rounding, size)
    widths = _either(half_widths(old.ellipsoid, size), half_widths(swept.end_ellipsoid, size))
    store(swept.ellipsoid_widths, widths)
    # `_keeps_assumptions` asks for one allowance for the origin's rounding, and for some room more.
    store(swept.box, abs(load(swept.box)) + 2 * ROUNDOFF * abs(load(swept.origin)))
    at_start, at_end = repeated(0.0), abs(load(swept.shift))
    for k in range(size):
        at_start += abs(load(old.generators[k]))
        at_end += abs(load(end_generators[k]))
    store(swept.extent, (1 + ROUNDOFF) * (_either(at_start, at_end) + widths + load(swept.box)))


@subroutine
def _either(first: Lanes, second: Lanes) -> Lanes:
    """A bound on both of two sizes, by max(a, b) = (a + b + |a - b|) / 2; NaN if either is."""
    return (0.5 + ROUNDOFF) * (first + second + abs(first - second))


@subroutine
def _keeps_assumptions(has_pieces: bool, workspace: Workspace) -> bool:
    """Whether z and the path's quadratic term keep to the box, and z to what the units assume."""
    swept, step = workspace.swept, workspace.step
    needed = (1 + ROUNDOFF) * (abs(load(step.path_quadratic)) + load(step.deviation_widths))
    store(step.needed_box, needed + ROUNDOFF * abs(load(swept.origin)))
    is_inside = True
    for i in range(swept.dimension):
        is_inside &= step.needed_box[i] < swept.box[i]
    if has_pieces or not is_inside:
        return is_inside
    units = workspace.forms.units
    return keeps_assumed_deviations(units, step.deviations, step.deviation_widths, swept.dimension)


@subroutine
def _wrap(system: ConstrainedSystem, rounding: Floats, reach_set: ReachSet) -> None:
    """Move a reachable set by whole turns, until its centre is in the domain's turn.

    The model repeats after the exact turn, from which a period differs by rounding alone.
    """
    for i, period in enumerate(system.periods):
        turns = np.rint((reach_set.center[i] - system.middle[i]) / period) if period else 0.0
        if turns:
            store(rounding, repeated(0.0))
            rounding[i] = ROUNDOFF * (abs(reach_set.center[i]) + abs(turns * period))
            reach_set.center[i] -= turns * period
            widen(reach_set.ellipsoid, rounding, system.dimension)
            widen(reach_set.layers[0], rounding, system.dimension)


@subroutine
def _keep_parameters(system: ConstrainedSystem, old: ReachSet, new: ReachSet) -> None:
    """Parameters start with no error and never move, but a sum of ellipsoids gives them one."""
    for i in range(system.moving, system.moving + system.parameters):
        new.center[i] = old.center[i]
        for k in range(system.dimension):
            new.generators[k, i] = old.generators[k, i]
        set_errors(i, NO_STATE, system.dimension, new)


@subroutine
def stays_clear(system: ConstrainedSystem, workspace: Workspace) -> bool:
    """Whether the set that the last step swept is inside the domain, and meets no unsafe cell."""
    swept = workspace.swept
    if not keeps_rows(system.domain.rows, swept, workspace.hull.points):
        return False
    return next_met(system.unsafe, 0, -1, swept, workspace.hull, workspace.part) < 0


@subroutine
def take_over(size: int, after_reset: ReachSet, reach_set: ReachSet) -> None:
    """Let a reachable set become its image under the law, and keep its trend."""
    heuristics.note_jump(size, after_reset, reach_set)
    store(reach_set.center, load(after_reset.center))
    copy(after_reset.generators, size, reach_set.generators)
    copy_errors(after_reset, size, reach_set)


@subroutine
def release(problem: ReachProblem, reach_set: ReachSet) -> None:
    """Let the pending values of a reachable set start to act. Nothing is rounded."""
    size, count = problem.system.dimension, problem.delayed
    for pending in range(size - count, size):
        acting = pending - count
        heuristics.note_move(
            acting, reach_set.center[pending] - reach_set.center[acting], reach_set
        )
        reach_set.center[acting] = reach_set.center[pending]
        for k in range(size):
            reach_set.generators[k, acting] = reach_set.generators[k, pending]
        set_errors(acting, pending, size, reach_set)


@subroutine
def phase_after(problem: ReachProblem, phase: float, length: float, reach_set: ReachSet) -> float:
    """The phase after a step, exactly; NaN if the step goes past the end of its part of the period.

    A phase counts the parts of the period that have passed. As the first ends, so does the delay,
    and the pending values of the new reachable set are released.
    """
    if not problem.is_sampled:
        return 0.0
    part = int(phase)
    phase += length / problem.step_lengths[part, 0]
    if phase == 1:
        release(problem, reach_set)
    if phase > part + 1:
        return np.nan
    return 0.0 if phase == len(problem.step_lengths) else phase
