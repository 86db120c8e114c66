"""Terms that are 0/0, expanded polynomials and mass matrices, against mpmath and NumPy."""

import mpmath
import numpy as np
import pytest
from systems import assert_attracts, cube, equations

from pwageom import Cell, Field, InputError, PWAField
from pwageom.models.stage import evaluate
from pwageom.rigorous import Interval
from solvers import SEROAISE, Reach

MPMATH = {name: getattr(mpmath, name) for name in dir(mpmath) if not name.startswith("_")}


def exact(text, x, y):
    """A hair to one side of the point, so that it is the limit there."""
    with mpmath.workdps(120):
        hair = mpmath.mpf(10) ** -30
        return float(eval(text, {**MPMATH, "x": x + hair, "y": y + 3 * hair}))


@pytest.mark.parametrize(
    "text",
    [
        "sin(x)/x",
        "1/x*y*sin(3*x)",
        "sin(pi*x)/(pi*x)",
        "(1 - cos(x))/x**2",
        "x/sin(x) + tan(y)/y",
        "(x + 0.5)/(1 - exp(-(x + 0.5)*8))",
        "(2.5 - 5*x)/(exp(2.5 - 5*x) - 1)",
        "x*(2 - y*exp(-3*x))/(1 - exp(-3*x))",
        "(exp(x*(2 + y)) - 1)/x",
        "(sin(x) - sin(y))/(x - y)",
        "(cos(x + 1) - cos(1))/x + (cosh(y) - 1)/y**2",
        "tanh(5*x)/x + sinh(y)/y + (sigmoid(x) - 0.5)/x",
        "atan(x)/x + asin(y/2)/y + log(1 + x/2)/x",
        "(sqrt(4 + x) - 2)/x + ((1 + y/2)**1.5 - 1)/y",
        "(x**2 - 0.25)/(x - 0.5) + (1/(2 + y) - 0.5)/y",
        "sin(sqrt(x**2 + y**2))/sqrt(x**2 + y**2)",
    ],
)
def test_a_quotient_takes_its_limit(text):
    field = equations(text, "0")
    grid = np.linspace(-1, 1, 5)
    points = np.vstack([[(x, y) for x in grid for y in grid], cube(2).sample(20, seed=0) * 1e-6])
    expected = np.array([exact(text, x, y) for x, y in points])
    assert field(points)[:, 0] == pytest.approx(expected, abs=1e-11)
    assert evaluate(field.model.tightened, points)[:, 0] == pytest.approx(expected, abs=1e-11)
    bounds = field.model.bounds(Interval.of(points))[:, 0]
    assert (np.abs(bounds.mid - expected) <= bounds.radius + 1e-15).all()


@pytest.mark.parametrize(
    "text",
    [
        "sin(x)/x^2",
        "cos(x)/x",
        "abs(x)/x",
        "y/x",
        "sin(x)/(x - 1e-9)",
        "max(x, 0)/max(x, 0)",
        "x/sin(4*x)",
        "x*log(x)/x",
        "x*sqrt(x)/sqrt(x)",
        "x + 0*log(x)",
        "sqrt(x) - sqrt(x)",
        "sqrt(x^2 - 2*x*y + y^2 - 1e-9)",
    ],
)
def test_a_term_with_no_finite_limit_is_refused(text):
    with pytest.raises(InputError, match="singular"):
        equations(text, "0")


def test_equations_that_are_defined_as_written_stay_so():
    field = equations("sin(x)/x", domain=Cell.box([1], [2]))
    assert [stage.operation for stage in field.model.stages][:3] == ["sin", "reciprocal", "product"]


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(1 + 1e6*x**2 - 2e6*x*y + 1e6*y**2)",
        "sqrt(x**2 - 2*x*y + y**2)",
        "1/(1e8*x**4 - 2e8*x**2*y + 1e8*y**2 + 1)",
        "log(1e9*x**2 + 2e9*x*y + 2e9*y**2 - 2e9*y + 1e9 + 1)",
        "1/(-1e8*x**2 + 2e8*x*y - 1e8*y**2 - 1)",
        "1/(1e-3 + sqrt(1e8*x**2 - 2e8*x*y + 1e8*y**2 + 1) - 1e4*x + 1e4*y)",
    ],
)
def test_an_expanded_square_is_completed(text):
    points = np.vstack([cube(2).sample(30, seed=0), [[0.5, 0.5], [0.5, 0.25]]])
    expected = [exact(text, x, y) for x, y in points]
    assert equations(text, "0")(points)[:, 0] == pytest.approx(expected, rel=1e-9, abs=1e-20)


def test_a_limit_is_certified_in_both_kinds_of_proof():
    field = equations("y", "-x*sin(x)/x - y*x/(1 - exp(-x))", half=2.0)
    assert_attracts(SEROAISE().run(field, time_limit=None, iterations=5))
    basin = Reach().run(field, time_limit=None, iterations=2)
    assert basin.check() and len(basin.tree.claimed)
    assert_attracts(basin)


@pytest.mark.parametrize(
    "mass",
    [
        [["2", "cos(x)", "0"], ["cos(x)", "3", "y"], ["0", "y", "1"]],
        [["cos(4*x)", "-sin(4*x)", "0"], ["sin(4*x)", "cos(4*x)", "0"], ["x", "y", "2 + z"]],
        [["0", "1", "0"], ["0", "0", "2 + x"], ["-3", "0", "0"]],
        [["4 + x", "y", "z"], ["y", "4 + y", "x"], ["z", "x*y", "4 + z"]],
    ],
)
def test_a_mass_matrix_is_solved_for(mass):
    right = ["y - x", "sin(z)", "1"]
    field = Field.from_equations(["x", "y", "z"], right, cube(3), mass=mass)
    for point in cube(3).sample(20, seed=0):
        names = {"cos": np.cos, "sin": np.sin} | dict(zip("xyz", point, strict=True))
        matrix = [[eval(entry, names) for entry in row] for row in mass]
        expected = np.linalg.solve(matrix, [eval(text, names) for text in right])
        assert field(point) == pytest.approx(expected)


def test_a_constant_mass_matrix_keeps_a_model_piecewise_affine():
    field = Field.from_equations(["x", "y"], ["abs(y)", "-x"], cube(2), mass=np.diag([2, 4]))
    assert isinstance(field, PWAField)
    assert field.equations.splitlines() == ["(2)*dx/dt = abs(y)", "(4)*dy/dt = -x"]


@pytest.mark.parametrize(
    ("mass", "right"),
    [
        ([["x", "0"], ["0", "1"]], ["-x^2", "-y"]),
        ([["x", "0"], ["0", "1"]], ["0", "-y"]),
        ([["1", "2*cos(x)"], ["cos(x)", "1"]], ["y", "-x"]),
        ([["1", "2"], ["2", "4"]], ["y", "-x"]),
        ([["1", "0"], ["x", "0"]], ["y", "-x"]),
        ([["1", "0"]], ["y", "-x"]),
    ],
)
def test_a_mass_matrix_must_be_invertible_all_over_the_domain(mass, right):
    with pytest.raises(InputError, match="mass"):
        Field.from_equations(["x", "y"], right, cube(2), mass=mass)


def test_a_term_is_proved_defined_among_many_states_that_it_does_not_read():
    names = [f"x{k}" for k in range(12)]
    rows = ["1/(1.001 - 2*sin(x0)*cos(x0))", *names[1:]]
    assert Field.from_equations(names, rows, cube(12))(np.zeros(12))[0] == pytest.approx(1 / 1.001)


def test_terms_in_different_states_are_proved_defined_apart():
    rows = ["1/(1e-6 + x*tanh(x))", "1/(exp(y) - y - 0.9)", "1/(exp(z) - z - 0.9) + sqrt(4 - z^2)"]
    assert equations(*rows, half=2.0)([0, 0, 0]) == pytest.approx([1e6, 10, 12])
