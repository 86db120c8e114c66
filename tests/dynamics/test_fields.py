import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from systems import cube, equations, random_network, relay

from pwageom import (
    Cell,
    Field,
    GeometryError,
    InputError,
    LimitError,
    NonlinearField,
    Piece,
    PWAField,
    PWAFunction,
    ReLUNetwork,
    Simplex,
    converges,
    simulate,
)

EVERY_TERM = (
    "sin(3*x)*cos(y) - tan(x/2) + exp(x*y)/(3 + y) + clip(2*x - y, -0.5, 0.7)",
    "log(2 + x)*sqrt(2 - y) + tanh(2*y)^3 - pi*abs(x)*x + max(x, sin(y), 0.2) + (2 + x)^1.5",
)


def every_term(points):
    x, y = np.transpose(points)
    first = np.sin(3 * x) * np.cos(y) - np.tan(x / 2) + np.exp(x * y) / (3 + y)
    second = np.log(2 + x) * np.sqrt(2 - y) + np.tanh(2 * y) ** 3 - np.pi * abs(x) * x
    second += np.maximum(np.maximum(x, np.sin(y)), 0.2) + (2 + x) ** 1.5
    return np.transpose([first + np.clip(2 * x - y, -0.5, 0.7), second])


def assert_converted(network, size):
    field = PWAField.from_network(network, cube(size))
    points = np.vstack(
        [cube(size).sample(300, seed=0), [cell.centroid for cell in field.partition]]
    )
    by_cells = PWAFunction(field.partition, field.A, field.a)
    assert by_cells(points) == pytest.approx(network(points), abs=1e-9)
    assert field.partition.volume == pytest.approx(2**size)
    assert field.partition.is_conforming
    return field


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3))
def test_networks_of_any_depth_convert_exactly(seed, size, depth):
    assert_converted(random_network(seed, [size, *[4] * depth, size]), size)


def test_dead_duplicate_and_concurrent_neurons():
    weight = np.array(
        [[1, 0], [3, 0], [-1, 0], [0, 1], [1, 1], [0.1, -0.3], [0, 0], [1, 0], [1, 0]]
    )
    bias = -weight @ [0.1, 0.2] + [0, 0, 0, 0, 0, 0, 0, -5, 1.1]
    network = ReLUNetwork([(weight, bias), (np.arange(18).reshape(2, 9), [0, 0])])
    assert len(assert_converted(network, 2).partition) == 8


def test_enumeration_stops_at_its_limit():
    with pytest.raises(LimitError, match="10 cells"):
        PWAField.from_network(random_network(0, [2, 30, 2]), cube(2)).regions(max_cells=10)


def test_equations_mean_what_they_say():
    field, points = equations(*EVERY_TERM), cube(2).sample(100, seed=0)
    assert isinstance(field, NonlinearField)
    assert field(points) == pytest.approx(every_term(points))
    steps = [(every_term(points + 1e-7 * axis) - every_term(points)) / 1e-7 for axis in np.eye(2)]
    assert field.jacobian(points) == pytest.approx(np.stack(steps, axis=2), abs=1e-4)
    assert equations("-x^2 + 2^3^2 - 2**-1 - 8/4/2")([3]) == [-9 + 512 - 0.5 - 1]
    assert isinstance(equations("min(x, 2*y)/4 + relu(y)", "abs(x) - 3^2*y"), PWAField)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "unknown function"),
        ("x.real", "column 2"),
        ("sine(x)", "did you mean 'sin'"),
        ("2x", "expected an operator"),
        ("clip(x, 1)", "takes 3"),
        ("clip(x, 1, -1)", "lower bound"),
        ("1/(x - 0.3)", r"1/\(x - 0.3\)' is singular"),
        ("x + log(x + 1)", r"log\(x \+ 1\)' is singular"),
        ("tan(2*x)", r"tan\(2\*x\)' is singular"),
        ("9^9^9^9", "limit"),
        ("(" * 500 + "x" + ")" * 500, "nesting"),
    ],
)
def test_bad_equations_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        equations(text)


@given(st.integers(0, 10**6), st.sampled_from([1.0, 0.1, 1e-3]))
def test_no_point_leaves_its_enclosure(seed, scale):
    corners = cube(2).sample(4, seed)
    simplex = Simplex.from_vertices(corners[0] + scale * (corners[1:] - corners[0]))
    A, a, error = equations(*EVERY_TERM).enclose(simplex)
    points = np.vstack([simplex.sample(300, seed), simplex.vertices])
    assert (np.abs(every_term(points) - points @ A.T - a) <= error).all()


def test_a_smooth_enclosure_shrinks_quadratically():
    field, corners = equations("sin(x)*y", "exp(x)"), np.array([[0, 0], [1, 0], [0, 1]])
    coarse, fine = (
        field.enclose(Simplex.from_vertices(0.3 + s * corners)).error for s in (0.1, 0.01)
    )
    assert (fine < coarse / 70).all()


def test_overlapping_and_missing_pieces_are_named():
    left, right = (Piece([[sign, 0]], [0.1], -np.eye(2), [0, 0]) for sign in (-1, 1))
    with pytest.raises(GeometryError, match="pieces 0 and 1 overlap"):
        PWAField.from_pieces([left, right], cube(2))
    with pytest.raises(GeometryError, match=r"missing.*piece\(s\) 0, 1"):
        PWAField.from_pieces([left, right._replace(e=[-0.2])], cube(2))


@pytest.mark.parametrize("force", ["2*clip(x, -0.5, 0.5) - x", "x - x^3"])
def test_all_equilibria_with_their_stability(force):
    field = equations("y", f"{force} - y", half=2.0)
    found = [(each.point.round(9).tolist(), each.stability) for each in field.equilibria()]
    assert found == [([-1, 0], "stable"), ([0, 0], "saddle"), ([1, 0], "stable")]
    assert field.stable_equilibrium([-0.2, 1]) == pytest.approx([-1, 0])


def test_opposite_kinks_through_the_equilibrium_keep_its_jacobian():
    field = equations("y", "relu(-x - y) - relu(x + y) - y^3")
    assert field.jacobian([0, 0]).tolist() == [[0, 1], [-1, -1]]
    assert field.stable_equilibrium().tolist() == [0, 0]


def test_the_flow_graph_follows_a_rotation():
    field = equations("-y + 1e-3*abs(x)", "x + 1e-3*abs(y)")
    order = field.partition.locate([[0.5, 0.5], [-0.5, 0.5], [-0.5, -0.5], [0.5, -0.5]])
    assert set(field.flow_graph().edges) == set(zip(order, np.roll(order, -1), strict=True))


@pytest.mark.parametrize("matrix", [[[-0.1, 1], [-1, -0.1]], [[0, 1], [-1000, -1001]]])
def test_simulation_agrees_with_the_matrix_exponential(matrix):
    field = equations(*(f"{a}*x + {b}*y" for a, b in matrix))
    points = cube(2).sample(20, seed=0)
    assert simulate(field, points, 2.0) == pytest.approx(
        points @ expm(2 * np.array(matrix)).T, abs=1e-4
    )


def test_simulation_agrees_with_scipy_on_every_term():
    expected = solve_ivp(lambda _, x: every_term(x), (0, 0.2), [0.1, -0.4], rtol=1e-10, atol=1e-12)
    assert simulate(equations(*EVERY_TERM), [0.1, -0.4], 0.2) == pytest.approx(
        expected.y[:, -1], abs=1e-4
    )


def test_simulation_slides():
    field = relay([[-1, 0], [0, 0]], [0, 1], [0, 1])
    assert simulate(field, [1, 0.5], 2.0) == pytest.approx([np.exp(-2), 0], abs=1e-4)


def test_convergence_needs_the_domain_and_safety():
    field = Field.from_equations(["x"], ["x^3 - x"], Cell.box([-0.8], [2]))
    labels = converges(field, [[-0.9], [-0.7], [0.99], [1.01]], [0])
    assert labels.tolist() == [False, True, True, False]
    assert not converges(field, [0.9], [0], unsafe=[Cell.box([0.3], [0.6])])
