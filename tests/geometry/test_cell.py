import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize
from scipy.spatial import ConvexHull
from systems import cube

from pwageom import Cell, GeometryError, InputError, LimitError, Simplex

seeds = st.integers(0, 10**6)
SQUARE = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]])


def random_cell(seed, size):
    return Cell.from_vertices(np.random.default_rng(seed).normal(size=(3 * size + 2, size)))


def same_points(first, second, tolerance=1e-8):
    gaps = np.linalg.norm(np.asarray(first)[:, None] - np.asarray(second), axis=2)
    return len(first) == len(second) and max(gaps.min(0).max(), gaps.min(1).max()) < tolerance


@given(seeds, st.integers(2, 4), st.sampled_from(["exact", "qhull", "cdd"]))
def test_halfspaces_and_vertices_describe_one_set(seed, size, backend):
    if backend == "cdd":
        pytest.importorskip("cdd")
    random = np.random.default_rng(seed)
    E = np.vstack([random.normal(size=(6, size)), np.eye(size), -np.eye(size)])
    cell = Cell.from_halfspaces(E, np.ones(len(E)), backend=backend)
    assert cell.volume == pytest.approx(ConvexHull(cell.vertices).volume)
    assert len(Cell.from_vertices(cell.vertices).facets) == len(cell.facets)
    direction = random.normal(size=size)
    best = linprog(-direction, -E, np.ones(len(E)), bounds=(None, None))
    assert cell.support(direction) == pytest.approx(-best.fun)


@given(seeds, st.integers(2, 4))
def test_vertices_agree_with_pycddlib(seed, size):
    cdd = pytest.importorskip("cdd")
    E = np.vstack(
        [np.random.default_rng(seed).integers(-2, 3, (6, size)), np.eye(size), -np.eye(size)]
    )
    matrix = cdd.matrix_from_array(np.c_[np.ones(len(E)), E], rep_type=cdd.RepType.INEQUALITY)
    expected = np.array(cdd.copy_generators(cdd.polyhedron_from_matrix(matrix)).array)[:, 1:]
    assert same_points(Cell.from_halfspaces(E, np.ones(len(E))).vertices, expected)


@given(seeds, st.integers(1, 4))
def test_split_parts_add_up(seed, size):
    cell, normal = random_cell(seed, size), np.random.default_rng(seed + 1).normal(size=size)
    above, below = cell.split(normal, -normal @ cell.centroid)
    assert above.volume + below.volume == pytest.approx(cell.volume)
    assert normal @ above.centroid > normal @ below.centroid
    moment = above.volume * above.centroid + below.volume * below.centroid
    assert moment == pytest.approx(cell.volume * cell.centroid)
    assert cell.split(normal, 1e3)[1] is None


@given(seeds, st.integers(1, 3))
def test_nearest_point_agrees_with_a_general_optimiser(seed, size):
    cell, point = random_cell(seed, size), 4 * np.random.default_rng(seed + 1).normal(size=size)
    E, e = cell.halfspaces
    constraints = {"type": "ineq", "fun": lambda x: E @ x + e}
    best = minimize(
        lambda x: np.sum((x - point) ** 2), cell.centroid, constraints=constraints, tol=1e-12
    )
    assert cell.nearest_point(point) == pytest.approx(best.x, abs=1e-4)


def test_closed_forms_of_a_right_triangle():
    triangle = Cell.from_vertices([[0, 0], [4, 0], [0, 3], [1, 1]])
    assert triangle.volume == pytest.approx(6)
    assert triangle.centroid == pytest.approx([4 / 3, 1])
    assert triangle.chebyshev_ball.radius == pytest.approx(1)
    assert triangle.chebyshev_ball.center == pytest.approx([1, 1])
    assert triangle.contains([[0, 0], [2, 1.5], [2, 1.6]]).tolist() == [True, True, False]
    assert triangle.minkowski_sum(cube(2)).volume == pytest.approx(6 + 4 + 2 * (4 + 3))
    assert triangle.sample(20_000, seed=0).mean(axis=0) == pytest.approx([4 / 3, 1], abs=0.03)
    assert repr(triangle) == "<Cell in 2-D: 3 vertices, 3 facets>"


def test_maps_slices_and_shadows():
    matrix, octahedron = (
        np.array([[2.0, 1], [0, 3]]),
        Cell.from_vertices(np.r_[np.eye(3), -np.eye(3)]),
    )
    assert cube(2).image(matrix, [5, 5]).volume == pytest.approx(24)
    assert same_points(
        cube(2).image(matrix, [5, 5]).preimage(matrix, [5, 5]).vertices, cube(2).vertices
    )
    assert octahedron.projection([0, 2]).volume == pytest.approx(2)
    assert octahedron.slice([0, 1], [9, 9, 0.5]).volume == pytest.approx(0.5)
    assert octahedron.slice([0, 1], [0, 0, 2]) is None
    assert cube(2).intersection(Cell.box([1, -1], [2, 1])) is None


def test_simplex_weights():
    simplex = Simplex.from_vertices([[0, 0], [2, 0], [0, 4]])
    assert simplex.barycentric([1, 1]) == pytest.approx([0.25, 0.5, 0.25])


@pytest.mark.parametrize(
    ("E", "e", "volume", "facets"),
    [
        (SQUARE, [-1e6, 1e6 + 2**-10, -1e6, 1e6 + 2**-10], 2**-20, 4),
        (SQUARE * [[1e8], [1], [1e-8], [1]], [1e8, 1, 1e-8, 1], 4, 4),
        ([*SQUARE, *SQUARE, [0, 0], [1, 1], [1, 0]], [1] * 8 + [0, 2, 5], 4, 4),
        ([*SQUARE, [1, 1e-9]], [1, 1, 1, 1, 1], 4 - 5e-10, 5),
        ([[0, 1], [1e-9, -1], [-1, 0]], [0, 0, 1], 5e-10, 3),
        (SQUARE, [1, 1, 0, 1e-12], 2e-12, 4),
        ([[1], [-2], [-1]], [1, 4, 7], 3, 2),
    ],
    ids=["far", "scaled", "redundant", "parallel", "opposite", "thin", "interval"],
)
def test_hard_inputs_are_right(E, e, volume, facets):
    cell = Cell.from_halfspaces(E, e)
    assert cell.volume == pytest.approx(volume, rel=1e-10, abs=0)
    assert len(cell.facets) == facets
    assert cell.contains(cell.centroid)
    assert cell.chebyshev_ball.radius > 0.49 * np.ptp(cell.vertices, axis=0).min()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Cell.from_halfspaces(SQUARE, [-2, 1, 1, 1]), "empty"),
        (lambda: Cell.from_halfspaces([*SQUARE, [0, 0]], [1, 1, 1, 1, -1]), "empty"),
        (lambda: Cell.from_halfspaces(SQUARE[:3], [1, 1, 1]), "unbounded"),
        (lambda: Cell.from_halfspaces(SQUARE, [0, 0, 1, 1]), "lower-dimensional"),
        (lambda: Cell.from_halfspaces(SQUARE, [1, 1, 1, np.nan]), "NaN"),
        (lambda: Cell.from_vertices([[0, 0], [0.1, 0.3], [0.2, 0.6]]), "collinear"),
        (lambda: Cell.from_vertices([[0, 0], [1, np.inf], [0, 1]]), "infinite"),
        (lambda: Cell.box([0, 1], [1, 0]), r"lower\[1\]"),
        (lambda: cube(2).split([0, 0], 1), "normal is zero"),
        (lambda: cube(2).intersection(cube(3)), "dimensions"),
    ],
)
def test_impossible_cells_name_the_cause(make, cause):
    with pytest.raises(GeometryError, match=cause):
        make()


def test_limits_and_unknown_back_ends():
    with pytest.raises(LimitError):
        cube(17)
    with pytest.raises(InputError, match="unknown back end"):
        Cell.from_halfspaces(SQUARE, np.ones(4), backend="nothing")
