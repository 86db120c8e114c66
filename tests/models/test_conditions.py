"""Conditions, tables and definitions with arguments, against Python's value of the same text."""

import numpy as np
import pytest
from systems import cube, equations

from pwageom import Cell, Field, InputError, LimitError, Network, NonlinearField, PWAField, simulate
from pwageom.models import CONTINUOUS
from pwageom.models.stage import evaluate
from pwageom.models.text.equations import Equations
from pwageom.models.text.statement import Statement
from pwageom.rigorous import Interval
from solvers import SEROAISE

NUMPY = {name: getattr(np, name) for name in ("sin", "cos", "exp", "tanh", "sqrt", "clip", "sign")}
NUMPY |= {"np": np, "pi": np.pi, "log": np.log, "interp": np.interp, "where": np.where}
NUMPY |= {"heaviside": lambda x, at_zero=0.5: np.heaviside(x, at_zero)}
POINTS = np.random.default_rng(0).uniform(-2, 2, (200, 2))
GRID = np.mgrid[-2:2.5:0.5, -1:1.5:0.5].reshape(2, -1).T


def assert_means_what_python_does(text):
    field = equations(text, "0", half=2.0)
    with np.errstate(all="ignore"):
        expected = [float(eval(text, {**NUMPY, "x": x, "y": y})) for x, y in POINTS]
    assert field(POINTS)[:, 0] == pytest.approx(expected, abs=1e-10)
    assert evaluate(field.model.tightened, POINTS)[:, 0] == pytest.approx(expected, abs=1e-10)
    return field


@pytest.mark.parametrize(
    "text",
    [
        "-x if x > 0 else -2*x",
        "1 if x > 1 else -1 if x < -1 else x",
        "where(abs(x + y) < 1, x + y, sign(x + y))",
        "where(abs(x) <= 0.5, 0, x - 0.5*sign(x))",
        "where((x > -1) & (x < 1), 1 - abs(x), 0)",
        "x if -1 < x < 1 else sign(x)",
        "(x > 0)*x + (x <= 0)*3*x + heaviside(y - 1)*(y - 1)",
        "(x > 1)*1 + (x <= 1)*x",
        "where(x > y, x, y) + where(clip(x, -1, 1) > 0, clip(x, -1, 1), 0)",
        "interp(x - y, [-1, 0, 0.5, 2], [3, 0, 1, -1])",
    ],
)
def test_a_continuous_choice_between_lines_is_piecewise_affine_with_no_jump(text):
    field = assert_means_what_python_does(text)
    assert isinstance(field, PWAField)
    assert len(field.model.switches) == 0


@pytest.mark.parametrize(
    "text",
    [
        "sin(x) if x > 0 else exp(x) - 1",
        "where(x > 0, sqrt(x), 0) + where(y > 1, (y - 1)**1.5, 0)",
        "where(x > 1, 1/x, x) + where(y > 1, log(y), y - 1)",
        "where(x*y > 0, 2*x*y, y*x)",
        "where(sin(x) - y > 1, 1, where(sin(x) - y < -1, -1, sin(x) - y))",
        "where(abs(x*y) < 1, x*y, sign(x*y))",
        "sign(x*y - 1)*sqrt(abs(x*y - 1))",
        "where(abs(x) < pi/2, cos(x), 0)",
        "where(abs(x) < 1, x**2/2, abs(x) - 0.5)",
        "where(y > 0, 0.9*y*cos(x), 0.4*y)",
        "heaviside(x)*x*y*tanh(y)",
        "(x > 0)*abs(x)**1.5 + (y > 0)*y + (y < 0)*2*y",
        "where(x == 0, 1, sin(x)/x)",
        "where(pi > 3, x, 1/x)",
        "interp(x, [0, 1], [y, y**2])",
    ],
)
def test_a_continuous_choice_between_curves_has_no_jump(text):
    assert len(assert_means_what_python_does(text).model.switches) == 0


@pytest.mark.parametrize(
    ("text", "planes"),
    [
        ("(y <= 0)*x + heaviside(y)", 1),
        ("where(y > 0, 0.9*y + 1, 0.4*y - 1)", 1),
        ("1 if x > 0 and y > 0 or x < -1 else 0", 3),
        ("y if not x > 1 else 0", 1),
        ("where(~(x > 0) | (y > x), sin(y), 2)", 2),
        ("1 if not (x > 0) & (y > 0) else 0", 2),
        ("1 if not (x > 0) | (y > 0) else 0", 2),
        ("1 if (x > 0) | (y > 0) and x < 1 or not y > -1 and x > 0 else 0", 4),
        ("where(sign(x) > 0, y, 0)", 1),
        ("where(abs(x) + abs(y) < 1, 1, 0)", 4),
        ("where(x > 0, 1 + sqrt(x), 0)", 1),
        ("where(clip(x, -1, 1) >= 1, 0, y)", 1),
        ("where(clip(x, -1, 1) > 1, 0, y)", 0),
        ("where(x*y > 0, 1, 0)", 2),
        ("sign(3*x*(y - 1)*(x + y)) + ((x - 1)**2*y <= 0)", 4),
        ("where(sign(x) == sign(y), 2, x)", 2),
        ("where(x != clip(x, -1, 1), 0, y)", 2),
        ("sign(max(x, 0)) + heaviside(min(y, 0), 0.25)", 2),
    ],
)
def test_a_choice_that_is_not_continuous_is_a_jump(text, planes):
    assert len(assert_means_what_python_does(text).model.switches) == planes


@pytest.mark.parametrize("seed", range(60))
def test_random_choices(seed):
    random = np.random.default_rng(seed)
    sides = ["x", "y", "x - y", "abs(x)", "max(x, 0)", "clip(y, -1, 1)", "0", "1", "-1"]
    leaves = ["x", "y", "1", "0", "sin(x)", "x*y", "abs(y - 1)", "sign(x)", "exp(x - y)"]

    def test():
        first, second = random.choice(sides[:6]), random.choice(sides[6:])
        return f"({first} {random.choice(['<', '<=', '>', '>='])} {second})"

    def value(depth):
        if depth == 0:
            return random.choice(leaves)
        a, b, condition = value(depth - 1), value(random.integers(depth)), test()
        forms = [f"({a} if {condition} else {b})", f"({condition}*{a} + {b})"]
        return random.choice([*forms, f"({a} if {condition} and not {test()} else {b})"])

    assert_means_what_python_does(value(2))


def test_a_condition_on_a_network_may_be_continuous():
    network = Network([([[1.0, -1.0]], [0.0])], ["tanh"])
    field = Field.from_equations(
        ["x", "y"], ["u if u > 0 else 3*u", "0"], cube(2), controller=network, outputs=["u"]
    )
    assert field([[1, 0], [0, 1]])[:, 0] == pytest.approx(np.tanh([1, -1]) * [1, 3])


CLAMPS = [
    "where(abs(2*x + y) > 1 and x*(2*x + y) > 0, 0, x)",
    "where(abs(2*x + y) >= 1 and sign(x) == sign(2*x + y), 0, x)",
    "where(2*x + y != clip(2*x + y, -1, 1) and sign(x*(2*x + y)) == 1, 0, x)",
    "where(x*(2*x + y - clip(2*x + y, -1, 1)) > 0, 0, x)",
    "x*(abs(2*x + y) < 1 or x*(2*x + y) <= 0)",
]


@pytest.mark.parametrize("text", CLAMPS)
def test_a_clamped_integrator_jumps_only_at_its_limits(text):
    switches = assert_means_what_python_does(text).model.switches
    assert sorted(switches.tolist()) == [[1, 0.5, -0.5], [1, 0.5, 0.5]]


def test_a_loop_with_a_clamped_integrator_converges():
    field = equations("-x - clip(2*x + y, -1, 1)", CLAMPS[0], half=2.0)
    roa = SEROAISE().run(field, time_limit=None, iterations=2)
    assert roa.check() and roa.contains([0.2, 0.2])


def test_a_map_may_have_kinks():
    tent = Field.from_equations(["x"], ["x if x < 0.5 else 1 - x"], cube(1), time="discrete")
    assert tent([0.75]) == [0.25]
    root = Field.from_equations(
        ["x"], ["sign(x)*sqrt(abs(x)) if x < 1 else 1"], cube(1), time="discrete"
    )
    assert root([-0.25]) == [-0.5]


@pytest.mark.parametrize(
    "text",
    [
        "x if x < 0.5 else 0",
        "y + sign(x)",
        "where(x > 0, x/2, where(x < 0, x/2, 1))",
        "x/2 + heaviside(x, 1) - heaviside(x, 0)",
        "x/2 + (0 <= x <= 0)",
        "x/2 + 1*(x >= 0) - (x > 0)",
        "exp(where(x >= 0, 1, 0) - where(x > 0, 1, 0))",
        "where(x == y, 1, x) + sign(x*y)**2",
        *CLAMPS,
    ],
)
def test_a_map_keeps_its_value_on_a_jump(text):
    field = assert_map_is_exact(text)
    assert isinstance(field, NonlinearField)  # Cells would leave that value out.
    assert simulate(field, GRID, 1) == pytest.approx(field(GRID))


def assert_map_is_exact(text):
    """On a grid that has points on every switch: in floats, in tightened form and in intervals."""
    field = Field.from_equations(["x", "y"], [text, "0"], cube(2, 2.0), time="discrete")
    expected = np.array([float(eval(text, {**NUMPY, "x": x, "y": y})) for x, y in GRID.tolist()])
    assert field(GRID)[:, 0] == pytest.approx(expected, abs=1e-12), text
    assert evaluate(field.model.tightened, GRID)[:, 0] == pytest.approx(expected, abs=1e-12), text
    bounds = field.model.bounds(Interval.of(GRID))[:, 0]
    assert ((bounds.lower <= expected) & (expected <= bounds.upper)).all(), text
    return field


def test_a_map_may_not_jump_across_a_curve():
    with pytest.raises(InputError, match="affine"):
        Field.from_equations(["x"], ["x/2 + 1 - sign(sin(x))^2"], cube(1), time="discrete")


@pytest.mark.parametrize("level", ["sqrt(x^2) - x", "(x + 1)^2 - x*x - 2*x - 1"])
def test_a_condition_on_a_value_that_is_zero_on_a_region_does_not_cancel(level):
    for text in ("sign(g)^2", "(g >= 0) - (g > 0)", "where(g > 0, g, where(g < 0, 0, 5))"):
        with pytest.raises(InputError, match="jumps"):
            Field.from_equations(["x"], [text], cube(1), definitions={"g": level})


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("log10(3 + x) + log2(3 + y) + log(3 + x, 5)", lambda x, y: _logarithms(x, y)),
        ("hypot(x, 3) + sec(y/2) + sech(x)", lambda x, y: np.hypot(x, 3) + _secants(x, y)),
        ("asinh(x) + atanh(y/3) + acosh(4 + x)", lambda x, y: _inverses(x, y)),
        ("deg2rad(x) + degrees(y)", lambda x, y: np.deg2rad(x) + np.degrees(y)),
        ("copysign(x, y) + Rational(1, 4)", lambda x, y: np.copysign(x, y) + 0.25),
        ("Piecewise((x, x > 1), (0, x < 0), (x**2, True))", lambda x, y: _piecewise(x)),
        ("Abs(x) + Max(x, y) + Min(y, 0)", lambda x, y: abs(x) + max(x, y) + min(y, 0)),
        ("(x ~= 5 && y \N{GREATER-THAN OR EQUAL TO} 0)*0 + sp.E", lambda x, y: np.e),
    ],
)
def test_other_names(text, right):
    expected = [right(x, y) for x, y in POINTS]
    assert equations(text, "0", half=2.0)(POINTS)[:, 0] == pytest.approx(expected)


def _logarithms(x, y):
    return np.log10(3 + x) + np.log2(3 + y) + np.log(3 + x) / np.log(5)


def _secants(x, y):
    return 1 / np.cos(y / 2) + 1 / np.cosh(x)


def _inverses(x, y):
    return np.arcsinh(x) + np.arctanh(y / 3) + np.arccosh(4 + x)


def _piecewise(x):
    return x if x > 1 else 0 if x < 0 else x**2


def test_definitions_may_be_numbers_lists_conditions_or_functions():
    definitions = {
        "force(z, x)": "k*curve(z) + x*y if touches else 0*z",
        "curve(z)": "interp(z, places, [0, 1, 4])",
        "places": np.arange(3),
        "touches": "k > 1",
        "k": 2.5,
        "sin(z)": "7",
    }
    text = "force(x + 1, 3) + sin(x) + np.sin(x)"
    field = Field.from_equations(["x", "y"], [text, 0], cube(2), definitions=definitions)
    assert field([0.5, -1]) == pytest.approx([2.5 * 2.5 - 3 + 7 + np.sin(0.5), 0])


def test_a_keyword_is_still_a_valid_name():
    field = Field.from_equations(["if", "not"], ["not - if", "or"], cube(2), definitions={"or": 2})
    assert field([0.25, 1]).tolist() == [0.75, 2]


def test_definitions_that_double_each_other_are_refused_quickly():
    doubling = {f"f{k}(z)": f"f{k + 1}(2*z) + f{k + 1}(2*z + 1)" for k in range(40)}
    with pytest.raises(LimitError):
        Field.from_equations(["x"], ["f0(x)"], cube(1), definitions=doubling | {"f40(z)": "z"})
    with pytest.raises(InputError, match="cycle"):
        Field.from_equations(["x"], ["f(x)"], cube(1), definitions={"f(z)": "f(z - 1)"})


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("-9*Sin[x]", r"write sin\("),
        ("-x(t - 1)", "delay"),
        ("-x(t)", "write x for"),
        ("cos(t)", "time"),
        ("E*x", r"exp\(1\)"),
        ("x if x > 0", "'else'"),
        ("x if y else 0", "must be a condition"),
        ("x > 0 ? 1 : 0", "where"),
        ("x' + 1", "right-hand side"),
        ("x % 1", "angles"),
        ("mod(x, 1)", "angles"),
        ("sinc(x)", r"sin\(x\)/x"),
        ("where(y == 0, 0, 1)", "exactly"),
        ("where(x*y == 0, 0, 1)", "exactly"),
        ("where(abs(x) == 0, 0, 1)", "exactly"),
        ("where(x*y > 1, 1, 0)", "affine"),
        ("where(x*sin(y) > 0, 1, 0)", "affine"),
        ("where(x > -1, sqrt(x), 0)", "undefined"),
        ("interp(x, [0, 2, 1], [0, 1, 2])", "increase"),
        ("interp(x, [0, y], [0, 1])", "plain numbers"),
        ("interp(x, [0, 1], [0])", "2 points, but 1"),
        ("Piecewise((x, x > 0))", "True"),
    ],
)
def test_advice_fits_the_mistake(text, advice):
    with pytest.raises(InputError, match=advice) as error:
        equations(text, "0", domain=Cell.box([-2, -2], [2, 2]))
    assert "for a product" not in str(error.value)


@pytest.mark.parametrize(("guard", "is_narrow"), [("abs(x - 1) < 1e-7", True), ("x == 1", False)])
def test_a_search_warns_of_a_guard_that_jumps(guard, is_narrow, caplog):
    field = equations(f"-x*(1 if {guard} else sin(x - 1)/(x - 1))", half=2.0)
    SEROAISE().target(field, None, None)
    assert ("guard" in caplog.text) == is_narrow


@pytest.mark.parametrize("seed", range(3))
def test_random_maps_are_right_on_their_switches_too(seed):
    random = np.random.default_rng(seed)
    levels = ["x", "abs(x) - 1", "max(x, 0)", "x*y", "(1 - x)*abs(y)", "sign(x) - sign(y)"]

    def test():
        return f"({random.choice(levels)} {random.choice(['<', '<=', '>', '>=', '==', '!='])} 0)"

    def leaf():
        return random.choice(["x", "0", "1", "x*y", "abs(x)", "sign(x)"])

    for _ in range(20):
        nested = f"{leaf()} if {test()} else {leaf()} if {test()} else {leaf()}"
        assert_map_is_exact(random.choice([nested, f"{test()}*{leaf()} - 1*{test()}*{leaf()}"]))


@pytest.mark.parametrize("term", ["(z >= 0) - (z > 0)", "sign(z)^2", "z == 0"])
def test_a_flow_may_not_jump_with_a_state_in_software_alone(term):
    """Such a state may rest on the jump for a whole period, so the value there would count."""
    keys = dict.fromkeys(["definitions", "mass", "controller", "inputs", "parameters", "signals"])
    keys |= {"angles": (), "outputs": (), "time": CONTINUOUS, "decimals": "exact", "sampling": None}
    statement = Statement.of("xz", [term, "0"], cube(2), **keys)
    with pytest.raises(InputError, match="in software"):
        Equations(statement, in_software=["z"]).circuit(cube(2))
