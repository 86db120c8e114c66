"""The tightened stages of equations against Python's own arithmetic on the same formulas."""

import numpy as np
import pytest
from systems import cube

from pwageom import Field
from pwageom.models import Circuit
from pwageom.models.stage import evaluate
from pwageom.rigorous import Interval

FUNCTIONS = {name: getattr(np, name) for name in ("sin", "cos", "tan", "tanh", "cosh", "clip")}
FUNCTIONS |= {"atan": np.arctan, "asin": np.arcsin, "sinh": np.sinh}

FACTORS = [
    *("x", "y", "(2 - x)", "(x - y)", "(3*y - 3*x)", "x**2", "(x*y)**2", "0.5"),
    *("1/(2 + x)", "1/(9 - 3*y)", "1/(1 + x**2)", "1/(4 + x*y)", "1/(3 + x - y)"),
    *("sin(y - x)", "sin(x - y)", "cos(1 - x)", "tanh(-y)", "cosh(-x)", "atan(y - 2*x)"),
    *("tan(-x)", "asin(-y/2)", "sinh(y - x)"),
    *("clip(3*x, -1, 2)", "clip(x - y, -2, 0.5)", "clip(y, 0.2, 0.4)", "clip(x, y - 1, y + 1)"),
]


def field_of(*texts):
    return Field.from_equations(["x", "y"], texts, cube(2))


def nonlinear(stages):
    return sorted(stage.operation for stage in stages if stage.operation != "linear")


@pytest.mark.parametrize("seed", range(40))
def test_tightened_stages_give_the_written_function(seed):
    random = np.random.default_rng(seed)

    def product():
        return "*".join(random.choice(FACTORS, random.integers(1, 6)))

    texts = [f"{product()} - {product()} + 2*{product()}" for _ in range(2)]
    points = random.uniform(-1, 1, (50, 2))
    names = {**FUNCTIONS, "x": points[:, 0], "y": points[:, 1]}
    expected = np.column_stack([eval(text, names) + 0 * points[:, 0] for text in texts])
    assert evaluate(field_of(*texts).model.tightened, points) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(
    ("texts", "operations"),
    [
        (("sin(x - y)", "sin(y - x)"), ["sin"]),
        (("2*x*y", "y*(3*x)"), ["product"]),
        (("x/(2 + x)", "-y"), ["reciprocal"]),
        (("5*x*y/(3 + 2*x)", "-y"), ["product", "reciprocal"]),
        (("x^2/(1 + x^2)", "-y"), ["reciprocal", "square"]),
        (("y*x^3/(9 + x^3)", "-y"), ["product", "product", "reciprocal", "square"]),
        (("clip(9*x, -1, 1)", "-y"), ["dead_zone"]),
    ],
)
def test_fewer_terms_are_left_to_bound(texts, operations):
    model = field_of(*texts).model
    assert nonlinear(model.tightened) == operations
    assert len(nonlinear(model.stages)) > len(operations)


def test_equations_stay_as_written_if_a_rule_needs_too_large_a_constant():
    model = field_of("clip(1e200*x, 0, 1e-200)", "-y").model
    assert model.tightened is model.stages


@pytest.mark.parametrize(
    "factor",
    [
        "min(1, 0.5/max(hypot(x, y), 1e-6))",
        "min(0.5/(hypot(x, y) + 0.01), 1)",
        "0.5/max(0.5, hypot(x, y))",
        "1/max(1, 2*hypot(x, y))",
        "min(1, 1/max(2*hypot(x, y), 1e-6))",
        "where(hypot(x, y) > 0.5, 0.5/hypot(x, y), 1)",
    ],
)
def test_a_limiter_has_bounded_slopes_at_the_zero_vector(factor):
    model = field_of(f"x*{factor}", f"y*{factor}").model
    points = cube(2).sample(200, seed=0)
    assert evaluate(model.tightened, points) == pytest.approx(model(points), abs=1e-12)
    slopes = Circuit(model.tightened, {}).slope_bounds(Interval(np.zeros(2), np.full(2, 0.1)))
    assert slopes.mid == pytest.approx(np.eye(2)) and slopes.radius.max() < 1e-9


@pytest.mark.parametrize(
    "text",
    ["1/min(r + 1, 1.5)", "max(1, 1/(r + 0.5))", "relu(2 + 1/(1 + r))", "1/(abs(r - 1) + 1)"],
)
def test_what_only_resembles_a_limiter_keeps_its_values(text):
    model = Field.from_equations("xy", [text, 0], cube(2), definitions={"r": "hypot(x, y)"}).model
    points = cube(2).sample(200, seed=0)
    assert evaluate(model.tightened, points) == pytest.approx(model(points), abs=1e-12)
