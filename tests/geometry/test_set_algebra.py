import logging

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from systems import cube, random_network

from pwageom import (
    Cell,
    GeometryError,
    InputError,
    Network,
    Partition,
    PWAField,
    PWAFunction,
    ReLUNetwork,
    from_polytope,
    to_polytope,
    to_shapely,
)

A, B = Cell.box([0, 0], [2, 2]), Cell.box([1, 1], [3, 3])
SEEDS = st.integers(0, 10**6)


def clouds(seed, size, count):
    """Hulls of random points. Half of them lie on a lattice, so that faces coincide."""
    random, cells = np.random.default_rng(seed), []
    while len(cells) < count:
        points = random.normal(size=(size + 3, size)) + random.normal(size=size) / 2
        points = np.round(points) if seed % 2 else points
        if np.linalg.matrix_rank(points - points[0]) == size:
            cells.append(Cell.from_vertices(points))
    return cells


def inside_any(cells, points):
    return np.any([cell.contains(points) for cell in cells], axis=0)


def test_two_squares():
    volumes = [each.volume for each in (A | B, A - B, A & B, A - A)]
    assert volumes == pytest.approx([7, 3, 1, 0])
    assert (A | B).contains([[2.5, 2.5], [2.5, 0.5]]).tolist() == [True, False]
    assert (A | B).covers(Cell.box([0.5, 1], [2.5, 2]))
    assert not (A | B).covers(Cell.box([0, 0], [3, 3]))
    assert A.covers(A & B)


def test_in_asks_about_the_set():
    both = A | B
    assert [[1, 1] in both, [2.5, 0.5] in both, [1, 1] in A] == [True, False, True]
    assert [both[1] in both, B in both, both in A] == [True, True, False]
    with pytest.raises(GeometryError, match="shape"):
        assert [[1, 1], [2, 2]] in both


def test_the_empty_set_takes_part_in_everything():
    nothing, law = A - A, PWAFunction(Partition.from_cells([A]), [np.eye(2)], [[0, 0]])
    results = [nothing & A, nothing - A, A & nothing, law.image(nothing), law.preimage(nothing)]
    results += [nothing.minkowski_sum(A), A.minkowski_sum(nothing), nothing.merged()[0]]
    assert not any([*results, nothing.pontryagin_difference(A), A & Cell.box([2, 0], [3, 2])])
    assert [(nothing | A).volume, (A - nothing).volume] == [4, 4]
    assert [A.covers(nothing), nothing.covers(A), [1, 1] in nothing] == [True, False, False]
    assert [nothing.boundary, nothing.components(), nothing.why_invalid()] == [[], [], None]
    assert to_shapely(nothing).is_empty


def test_other_things_than_sets_are_refused():
    with pytest.raises(InputError, match="a Cell or a Partition"):
        A | [1, 1]
    with pytest.raises(GeometryError, match="3-D"):
        A - cube(3)


@given(SEEDS)
def test_planar_sets_agree_with_shapely(seed):
    cells = clouds(seed, 2, 5)
    ours = Partition.union_of(cells[:3]), cells[3] | cells[4]
    theirs = [shapely.union_all([*map(to_shapely, part)]) for part in (cells[:3], cells[3:])]
    for name in ("__or__", "__and__", "__sub__"):
        found, wanted = (getattr(first, name)(second) for first, second in (ours, theirs))
        assert found.volume == pytest.approx(wanted.area, abs=1e-9)
        assert found.why_invalid() is None


@settings(max_examples=12)
@given(SEEDS, st.sampled_from([1, 3, 4]), st.sampled_from([1.0, 1e-6, 1e7]))
def test_sets_hold_the_right_points_in_any_dimension_and_unit(seed, size, unit):
    units = np.append(unit, np.ones(size - 1))
    first, second, third = (cell.image(np.diag(units)) for cell in clouds(seed, size, 3))
    found, points = (first | second) - third, units * cube(size, 2.0).sample(2000, seed)
    wanted = inside_any([first, second], points) & ~third.contains(points)
    assert (found.contains(points) == wanted).all()
    assert (found | third).covers(second)
    assert not found & third


@settings(max_examples=5)
@given(SEEDS)
def test_differences_and_overlapping_regions_agree_with_polytope(seed):
    import polytope

    first, second = clouds(2 * seed, 3, 2)
    theirs = from_polytope(to_polytope(first).diff(to_polytope(second)))
    assert (first - second).volume == pytest.approx(theirs.volume, rel=1e-4)
    overlapping = polytope.Region([to_polytope(first), to_polytope(second)])
    assert from_polytope(overlapping).volume == pytest.approx(second.volume + theirs.volume, 1e-4)


def test_sums_and_differences_with_flat_sets():
    segment = [[-0.5, 0], [0.5, 0]]
    assert A.minkowski_sum(segment).volume == pytest.approx(6)
    assert A.pontryagin_difference(segment).volume == pytest.approx(2)
    assert A.pontryagin_difference([[1, 0]]).bounds[0].tolist() == [-1, 0]
    assert A.pontryagin_difference(cube(2)) is None
    assert (A | B).pontryagin_difference(segment).volume == pytest.approx(4)


@settings(max_examples=15)
@given(SEEDS)
def test_sums_and_differences_of_unions_agree_with_shapely(seed):
    union, square = Partition.union_of(clouds(seed, 2, 3)), cube(2, 0.2)
    grown, shrunk = union.minkowski_sum(square), union.pontryagin_difference(square)
    points, whole = cube(2, 2.5).sample(300, seed), to_shapely(union).buffer(1e-9)
    around = shapely.box(*(points - 0.2).T, *(points + 0.2).T)
    assert (grown.contains(points) == shapely.intersects(whole, around)).all()
    assert (shrunk.contains(points) == shapely.covers(whole, around)).all()


def test_a_controller_has_regions():
    clipped = ReLUNetwork([([[1, 1], [1, 1]], [1, -1]), ([[1, -1]], [-1])])
    law, limits = PWAFunction.from_network(clipped, cube(2, 2.0)), Cell.box([-1], [1])
    assert len(law.partition) == 3
    assert law.preimage(Cell.box([-2], [0])).volume == pytest.approx(8)
    assert law.preimage(limits).volume == law.sublevel_set(1).volume == pytest.approx(16)
    assert law.image().volume == pytest.approx(2)
    with pytest.raises(InputError, match="tanh is not piecewise affine"):
        PWAFunction.from_network(Network([([[1, 1]], [0])], ["tanh"]), A)
    with pytest.raises(InputError, match="a Network"):
        PWAFunction.from_network("controller.onnx", A)


def test_a_value_on_the_face_of_two_targets_counts_once():
    constant = PWAFunction(Partition.from_cells([A]), [np.zeros((2, 2))], [[2, 1.5]])
    assert constant.preimage(A | B).volume == pytest.approx(4)


def test_a_flat_image_is_not_left_out_in_silence(caplog):
    squashed = PWAFunction(Partition.from_cells([A]), [[[1, 0], [0, 0]]], [[0, 0]])
    with caplog.at_level(logging.WARNING):
        assert not squashed.image()
    assert "no interior" in caplog.text


@settings(max_examples=15)
@given(SEEDS, st.sampled_from([2, 3]))
def test_images_and_preimages_hold_the_right_points(seed, size):
    network = random_network(seed, [size, 4, 2])
    function, points = PWAFunction.from_network(network, cube(size)), cube(size).sample(500, seed)
    values = network(points)
    assert function(points) == pytest.approx(values)
    targets = [
        cell.image(np.diag(values.std(axis=0) + 0.1), values.mean(axis=0))
        for cell in clouds(seed, 2, 2)
    ]
    found = function.preimage(Partition.union_of(targets))
    assert (found.contains(points) == inside_any(targets, values)).all()
    assert found.why_invalid() is None
    has_full_rank = np.linalg.matrix_rank(function.gradient(points)) == 2
    assert function.image().contains(values[has_full_rank]).all()
    assert Partition.union_of(targets).covers(function.image(found))


@pytest.mark.parametrize("size", [2, 3])
def test_a_map_s_graph_agrees_with_linear_programs(size):
    random = np.random.default_rng(size)
    layer = np.vstack([np.eye(size), random.normal(size=(4, size))])
    biases = np.append(np.full(size, 2.0), random.normal(size=4) / 3)
    mix = np.hstack([0.6 * np.roll(np.eye(size), 1, axis=0), random.normal(size=(size, 4)) / 10])
    network = ReLUNetwork([(layer, biases), (mix, np.full(size, -1.2))])
    field = PWAField.from_network(network, cube(size), time="discrete")

    def depth(i, j):
        (E, e), (F, f) = field.partition[i].halfspaces, field.partition[j].halfspaces
        rows, floors = np.vstack([E, F @ field.A[i]]), np.append(e, F @ field.a[i] + f)
        aim, terms = -np.eye(size + 1)[-1], np.column_stack([-rows, np.ones(len(rows))])
        return -linprog(aim, terms, floors, bounds=(None, None)).fun

    count = len(field.partition)
    wanted = {(i, j) for i in range(count) for j in range(count) if depth(i, j) > 1e-8}
    assert count < len(wanted) < count**2 / 2
    assert set(field.flow_graph().edges) == wanted


def test_a_flow_crosses_facets_that_hang():
    cells = [A, Cell.box([2, 0], [3, 1]), Cell.box([2, 1], [3, 2])]
    shear = [(*cell.halfspaces, [[0, 1], [0, 0]], [-1, 0]) for cell in cells]
    field = PWAField.from_pieces(shear, Cell.box([0, 0], [3, 2]))
    assert set(field.flow_graph().edges) == {(1, 0), (0, 2)}
