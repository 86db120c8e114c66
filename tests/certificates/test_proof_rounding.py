"""Each bound of the tubes and of the cones by itself, against fractions or mpmath."""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
from rounding import bound, exact, filled, highest, is_in_ellipsoid, precise, rounded_down, zonotope
from systems import equations

from certificates import CellTree, PolynomialFunction
from certificates.checker.polytopes.branch_and_bound import inequalities
from certificates.checker.tubes import (
    LandingSet,
    Workspace,
    exponential,
    flowpipe,
    heuristics,
    inclusion,
    initial_set,
    landing,
    linearisation,
    polynomial_set,
    reach_problem,
)
from certificates.checker.tubes.step import Norms, ReachSet, Step
from pwageom import Cell, Field, PWAField
from pwageom.kernels.records import LANES, vectors
from pwageom.models.evaluation.compiled import ProgramBuilder, of_program, program_of, regions_of
from pwageom.rigorous.affine import enclosure, pieces, state_set
from pwageom.rigorous.affine.hull import Hull, fill_box

SIZE = 2
METRIC, NO_POINTS = np.eye(LANES), np.zeros((0, 0))
SQUARE = Cell.box([-9, -9], [9, 9])
AFFINE = np.array([[-0.7, 0.3, 0.1], [0.2, -1.1, 0.3]])
ONE_PIECE = PWAField.from_pieces([(np.zeros((0, 2)), [], AFFINE[:, :2], AFFINE[:, 2])], SQUARE)


def randomised(random, *arrays):
    """Fill the first entries of vectors and matrices, and return those exactly."""
    shapes = [[3 if length == 3 else SIZE for length in each.shape] for each in arrays]
    values = [random.normal(size=shape) for shape in shapes]
    for array, value in zip(arrays, values, strict=True):
        filled(array, value)
    return map(exact, values)


def workspace_for(field):
    tree = CellTree.bare(np.array(field.domain.bounds), 1.0, np.eye(SIZE), np.ones(SIZE))
    nowhere = LandingSet.of_polytope(field, np.array([[0.0, 0.0, -1.0]]))
    system = reach_problem(field, nowhere, (), tree).system
    return system, Workspace.of(system)


def propagated(jacobian, length):
    memory = exponential.Exponential.zeros()
    propagators = exponential.Propagator.array(exponential.MAX_SQUARINGS + 1)
    memory.scale[:SIZE] = memory.inverse_scale[:SIZE] = 1.0
    filled(memory.jacobian, jacobian.T)
    assert exponential.scale_and_square(length, SIZE, memory, propagators)
    return memory, propagators


def true_response(jacobian, length, inputs):
    """z at the end for inputs (3, n), as the exponential of a system that also makes 1, t and T."""
    system, rate = np.zeros((SIZE + 3, SIZE + 3), object), 2 / mpmath.mpf(length)
    system[:SIZE] = precise(np.hstack([jacobian, inputs.T]))
    system[SIZE + 1, SIZE], system[SIZE + 2, SIZE + 1] = rate, 4 * rate
    end = mpmath.expm(mpmath.matrix(system.tolist()) * length) * mpmath.matrix([0, 0, 1, -1, 1])
    return np.array([Fraction(mpmath.nstr(each, 50)) for each in end[:SIZE]])


@bound(exponential.scale_and_square)
def test_the_norm_of_the_shortest_interval(random):
    jacobian, length = random.normal(size=(SIZE, SIZE)), 9 * random.random()
    memory, (shortest, *_) = propagated(jacobian, length)
    assert memory.shortest_norm >= abs(exact(jacobian)).sum(1).max() * Fraction(shortest.length)


@bound(exponential._sum_series)
def test_the_response_of_a_stiff_or_a_still_system(random):
    speed, length = random.choice([0.0, 1.0, 300.0]), random.random()
    jacobian = speed * (random.normal(size=(SIZE, SIZE)) / 3 - np.eye(SIZE))
    inputs, noise = random.normal(size=(3, SIZE)), random.choice([0.0, 0.1]) * np.eye(SIZE)[0]
    (memory, propagators), out = propagated(jacobian, length), vectors(SIZE)
    memory.most_input, memory.most_state = abs(inputs).sum() + 0.1, 2 * abs(inputs).sum() * length
    shape = filled(vectors(SIZE), np.outer(noise, noise))
    exponential.carry_noise(shape, METRIC, SIZE, memory, propagators, out)
    responses = exact(propagators[memory.squarings].responses[:, :SIZE, :SIZE])
    found = sum(u @ columns for u, columns in zip(exact(inputs), responses, strict=True))
    truth = true_response(jacobian, length, inputs + np.outer([0, 0.999, 0], noise))
    assert is_in_ellipsoid(truth - found, out)


@bound(exponential.rounding_of)
def test_the_rounding_of_a_squaring(random):
    memory, (half, whole, *_) = propagated(np.zeros((SIZE, SIZE)), 1.0)
    transition, (constant, linear, quadratic) = randomised(random, half.transition, half.responses)
    exponential._bound_norm(SIZE, memory, half)
    exponential._square(half, SIZE, whole)
    z, (u0, u1, u2) = exact(random.uniform(-1, 1, SIZE)), exact(random.uniform(-1, 1, (3, SIZE)))
    memory.most_state = memory.most_input = 1.0
    truth = z
    for side in (-1, 1):
        truth = truth @ transition + (u0 + side * u1 / 2 - u2 / 4) @ constant
        truth = truth + (u1 / 2 + side * u2) @ linear + u2 / 4 @ quadratic
    matrices = exact([whole.transition, *whole.responses])[:, :SIZE, :SIZE]
    found = sum(u @ columns for u, columns in zip([z, u0, u1, u2], matrices, strict=True))
    assert abs(truth - found).max() <= exponential.rounding_of(half, memory)


@bound(exponential._over_shortest_interval)
def test_the_box_of_the_shortest_interval(random):
    memory, (shortest, *_) = propagated(np.zeros((SIZE, SIZE)), random.random())
    memory.series_error, memory.most_state, memory.most_input = random.random(3)
    exponential._over_shortest_interval(vectors(SIZE), METRIC, SIZE, memory, shortest)
    error, state, most_input = exact([memory.series_error, memory.most_state, memory.most_input])
    assert memory.box[0] >= error * (state + Fraction(shortest.length) * most_input)


def random_step(random):
    """A step along a random path, from a random zonotope; and a corner y of that."""
    old, step, swept = ReachSet.zeros(), Step.zeros(), state_set.StateSet.zeros()
    _, generators = randomised(random, old.center, old.generators)
    randomised(random, step.path_linear, step.path_quadratic, step.guessed_transition)
    flowpipe.as_state_set(old, SIZE, state_set.WHOLE_BOX, swept)
    step.start_extent, swept.box = swept.extent, 2 * abs(step.path_quadratic)
    step.length = random.random()
    flowpipe._sweep(old, step, swept)
    place = random.choice([-1, 1], SIZE)
    return old, step, swept, place, place @ generators


@bound(flowpipe.as_state_set)
def test_the_extent_of_a_reachable_set(random):
    reach_set, states = ReachSet.zeros(), state_set.StateSet.zeros()
    (generators,) = randomised(random, reach_set.generators)
    flowpipe.as_state_set(reach_set, SIZE, state_set.WHOLE_BOX, states)
    assert (states.extent[:SIZE] >= abs(generators).sum(axis=0)).all()


@bound(flowpipe._either)
def test_the_larger_of_two_sizes(random):
    first, second = random.random((2, LANES)) / 3
    assert (flowpipe._either(first, second) >= np.maximum(first, second)).all()


@bound(flowpipe._sweep)
def test_the_end_of_a_swept_set(random):
    _, step, swept, place, y = random_step(random)
    end = exact(swept.end_generators[:SIZE, :SIZE]) @ place
    truth = y @ exact(step.guessed_transition[:SIZE, :SIZE])
    assert is_in_ellipsoid(truth - end, swept.end_ellipsoid)
    assert (abs(truth + exact(swept.shift[:SIZE])) + swept.box[:SIZE] <= swept.extent[:SIZE]).all()


@bound(flowpipe._keeps_assumptions)
def test_the_box_that_a_step_needs(random):
    (old, step, swept, _, _), workspace = random_step(random), workspace_for(ONE_PIECE)[1]
    step.deviation_widths[:SIZE] = random.random(SIZE)
    flowpipe._keeps_assumptions(True, replace(workspace, step=step, swept=swept))
    center, origin, quadratic = exact([old.center, swept.origin, step.path_quadratic])
    needed = abs(center - quadratic - origin) + abs(quadratic) + exact(step.deviation_widths)
    assert (step.needed_box >= needed).all()


@bound(inclusion.find_residuals)
def test_the_residuals_of_a_path(random):
    _, step, swept, _, y = random_step(random)
    velocity, jacobian, change = randomised(
        random, step.velocity, step.jacobian, step.jacobian_change
    )
    inclusion.find_residuals(swept, step)
    t, rate = Fraction(random.uniform(-1, 1)), 2 / Fraction(step.length)
    in_time, motion = (
        [1, t, 2 * t * t - 1],
        (y @ exact(step.guessed_transition[:SIZE, :SIZE]) - y) / 2,
    )
    of_path = exact(step.path_linear[:SIZE]) + 4 * t * exact(step.path_quadratic[:SIZE]) + motion
    truth = in_time @ velocity + (y + (1 + t) * motion) @ (jacobian + t * change) - rate * of_path
    found = in_time @ (
        exact(step.residual[:, :SIZE]) + y @ exact(step.residual_slope[:, :SIZE, :SIZE])
    )
    assert (abs(truth - found) <= step.noise_box[:SIZE]).all()


@bound(inclusion.bound_end_errors, exponential.rounding_of)
def test_what_the_residuals_add(random):
    (old, step, swept, _, y), new = random_step(random), ReachSet.zeros()
    memory, propagators = propagated(random.normal(size=(SIZE, SIZE)), step.length)
    residual, slopes = randomised(random, step.residual, step.residual_slope)
    whole, memory.most_input = propagators[memory.squarings], abs(step.residual).sum()
    inclusion.add_residuals(SIZE, whole, old, step, new)
    inclusion.bound_end_errors(METRIC, swept, memory, propagators, step)
    truth = exact(old.center[:SIZE]) + 2 * exact(step.path_linear[:SIZE])
    truth += y @ exact(step.guessed_transition[:SIZE, :SIZE])
    for u, columns in zip(residual + y @ slopes, whole.responses, strict=True):
        truth += u @ exact(columns[:SIZE, :SIZE])
    found = exact(new.center[:SIZE]) + y @ exact(step.transition[:SIZE, :SIZE])
    assert (abs(truth - found) <= step.rounding[:SIZE]).all()


@bound(inclusion.carry_set)
def test_the_image_of_a_reachable_set(random):
    (old, step, _, place, y), new = random_step(random), ReachSet.zeros()
    (matrix,), step.rounding = randomised(random, step.transition), 0.0
    norms = Norms.zeros()
    norms.metric, norms.layer_count = np.eye(*norms.metric.shape), 1
    inclusion.carry_set(norms, SIZE, step.transition, step.noise, old, step, new)
    assert is_in_ellipsoid(y @ matrix - place @ exact(new.generators[:SIZE, :SIZE]), new.ellipsoid)


@bound(flowpipe._wrap)
def test_a_set_that_is_moved_by_whole_turns(random):
    system = replace(workspace_for(ONE_PIECE)[0], periods=np.array([2 * np.pi, 0.0]))
    reach_set, angle = ReachSet.zeros(), random.uniform(4, 400)
    reach_set.center[0] = angle
    flowpipe._wrap(system, np.zeros(LANES), reach_set)
    moved = mpmath.mpf(angle) - reach_set.center[0]
    error = moved - 2 * mpmath.pi * mpmath.nint(moved / (2 * mpmath.pi))
    assert error**2 <= reach_set.ellipsoid[0, 0]


@bound(linearisation._enclose_pieces, pieces.piece_at, pieces.enclose_pieces)
def test_a_piece_along_a_path(random):
    (_, step, swept, _, _), (system, workspace) = random_step(random), workspace_for(ONE_PIECE)
    workspace.hull.state.count = state_set.WHOLE_BOX
    assert linearisation.enclose_field(system, replace(workspace, step=step, swept=swept))
    for t in (-1, 0, 1):
        in_time = [1, t, 2 * t * t - 1]
        path = [1, 1 + t, in_time[2]] @ exact([swept.origin, step.path_linear, step.path_quadratic])
        truth = exact(AFFINE) @ [*path[:SIZE], 1]
        assert (
            abs(truth - in_time @ exact(step.velocity[:, :SIZE])) <= step.noise_box[:SIZE]
        ).all()


@bound(linearisation.enclose_field)
def test_a_large_disturbance(random):
    push = 1e9 * random.normal(size=SIZE)
    system, workspace = workspace_for(ONE_PIECE)
    (_, step, swept, _, _), workspace.hull.state.count = random_step(random), state_set.WHOLE_BOX
    filled(system.disturbance.middle, push)
    assert linearisation.enclose_field(system, replace(workspace, step=step, swept=swept))
    truth = exact(AFFINE) @ [*(exact(swept.origin) + exact(step.path_linear))[:SIZE], 1] + exact(
        push
    )
    assert (abs(truth - exact(step.velocity[0, :SIZE])) <= step.noise_box[:SIZE]).all()


@bound(initial_set.first_reach_set, initial_set._change_coordinates, heuristics.guess_frame)
def test_the_first_set_holds_its_cell(random):
    for size in (2, 9):
        box, first = np.sort(random.normal(size=(2, size)), axis=0), ReachSet.zeros()
        nodes = CellTree.bare(box, 1.0, np.eye(size), np.ones(size)).nodes()
        assert initial_set.first_reach_set(nodes, 0, 1, initial_set.CellMemory.of(size), first)
        reach = abs(exact(first.generators[:size, :size])).sum(axis=0)
        assert (abs(exact(box) - exact(first.center[:size])) <= reach).all()


@bound(initial_set._cut_box)
def test_a_box_that_is_cut(random):
    box, offset = initial_set.CellBox.zeros(), random.random()
    box.lower[:SIZE], box.upper[:SIZE], box.normal[:SIZE] = (
        -random.random(SIZE),
        1e9,
        random.random(SIZE),
    )
    initial_set._cut_box(SIZE, offset / 1e3, box)
    box.upper[:SIZE] = np.minimum(box.upper[:SIZE], 1e3)
    lower, normal = exact(box.lower[:SIZE]), exact(box.normal[:SIZE])
    furthest = lower + (Fraction(offset / 1e3) - normal @ lower) / normal
    assert (box.upper[:SIZE] >= np.minimum(furthest, 1e3)).all()


def far_set_and_row(random):
    """A set, and a row (a, b) that its highest point just fails to keep as a @ x < b."""
    states = zonotope(1e6 * random.normal(size=SIZE), np.diag(random.normal(size=SIZE)))
    direction = random.normal(size=SIZE)
    return states, np.append(direction, rounded_down(highest(states, direction)))


@bound(landing.keeps_rows)
def test_a_row_that_a_set_just_crosses(random):
    states, row = far_set_and_row(random)
    assert not landing.keeps_rows(row[None], states, NO_POINTS)


@bound(landing._sides_met)
def test_a_cut_that_a_set_just_crosses(random):
    states, row = far_set_and_row(random)
    assert landing._sides_met(-np.append(row, row[-1]), states, NO_POINTS) == (True, True)


@bound(landing._fill_bounding_box)
def test_the_box_around_a_far_set(random):
    (states, _), corners = far_set_and_row(random), np.zeros((2, SIZE))
    landing._fill_bounding_box(states, NO_POINTS, corners)
    assert all(corners[1] >= [highest(states, axis) for axis in np.eye(SIZE)])
    assert all(-corners[0] >= [highest(states, axis) for axis in -np.eye(SIZE)])


@bound(landing._largest_length)
def test_a_far_point_just_outside_a_thin_ellipsoid(random):
    row = random.normal(size=SIZE)
    point = 1e18 * np.array([row[1], -row[0]])
    memory = replace(landing.LandingMemory.of(SIZE, Hull.empty(1)), states=zonotope(point, [[0]]))
    length = landing._largest_length(row[None], np.zeros(SIZE), NO_POINTS, memory)
    assert length >= 1 or abs(exact(row) @ exact(point)) < 1


@bound(polynomial_set.highest_value)
def test_a_polynomial_at_a_far_point_of_a_thin_set(random):
    frame = random.normal(size=(SIZE, SIZE))
    frame[1] *= 1e-20
    point = 1e12 * np.array([frame[0, 1], -frame[0, 0]])
    square = PolynomialFunction([[2, 0]], [1.0], frame, np.zeros(SIZE), SQUARE)
    core = polynomial_set.PolynomialSet.of(equations("-x", "-y", domain=SQUARE), square)
    found = polynomial_set.highest_value(core, zonotope(point, [[0]]), NO_POINTS, 0.0, np.zeros(6))
    assert found >= (exact(frame[0]) @ exact(point)) ** 2


@bound(landing.misses_blocked_boxes)
def test_a_box_that_just_meets_a_blocked_one(random):
    corner, pitch, place = -random.random(1), random.random(1), random.integers(1, 99)
    blocked = (np.arange(101) > place).astype(np.int32)
    nowhere = LandingSet.of_polytope(ONE_PIECE, np.zeros((0, SIZE + 1)))
    grid = replace(nowhere, corner=corner, pitch=pitch, side=100, blocked=blocked)
    upper = np.array([-rounded_down(-(exact(corner) + int(place) * exact(pitch))[0])])
    assert not landing.misses_blocked_boxes(grid, corner, upper, np.zeros(2, np.intp))


FAR = Field.from_equations(["x", "y"], ["x*y/1e6 - x", "y"], Cell.box([0, 0], [2e6, 2e6]))


def cone_at(center, normal, rate):
    model = of_program(FAR, program_of(FAR.model, SIZE))
    no_neighbours, walls = (np.zeros(2, np.intp), np.zeros(0, np.intp)), regions_of(FAR, [])
    around = np.ones(SIZE), center, np.zeros(SIZE), 0.5, walls
    shell = inequalities.Shell(normal[None], np.array([rate]), *no_neighbours, *around)
    return model, shell, inequalities.Workspace.of(model, SIZE, 1, 16)


@bound(inequalities._inequality)
def test_the_inequality_of_a_cone(random):
    normal, rate = random.normal(size=SIZE), random.random()
    _, shell, workspace = cone_at(np.zeros(SIZE), normal, rate)
    value, slope = randomised(random, workspace.enclosure.value, workspace.enclosure.slope)
    constant, error = inequalities._inequality(False, shell, 0, 0, workspace)
    slopes = exact(normal) @ slope + Fraction(rate) * exact(normal) - exact(workspace.inequality)
    assert abs(exact(normal) @ value - Fraction(constant)) + abs(slopes).sum() <= error


@bound(inequalities._errors_along)
def test_the_errors_along_a_normal(random):
    normal = random.normal(size=SIZE)
    workspace = cone_at(np.zeros(SIZE), normal, 0.0)[2]
    workspace.forms.generators[:] = random.normal(size=workspace.forms.generators.shape)
    truth = abs(exact(normal) @ exact(workspace.forms.generators)).sum()
    assert inequalities._errors_along(normal, workspace, False) >= truth


@bound(
    inequalities.try_inequalities,
    inequalities._to_second_order,
    inequalities._inequality,
    enclosure._multiply,
    ProgramBuilder.program,
)
def test_a_cone_that_just_fails_far_from_zero(random):
    center, y = np.array([random.uniform(5e5, 1e6), 1e6]), np.array([0.5, -0.5 * random.random()])
    x0, x1 = exact(center) + exact(y)
    rate = -rounded_down((x0 * x1 / 10**6 - x0) / Fraction(y[0]))
    model, shell, workspace = cone_at(center, np.eye(SIZE)[0], rate)
    states, hull = zonotope(center, np.eye(SIZE)), workspace.pending[0]
    fill_box(hull, y, y)
    states.count, workspace = hull.state.count, replace(workspace, states=states)
    assert enclosure.enclose(
        model.program, states, hull.points, workspace.forms, workspace.enclosure
    )
    assert inequalities.try_inequalities(model, shell, 0, hull, workspace) != inequalities.PROVED


def test_every_function_with_an_allowance_has_a_trial():
    root = Path(__file__).parents[2]
    trials = "".join(path.read_text() for path in root.glob("tests/*/test_*_rounding.py"))
    tried = " ".join(re.findall(r"^@bound\((.*?)\)$", trials, re.MULTILINE | re.DOTALL))
    sources = [*root.glob("pwageom/**/*.py"), *root.glob("certificates/**/*.py")]
    with_allowance = [
        f"{path.stem}.{function.partition('(')[0]}"
        for path in sources
        for function in path.read_text("utf-8").split("\ndef ")[1:]
        if re.search(r"ROUNDOFF\b[^`]", function)
    ]
    assert len(with_allowance) > 40
    assert [name for name in with_allowance if not re.search(rf"\b{name}\b", tried)] == []
