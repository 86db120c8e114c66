"""Each bound of the affine enclosures by itself, against fractions or mpmath."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from rounding import (
    bound,
    exact,
    filled,
    highest,
    is_in_ellipsoid,
    is_semidefinite,
    precise,
    rounded_down,
    zonotope,
)

from pwageom import Cell, Field
from pwageom.kernels.records import LANES, vectors
from pwageom.models.evaluation.compiled import ProgramBuilder, of_pieces, program_of
from pwageom.rigorous.affine import (
    ellipsoid,
    enclosure,
    lines,
    parabolas,
    pieces,
    regions,
    second_order,
    state_set,
    time_varying,
)
from pwageom.rigorous.affine.hull import Hull
from pwageom.rigorous.affine.time_varying_forms import TimeVaryingForms, Unit
from pwageom.rigorous.functions import CODES, DEAD_ZONE, RELU, SECTOR

SIZE = 3
METRIC, NO_POINTS = np.eye(LANES), np.zeros((0, 0))
EVERYWHERE = Cell.box([-1e7] * 2, [1e7] * 2)
LINEAR = Field.from_equations(["x", "y"], ["0.1*x - 0.3*y + 0.7", "x/3 + y"], EVERYWHERE)
QUADRATIC = Field.from_equations(["x", "y"], ["x*y - x*(y + 0.1*x)", "(x - y)*y"], EVERYWHERE)
SMOOTH = Field.from_equations(["x", "y"], ["sin(x)*y", "x*y - tanh(x - y)"], EVERYWHERE)
TRUTH = {
    LINEAR: lambda x, y: [x / 10 - 3 * y / 10 + mpmath.mpf(7) / 10, x / 3 + y],
    QUADRATIC: lambda x, y: [-x * x / 10, (x - y) * y],
    SMOOTH: lambda x, y: [mpmath.sin(x) * y, x * y - mpmath.tanh(x - y)],
}


def flat_ellipsoid(random):
    """A segment, and its matrix, which floats hold exactly."""
    segment = random.integers(-(2**25), 2**25, SIZE) / 2**25
    return exact(segment), filled(vectors(SIZE), np.outer(segment, segment))


def without_hull():
    hull = Hull.empty(1)
    hull.state.count = state_set.WHOLE_BOX
    return hull


@bound(state_set.measure)
def test_the_extent_of_a_set(random):
    states = zonotope(np.zeros(SIZE), random.normal(size=(SIZE, SIZE)))
    filled(states.box, random.random(SIZE))
    state_set.measure(states)
    assert (exact(states.extent) >= abs(exact(states.generators)).sum(1) + exact(states.box)).all()


@bound(state_set.rough_range)
def test_the_range_on_a_swept_set(random):
    states = zonotope(np.zeros(SIZE), random.normal(size=(SIZE, SIZE)))
    states.is_swept = True
    filled(states.shift, random.normal(size=SIZE))
    states.extent += abs(states.shift)
    direction = filled(states.direction, random.normal(size=SIZE))[:SIZE]
    found, moved = state_set.rough_range(states), exact(states.direction) @ exact(states.shift)
    assert found.high >= highest(states, direction) + max(moved, 0)
    assert found.low <= -highest(states, direction) + min(moved, 0)


@bound(state_set.rough_range)
def test_the_range_across_a_flat_ellipsoid(random):
    states, (segment, shape) = zonotope(np.zeros(SIZE), np.zeros((1, 1))), flat_ellipsoid(random)
    filled(states.ellipsoid, shape)
    state_set.measure(states)
    across = np.cross(segment.astype(float), random.normal(size=SIZE)) + 1e-9
    filled(states.direction, across)
    assert state_set.rough_range(states).high >= abs(exact(across) @ segment)


@bound(state_set.longest_error)
def test_the_longest_error_across_a_flat_ellipsoid(random):
    states, (segment, shape) = zonotope(np.zeros(SIZE), np.zeros((1, 1))), flat_ellipsoid(random)
    filled(states.ellipsoid, shape)
    state_set.measure(states)
    across = np.cross(segment.astype(float), random.normal(size=(2, SIZE))) + 1e-5
    length = Fraction(state_set.longest_error(states, across))
    assert length**2 >= ((exact(across) @ segment) ** 2).sum()


@pytest.mark.parametrize("seed", range(5))
def test_the_longest_error_lies_between_the_spectral_and_the_frobenius_norm(seed):
    random, states = np.random.default_rng(seed), zonotope(np.zeros(12), np.zeros((1, 1)))
    axes, frame = random.normal(size=(12, 12)), random.normal(size=(9, 12))
    filled(states.ellipsoid, axes @ axes.T)
    state_set.measure(states)
    plain_length = state_set.longest_error(states, frame)
    assert np.linalg.norm(frame @ axes, 2) < plain_length < 0.85 * np.linalg.norm(frame @ axes)
    filled(states.box, np.eye(12)[3])
    longer = state_set.longest_error(states, frame)
    assert longer == pytest.approx(plain_length + np.linalg.norm(frame[:, 3]))


@bound(state_set.aim)
def test_the_room_below_a_row(random):
    states, row = zonotope(random.normal(size=SIZE), np.zeros((1, 1))), random.normal(size=SIZE + 1)
    assert state_set.aim(states, row) <= Fraction(row[-1]) - highest(states, row[:-1])


@bound(ellipsoid.half_widths)
def test_the_box_around_an_ellipsoid(random):
    shape = filled(vectors(SIZE), np.diag(random.random(SIZE)))
    assert (exact(ellipsoid.half_widths(shape, SIZE)[:SIZE]) ** 2 >= exact(np.diag(shape))).all()


@bound(ellipsoid.support)
def test_the_support_across_a_flat_ellipsoid(random):
    segment, shape = flat_ellipsoid(random)
    across = np.cross(segment.astype(float), random.normal(size=SIZE)) + 1e-9
    widths, direction = ellipsoid.half_widths(shape, SIZE), filled(np.zeros(LANES), across)
    assert ellipsoid.support(shape, widths, direction, SIZE) >= abs(exact(across) @ segment)


@bound(ellipsoid.end_sum)
def test_a_sum_of_segments(random):
    segments, out = filled(vectors(2), random.normal(size=(2, SIZE))), vectors(SIZE)
    weights = sum(ellipsoid.with_segment(each, METRIC, SIZE, out) for each in segments)
    ellipsoid.end_sum(weights, 2, SIZE, out)
    for signs in ([1, 1], [1, -1]):
        assert is_in_ellipsoid(signs @ exact(segments[:, :SIZE]), out)


@bound(ellipsoid.transform)
def test_the_image_of_a_flat_ellipsoid(random):
    (_, shape), out = flat_ellipsoid(random), vectors(SIZE)
    columns = filled(vectors(SIZE), random.normal(size=(SIZE, SIZE)))
    ellipsoid.transform(columns, shape, SIZE, vectors(SIZE), out)
    matrix = exact(columns[:, :SIZE].T)
    assert is_semidefinite(exact(out[:, :SIZE]) - matrix @ exact(shape[:, :SIZE]) @ matrix.T)


@bound(ellipsoid.widen)
def test_a_flat_ellipsoid_widened_by_a_box(random):
    (segment, shape), box = flat_ellipsoid(random), random.choice([1e-30, 1e-3]) * np.ones(LANES)
    ellipsoid.widen(shape, box, SIZE)
    assert is_in_ellipsoid(segment + exact(box[:SIZE] * random.choice([-1, 1], SIZE)), shape)


def assert_line_holds(line, function, arguments):
    slope, offset, error = precise(line)
    assert all(abs(function(u) - slope * u - offset) <= error for u in precise(arguments))


@bound(lines._centred)
def test_the_line_of_a_relu(random):
    low, high = -random.random(), random.random()
    assert_line_holds(lines.line_for(RELU, 0, 0, low, high), lambda u: max(u, 0), [low, 0, high])


@bound(lines.line_for)
def test_the_line_of_a_sector(random):
    gain, radius, high = random.random(3)
    line, steepest = lines.line_for(SECTOR, gain, radius, 0.0, high), precise([gain, radius]).sum()
    assert_line_holds(line, lambda u: steepest * u, [high])


@bound(lines._dead_zone_line, lines._centred)
def test_the_line_of_a_dead_zone(random):
    low, high = -random.random(), 3 * random.random()
    line, places = lines.line_for(DEAD_ZONE, 0, 0, low, high), [low, 0, min(1, high), high]
    assert_line_holds(line, lambda u: u - min(max(u, 0), 1), places)


@bound(lines._smooth_line, lines._centred)
def test_the_line_of_a_sine_far_from_zero(random):
    low = random.uniform(1e6, 2e6)
    high = low + random.choice([1e-7, 1.0])
    line = lines.line_for(CODES["sin"], 0.0, 0.0, low, high)
    assert_line_holds(line, mpmath.sin, np.linspace(low, high, 9))


def assert_parabola_holds(name, function, middle, reach, motion):
    found = parabolas.parabola_for(CODES[name], 0.0, middle, reach, motion)
    value, slope, quadratic, error = precise(found)
    for d in precise(np.linspace(-reach, reach, 9)):
        assert abs(function(middle + d) - value - slope * d - quadratic * d * d) <= error


@bound(parabolas.parabola_for)
def test_a_parabola_holds_to_the_exact_ends_of_its_interval(random):
    middle, reach = random.uniform(1e6, 2e6), random.random()
    assert_parabola_holds("sin", mpmath.sin, middle, 1e-7 * reach, 0.0 if reach < 0.5 else 1e-8)
    assert_parabola_holds("sin", mpmath.sin, middle, reach, reach / 2)
    assert_parabola_holds("dead_zone", lambda u: u - 1, 1e11 * middle, reach, 0.0)


@bound(parabolas._fitted)
def test_what_a_parabola_leaves_of_exact_values(random):
    nodes, slope = np.sort(random.normal(size=5)), random.normal()
    samples = parabolas._Samples(tuple(nodes), ((0.0, 0.0),) * 5, ((0.0, 0.0),) * 4)
    value, _, _, error = exact(parabolas._fitted(samples, slope, 0.0))
    assert all(abs(value + Fraction(slope) * d) <= error for d in exact(nodes) - Fraction(nodes[2]))


def far_or_wide(random):
    """A speck far from zero, where rounding decides; or a wide set, where the errors do."""
    distance, width = (1e5, 1e-12) if random.random() < 0.6 else (1.0, 0.3)
    return zonotope(distance * random.normal(size=2), width * random.normal(size=(2, 2)))


def enclosed(field, states):
    program, found = program_of(field.model, 2), enclosure.Enclosure.zeros()
    forms = enclosure.AffineForms.of(program, 2)
    assert enclosure.enclose(program, states, NO_POINTS, forms, found)
    return program, forms, found


def gaps(field, states, found, random):
    """For some corners and inner points: y, and f less the enclosure's affine function."""
    for place in np.vstack([random.choice([-1, 1], (3, 2)), random.uniform(-1, 1, (2, 2))]):
        y = precise(states.generators[:2, :2]) @ precise(place)
        truth = np.array(TRUTH[field](*(precise(states.origin[:2]) + y)))
        yield y, truth - precise(found.value[:2]) - precise(found.slope[:2, :2]) @ y


def assert_enclosure_holds(field, random):
    states = far_or_wide(random)
    _, forms, found = enclosed(field, states)
    for _, gap in gaps(field, states, found, random):
        assert (abs(gap) <= found.box[:2] + abs(precise(forms.generators)).sum(axis=1)).all()


@bound(ProgramBuilder.program)
def test_the_enclosure_of_a_linear_program(random):
    assert_enclosure_holds(LINEAR, random)


@bound(ProgramBuilder.program, enclosure._multiply)
def test_the_enclosure_of_products_and_smooth_terms(random):
    assert_enclosure_holds(QUADRATIC, random)
    assert_enclosure_holds(SMOOTH, random)


@bound(second_order._fit_parallelepiped)
def test_the_parallelepiped_around_a_set(random):
    states, around = zonotope(np.zeros(2), np.eye(2)), second_order.Parallelepiped.zeros()
    frame = filled(around.frame, random.normal(size=(2, 2)))[:2, :2]
    axes = filled(around.axes, np.linalg.inv(frame))[:2, :2]
    second_order._fit_parallelepiped(states, NO_POINTS, around)
    assert (
        abs(np.eye(2, dtype=int) - exact(axes) @ exact(frame)).sum(1) <= around.residuals[:2]
    ).all()


@bound(
    second_order.model_errors,
    second_order._write_factor,
    second_order._error_parabola,
    second_order._keep_if_tighter,
    second_order.second_order_error,
    enclosure._multiply,
    ProgramBuilder.program,
)
def test_the_second_order_bound(random):
    for field in (QUADRATIC, SMOOTH):
        states, direction = far_or_wide(random), random.normal(size=2)
        program, forms, found = enclosed(field, states)
        memory = second_order.SecondOrder.of(program, 2)
        filled(memory.parallelepiped.axes, states.generators[:2, :2])
        filled(memory.parallelepiped.frame, np.linalg.inv(states.generators[:2, :2]))
        second_order.model_errors(program, states, NO_POINTS, forms, memory)
        error = second_order.second_order_error(program, states, forms, found, memory, direction)
        remainders = [each.remainder for each in memory.errors]
        error += abs(direction) @ found.box[:2] + abs(direction @ forms.generators) @ remainders
        for y, gap in gaps(field, states, found, random):
            assert abs(precise(direction) @ gap - precise(memory.correction) @ [*y, 1]) <= error


def assert_holds_along_path(field, random):
    states, program = far_or_wide(random), program_of(field.model, 2)
    width, forms = abs(states.generators).max(), TimeVaryingForms.of(program)
    states.is_swept = True
    filled(states.shift, 3 * width * random.normal(size=2))
    filled(states.end_generators, width * random.normal(size=(2, 2)))
    quadratic = filled(np.zeros(LANES), width * random.normal(size=2) / 5)
    states.box[:] = 2 * abs(quadratic)
    states.extent += abs(states.shift) + abs(states.end_generators).sum(axis=1) + states.box
    deviations = vectors(2)
    assert time_varying.enclose_along_path(program, states, NO_POINTS, quadratic, deviations, forms)
    zonotope_widths = sum(abs(precise(unit.generator[:2])) for unit in forms.units)
    for t in precise([-1, 1, *random.uniform(-1, 1, 2)]):
        start, end = (precise(each[:2, :2]) for each in (states.generators, states.end_generators))
        y, T = ((1 - t) * start + (1 + t) * end) @ random.choice([-1, 1], 2) / 2, 2 * t * t - 1
        path = precise([states.origin, states.shift, quadratic])[:, :2].T @ [1, (1 + t) / 2, T]
        for i, truth in enumerate(TRUTH[field](*(path + y))):
            form = forms.units[program.stages[-1].first_unit + i].output
            value = precise([form.constant, form.linear, form.quadratic]) @ [1, t, T]
            value += (precise(form.slope[:2]) + precise(form.slope_change[:2]) * t) @ y
            assert abs(truth - value) <= zonotope_widths[i] + program.roundoff * form.magnitude


@bound(ProgramBuilder.program)
def test_the_enclosure_along_a_path(random):
    for field in TRUTH:
        assert_holds_along_path(field, random)


def random_unit(random):
    unit = Unit.zeros()
    unit.argument.linear, unit.spread, unit.remainder = random.random(3)
    return unit, exact([unit.argument.linear, unit.spread, unit.remainder])


@bound(time_varying._reach)
def test_the_reach_of_an_argument(random):
    unit, terms = random_unit(random)
    assert time_varying._reach(unit) >= terms.sum()


@bound(time_varying._add_product)
def test_the_error_of_a_product(random):
    (unit, (a, _, p)), (other, (b, _, q)) = random_unit(random), random_unit(random)
    least, most = -random.random(), random.random()
    time_varying._add_product(1.0, least, most, 0.0, unit, other)
    assert unit.error >= (Fraction(most) - Fraction(least)) / 2 + b * p + a * q


@bound(time_varying.keeps_assumed_deviations, ellipsoid.support)
def test_an_assumed_deviation_that_is_just_too_small(random):
    (segment, shape), units = flat_ellipsoid(random), Unit.array(SIZE + 1)
    slope = filled(units[SIZE].argument.slope, random.normal(size=SIZE))[:SIZE]
    units[SIZE].assumed_deviation = rounded_down(abs(exact(slope) @ segment))
    widths = ellipsoid.half_widths(shape, SIZE)
    assert not time_varying.keeps_assumed_deviations(units, shape, widths, SIZE)


@bound(pieces.piece_at)
def test_the_value_of_a_piece(random):
    states, found = zonotope(random.normal(size=2), np.eye(2)), enclosure.Enclosure.zeros()
    affine = random.normal(size=(2, 3))
    pieces.piece_at(affine, states, found)
    truth = exact(affine) @ exact([*states.origin[:2], 1.0])
    assert (abs(truth - exact(found.value[:2])) <= found.box[:2]).all()


@bound(pieces.enclose_pieces, pieces.piece_at)
def test_the_jump_between_two_pieces(random):
    states, found = zonotope(random.normal(size=2), np.zeros((2, 2))), enclosure.Enclosure.zeros()
    boxes = np.tile([[-9.0], [9.0]], (2, 1, 2))
    both = regions.Regions(np.zeros((0, 3)), np.zeros(3, np.intp), boxes)
    model = of_pieces(LINEAR, both, random.normal(size=(2, 2, 3)))
    assert pieces.enclose_pieces(model, states, without_hull(), without_hull(), found)
    truth = exact(model.maps) @ exact([*states.origin[:2], 1.0])
    assert (abs(truth - exact(found.value[:2])) <= found.box[:2]).all()


@bound(regions._upper_room, state_set.aim)
def test_a_region_that_a_set_just_meets_by_a_row(random):
    states = zonotope(1e6 * random.normal(size=SIZE), random.normal(size=(SIZE, SIZE)))
    direction, everywhere = random.normal(size=SIZE), np.tile([[-1e9], [1e9]], (1, 1, SIZE))
    row = -np.append(direction, rounded_down(highest(states, direction)))
    region = regions.Regions(row[None], np.array([0, 1]), everywhere)
    assert regions.next_met(region, 0, -1, states, without_hull(), without_hull()) == 0


@bound(regions.next_met, state_set.measure)
def test_a_region_that_a_set_just_meets_by_its_box(random):
    states = zonotope(random.normal(size=SIZE), random.normal(size=(SIZE, SIZE)))
    state_set.measure(states)
    corner = [rounded_down(highest(states, axis)) for axis in np.eye(SIZE)]
    box = np.array([[corner, [99.0] * SIZE]])
    region = regions.Regions(np.zeros((0, SIZE + 1)), np.zeros(2, np.intp), box)
    assert regions.next_met(region, 0, -1, states, without_hull(), without_hull()) == 0
