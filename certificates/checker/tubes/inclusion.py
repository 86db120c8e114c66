"""One step of a flow or a map, once its field has been enclosed.

Lemma. A flow's solution is guessed to follow a path, and strays from it by z. On the path the field
is known up to a noise, so dz/dt = A0 z + residuals + noise, where the residuals are quadratic in
time, and linear in the solution's place in the section. `doubling` solves that for the step's end.

For the times before the end, the residuals count as noise too. What a noise can reach from zero
only grows with time, so one ellipsoid holds z for the whole step.
"""

import numpy as np

from certificates.checker.tubes.doubling import carry_noise, rounding_of, vector_norm
from pwageom.arrays import Floats
from pwageom.kernels.lanes import MATRIX, VECTOR, load, record_type, several, store, zeros
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine import ellipsoid
from pwageom.rigorous.affine.columns import IDENTITY, multiply, size_times, times, transpose
from pwageom.rigorous.affine.zone import ROUNDOFF, Struct

STEP = record_type(
    "length",
    "guessed_share",  # About how much of the stray a better guess would remove
    # The guess: the centre moves by (1 + t) travel + (T - 1) bow, and the section about it moves
    # evenly to its image under a matrix.
    travel=VECTOR,
    bow=VECTOR,
    guess=MATRIX,
    end_edges=MATRIX,
    first_extent=VECTOR,  # Of the old section about its centre
    section=MATRIX,  # An ellipsoid around it
    guessed_stray=MATRIX,
    # The field, as in `moving`. A map has only the first of each.
    values=several(3, VECTOR),
    slopes=several(2, MATRIX),
    box=VECTOR,  # With the defects' effects, this bounds the noise
    # What follows. Matrices are held by columns.
    center_residuals=several(3, VECTOR),
    section_residuals=several(3, MATRIX),
    response_rows=MATRIX,
    input_metric=MATRIX,  # Weighs a velocity by how far it moves a solution in this step
    noise=MATRIX,
    inputs=MATRIX,  # The noise and all residuals
    stray=MATRIX,
    stray_widths=VECTOR,
    needed_box=VECTOR,  # Around the chord of the path
    noise_at_end=MATRIX,
    transition=MATRIX,  # Of the old section
    end_error=VECTOR,
    image=MATRIX,  # Room for one ellipsoid on its way into a sum
    scratch=MATRIX,
)
"""The quantities of a step from a reachable set. docs/tubes.md derives them."""


@subroutine
def gather_noise(errors: Floats, metric: Floats, size: int, step: Struct, weights: Floats) -> None:
    """The ellipsoid around the box and the defects' effects. Each of those has its weight noted."""
    total = ellipsoid.start_sum(step.box, metric, size, step.noise)
    for unit in range(size, len(errors)):
        is_zero = True
        for i in range(size):
            is_zero &= errors[unit, i] == 0
        weights[unit] = (
            0.0 if is_zero else ellipsoid.with_segment(errors[unit], metric, size, step.noise)
        )
        total += weights[unit]
    ellipsoid.end_sum(total, len(errors), size, step.noise)


@subroutine
def step_of_map(metric: Floats, size: int, old: Struct, step: Struct, new: Struct) -> None:
    """The image of a reachable set."""
    store(new.center, load(step.values[0]))
    store(step.end_error, zeros())
    _carry_section(metric, size, step.slopes[0], step.noise, old, step, new)


@subroutine
def find_residuals(zone: Struct, step: Struct) -> None:
    """The field less the path's own velocity. Their rounding joins the noise's box."""
    size, rate, slope, drift = zone.dimension, 2 / step.length, step.slopes[0], step.slopes[1]
    values, centers, sections = step.values, step.center_residuals, step.section_residuals
    store(centers[0], load(values[0]) - rate * load(step.travel))
    store(centers[1], load(values[1]) - 4 * rate * load(step.bow))
    store(centers[2], load(values[2]))
    change, sizes = step.scratch[0], step.image[0]
    for k in range(size):
        # The section's matrix is I + (1 + t) change, and t^2 is (1 + T) / 2.
        store(change, 0.5 * (load(step.guess[k]) - load(IDENTITY[k])))
        sloped, drifted = times(slope, change, size), times(drift, change, size)
        store(sections[0, k], load(slope[k]) + sloped + 0.5 * drifted - rate * load(change))
        store(sections[1, k], load(drift[k]) + sloped + drifted)
        store(sections[2, k], 0.5 * drifted)
    store(sizes, load(zone.extent) + size_times(step.guess, step.first_extent, size))
    terms = size_times(slope, sizes, size) + size_times(drift, sizes, size) + 4 * rate * load(sizes)
    terms += abs(load(values[0])) + abs(load(values[1]))
    store(step.box, load(step.box) + 4 * ROUNDOFF * terms)


@subroutine
def weigh_inputs(metric: Floats, size: int, whole: Struct, step: Struct) -> None:
    """Choose `input_metric`. Any choice gives true bounds."""
    transpose(whole.responses[0], size, step.response_rows)
    ellipsoid.transform(step.response_rows, metric, size, step.scratch, step.input_metric)


@subroutine
def surround_section(metric: Floats, size: int, old: Struct, step: Struct) -> None:
    """An ellipsoid around a reachable set, about its centre."""
    for k in range(size):
        store(step.section[k], zeros())
    total = ellipsoid.with_ellipsoid(old.ellipsoid, metric, size, step.section)
    for k in range(size):
        total += ellipsoid.with_segment(old.edges[k], metric, size, step.section)
    ellipsoid.end_sum(total, size + 1, size, step.section)


@subroutine
def bound_stray(
    metric: Floats, zone: Struct, doubling: Struct, spans: np.ndarray, step: Struct
) -> None:
    """The ellipsoid of z, as long as solutions have kept to all that was assumed of it."""
    size, weighing, inputs = zone.dimension, step.input_metric, step.inputs
    for k in range(size):
        store(inputs[k], zeros())
    total = 0.0
    for order in range(3):
        total += ellipsoid.with_segment(step.center_residuals[order], weighing, size, inputs)
        ellipsoid.transform(
            step.section_residuals[order], step.section, size, step.scratch, step.image
        )
        total += ellipsoid.with_ellipsoid(step.image, weighing, size, inputs)
        step.guessed_share = step.guessed_share if order else total
    total += ellipsoid.with_ellipsoid(step.noise, weighing, size, inputs)
    ellipsoid.end_sum(total, 7, size, inputs)
    step.guessed_share /= total
    store(step.stray_widths, ellipsoid.half_widths(inputs, size))
    doubling.most_input = vector_norm(step.stray_widths, doubling)
    doubling.most_state = vector_norm(zone.box, doubling)
    carry_noise(inputs, metric, size, doubling, spans, step.stray)
    store(step.stray_widths, ellipsoid.half_widths(step.stray, size))


@subroutine
def correct_guess(size: int, whole: Struct, old: Struct, step: Struct, new: Struct) -> None:
    """The new centre and the transition: those of the guess, and what the residuals add."""
    center = zeros()
    for order in range(3):
        center += times(whole.responses[order], step.center_residuals[order], size)
    store(new.center, load(old.center) + (2.0 * load(step.travel) + center))
    for k in range(size):
        column = zeros()
        for order in range(3):
            column += times(whole.responses[order], step.section_residuals[order, k], size)
        store(step.transition[k], load(step.guess[k]) + column)


@subroutine
def step_of_flow(
    metric: Floats,
    zone: Struct,
    old: Struct,
    doubling: Struct,
    spans: np.ndarray,
    step: Struct,
    new: Struct,
) -> None:
    """The new section, with the noise and the rounding of `correct_guess` in its ellipsoid."""
    size, whole, speeds = zone.dimension, spans[int(doubling.count)], zeros()
    for order in range(3):
        speeds += size_times(step.section_residuals[order], step.first_extent, size)
    store(step.end_error, speeds)
    moves = whole.size * whole.length * vector_norm(step.end_error, doubling)
    rounding = (rounding_of(whole, doubling) + ROUNDOFF * moves) * load(doubling.scale)
    store(step.end_error, rounding + ROUNDOFF * (abs(load(zone.origin)) + load(zone.extent)))
    carry_noise(step.noise, metric, size, doubling, spans, step.noise_at_end)
    _carry_section(metric, size, step.transition, step.noise_at_end, old, step, new)


@subroutine
def _carry_section(
    metric: Floats, size: int, matrix: Floats, noise: Floats, old: Struct, step: Struct, new: Struct
) -> None:
    """The old section's image under a matrix, plus a noise and the step's `end_error`."""
    multiply(matrix, old.edges, size, new.edges)
    rounding = ROUNDOFF * size_times(matrix, step.first_extent, size)
    store(step.end_error, load(step.end_error) + rounding)
    ellipsoid.transform(matrix, old.ellipsoid, size, step.scratch, step.image)
    total = ellipsoid.start_sum(step.end_error, metric, size, new.ellipsoid)
    total += ellipsoid.with_ellipsoid(step.image, metric, size, new.ellipsoid)
    total += ellipsoid.with_ellipsoid(noise, metric, size, new.ellipsoid)
    ellipsoid.end_sum(total, size + 2, size, new.ellipsoid)
