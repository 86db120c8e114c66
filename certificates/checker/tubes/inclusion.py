"""The linear differential inclusion of one step, once the field has been enclosed.

Lemma. In the terms of `step`, the deviation from the reference path solves

    dz/dt = jacobian z + residual(t) + residual_slope(t) y + a noise, from z = 0.

The residuals are what the field differs by from the path's own velocity. They are quadratic in
time, so `exponential` gives their effect at the step's end as an affine function of y. That
corrects the centre and the transition, and only the noise adds to the set's ellipsoid.

For the times before the end, the residuals count as noise too. What a noise can reach from zero
only grows with time, so one ellipsoid holds z for the whole step.
"""

from collections.abc import Sequence

from certificates.checker.tubes.exponential import (
    Exponential,
    Propagator,
    carry_noise,
    rounding_of,
    vector_norm,
)
from certificates.checker.tubes.layers import carry_errors
from certificates.checker.tubes.step import Norms, ReachSet, Step
from pwageom.arrays import Floats
from pwageom.kernels.lanes import load, repeated, store
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.rigorous.affine import ellipsoid
from pwageom.rigorous.affine.columns import IDENTITY, abs_times, clear, multiply, times, transpose
from pwageom.rigorous.affine.rounding import ROUNDOFF
from pwageom.rigorous.affine.state_set import StateSet
from pwageom.rigorous.affine.time_varying_forms import Unit

_INPUT_TERMS = 7
"""The three coefficients of each of two residuals, and the noise."""


@subroutine
def surround_start(metric: Floats, size: int, old: ReachSet, step: Step) -> None:
    """Fill in `start_ellipsoid`: the old ellipsoid plus a segment for each generator."""
    clear(size, step.start_ellipsoid)
    weights = ellipsoid.with_ellipsoid(old.ellipsoid, metric, size, step.start_ellipsoid)
    for k in range(size):
        weights += ellipsoid.with_segment(old.generators[k], metric, size, step.start_ellipsoid)
    ellipsoid.end_sum(weights, size + 1, size, step.start_ellipsoid)


@subroutine
def find_residuals(swept: StateSet, step: Step) -> None:
    """Subtract the path's own velocity from the field. The rounding of that joins the noise."""
    size, rate = swept.dimension, 2 / step.length
    velocity, jacobian, change = step.velocity, step.jacobian, step.jacobian_change
    # The time t runs at `rate`, and the derivative of T by t is 4 t.
    store(step.residual[0], load(velocity[0]) - rate * load(step.path_linear))
    store(step.residual[1], load(velocity[1]) - 4 * rate * load(step.path_quadratic))
    store(step.residual[2], load(velocity[2]))
    for k in range(size):
        # y(t) is (I + (1 + t) motion) y, and t^2 is (1 + T) / 2.
        motion = step.operand
        store(motion, 0.5 * (load(step.guessed_transition[k]) - load(IDENTITY[k])))
        moved, changed = times(jacobian, motion, size), times(change, motion, size)
        constant = load(jacobian[k]) + moved + 0.5 * changed - rate * load(motion)
        store(step.residual_slope[0, k], constant)
        store(step.residual_slope[1, k], load(change[k]) + moved + changed)
        store(step.residual_slope[2, k], 0.5 * changed)
    # These sizes bound y, twice its motion, and each coefficient of the path.
    sizes = step.operand
    store(sizes, load(swept.extent) + abs_times(step.guessed_transition, step.start_extent, size))
    terms = (
        abs_times(jacobian, sizes, size) + abs_times(change, sizes, size) + 4 * rate * load(sizes)
    )
    terms += abs(load(velocity[0])) + abs(load(velocity[1]))
    # A term's weights in the coefficients add up to two, and it is rounded in and after `motion`.
    store(step.noise_box, load(step.noise_box) + 2 * 2 * ROUNDOFF * terms)


@subroutine
def weigh_inputs(metric: Floats, size: int, whole: Propagator, step: Step) -> None:
    """Choose `input_metric`. Any choice gives true bounds."""
    transpose(whole.responses[0], size, step.image)
    ellipsoid.transform(step.image, metric, size, step.product, step.input_metric)


@subroutine
def gather_noise(
    units: Sequence[Unit], metric: Floats, size: int, step: Step, weights: Floats
) -> None:
    """Fill in the ellipsoid `noise`, and note the weight that each unit's generator has in it."""
    total = ellipsoid.start_sum(step.noise_box, metric, size, step.noise)
    for number in range(size, len(units)):
        generator, is_zero = units[number].generator, True
        for i in range(size):
            is_zero &= generator[i] == 0
        weights[number] = (
            0.0 if is_zero else ellipsoid.with_segment(generator, metric, size, step.noise)
        )
        total += weights[number]
    ellipsoid.end_sum(total, len(units), size, step.noise)


@inlined
def bound_deviations(
    metric: Floats,
    swept: StateSet,
    exponential: Exponential,
    propagators: Sequence[Propagator],
    step: Step,
) -> None:
    """Fill in the ellipsoid of z. It holds as long as z keeps to all that was assumed of it."""
    size = swept.dimension
    _gather_inputs(size, step)
    exponential.most_input = vector_norm(ellipsoid.half_widths(step.inputs, size), exponential)
    exponential.most_state = vector_norm(load(swept.box), exponential)
    carry_noise(step.inputs, metric, size, exponential, propagators, step.deviations)
    store(step.deviation_widths, ellipsoid.half_widths(step.deviations, size))


@subroutine
def _gather_inputs(size: int, step: Step) -> None:
    """Fill in the ellipsoid `inputs`. Each of 1, t and T lies between -1 and 1."""
    metric, inputs, total = step.input_metric, step.inputs, 0.0
    clear(size, inputs)
    for order in range(3):
        total += ellipsoid.with_segment(step.residual[order], metric, size, inputs)
        slope = step.residual_slope[order]
        ellipsoid.transform(slope, step.start_ellipsoid, size, step.product, step.image)
        total += ellipsoid.with_ellipsoid(step.image, metric, size, inputs)
        if order == 0:
            step.avoidable_share = total
    total += ellipsoid.with_ellipsoid(step.noise, metric, size, inputs)
    ellipsoid.end_sum(total, _INPUT_TERMS, size, inputs)
    step.avoidable_share /= total


@subroutine
def add_residuals(size: int, whole: Propagator, old: ReachSet, step: Step, new: ReachSet) -> None:
    """Fill in the new centre and the transition: those of the path, plus what the residuals add."""
    deviation = repeated(0.0)
    for order in range(3):
        deviation += times(whole.responses[order], step.residual[order], size)
    store(new.center, load(old.center) + (2.0 * load(step.path_linear) + deviation))
    for k in range(size):
        column = repeated(0.0)
        for order in range(3):
            column += times(whole.responses[order], step.residual_slope[order, k], size)
        store(step.transition[k], load(step.guessed_transition[k]) + column)


@inlined
def bound_end_errors(
    metric: Floats,
    swept: StateSet,
    exponential: Exponential,
    propagators: Sequence[Propagator],
    step: Step,
) -> None:
    """Fill in `noise_at_end`, and the `rounding` of `add_residuals`."""
    size, whole, speeds = swept.dimension, propagators[exponential.squarings], repeated(0.0)
    for order in range(3):
        speeds += abs_times(step.residual_slope[order], step.start_extent, size)
    # The three terms are for the residual, for its slope, and for the sums with the path.
    of_slopes = ROUNDOFF * (whole.norm * whole.length * vector_norm(speeds, exponential))
    of_residuals = (rounding_of(whole, exponential) + of_slopes) * load(exponential.scale)
    store(step.rounding, of_residuals + ROUNDOFF * (abs(load(swept.origin)) + load(swept.extent)))
    carry_noise(step.noise, metric, size, exponential, propagators, step.noise_at_end)


@subroutine
def carry_set(
    norms: Norms,
    size: int,
    matrix: Floats,
    noise: Floats,
    old: ReachSet,
    step: Step,
    new: ReachSet,
) -> None:
    """About its centre, the new set is the old under a matrix, plus a noise and the `rounding`."""
    multiply(matrix, old.generators, size, new.generators)
    of_generators = ROUNDOFF * abs_times(matrix, step.start_extent, size)
    store(step.rounding, load(step.rounding) + of_generators)
    carry_errors(norms, size, matrix, noise, old, step, new)
