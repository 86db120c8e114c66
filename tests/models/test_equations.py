import pickle
from fractions import Fraction

import numpy as np
import pytest
from systems import cube, equations, random_network

from pwageom import (
    Cell,
    Field,
    InputError,
    LimitError,
    Network,
    NonlinearField,
    PWAField,
    closed_loop,
    simulate,
)

X, Y = 0.3, -0.7
QUADRANT = Cell.box([0, 0], [2, 2])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("np.sin(x)*math.pi + numpy.maximum(x, y)", np.sin(X) * np.pi + X),
        ("x \u2013 y", X - Y),
        ("2.*x.^2 - y./4;", 2 * X**2 - Y / 4),
        (
            "2\u00b7x \u00d7 y\u00b3 \u2212 (2 + x)\u207b\u00b9\u2070 + 1e\u22121",
            2 * X * Y**3 - (2 + X) ** -10 + 0.1,
        ),
        ("arcsin(x) + acos(y) + ln(2 + x)", np.arcsin(X) + np.arccos(Y) + np.log(2 + X)),
        ("atan2(y - 2, x) + arctan2(x, 3)", np.arctan2(Y - 2, X) + np.arctan2(X, 3)),
        ("pow(x + 1, 1/3) + 2^y", (X + 1) ** (1 / 3) + 2**Y),
        ("sign(-2*x - 2*y)*cos(x) + sgn(x + y)", np.cos(X) - 1),
    ],
)
def test_pasted_spellings(text, value):
    assert equations(text, "0")([X, Y])[0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("-2x", r"write 2\*x"),
        ("x(1)", "index"),
        ("x[0]", "index"),
        ("sin^2(x)", "needs its argument"),
        ("sign(sin(x))", "affine"),
        ("atan2(y, x)", "singular"),
        ("1e-99999999*x", "limit"),
    ],
)
def test_what_cannot_be_read_says_what_to_write(text, advice):
    with pytest.raises(InputError, match=advice):
        equations(text, "0")


def test_a_superscript_may_be_part_of_a_name():
    field = Field.from_equations(["x"], ["k\u00b2*x\u00b2"], cube(1), definitions={"k\u00b2": "3"})
    assert field([0.5]) == [0.75]


def test_definitions_come_in_any_order_but_form_no_cycle():
    chain = {f"a{k}": f"a{k + 1} + 1" for k in range(2000)} | {"a2000": "x"}
    field = Field.from_equations(["x", "v"], {"v": "a0", "x": "v"}, cube(2), definitions=chain)
    assert field([1, 0.5]).tolist() == [0.5, 2001]
    with pytest.raises(InputError, match="a -> b -> a"):
        Field.from_equations(["x"], ["c"], cube(1), definitions={"c": "a", "a": "b", "b": "2*a"})
    with pytest.raises(InputError, match="lacks the state 'v'"):
        Field.from_equations(["x", "v"], {"x": "v"}, cube(2))


def test_a_decimal_is_the_number_written_and_a_float_is_itself():
    text = "0.3*x - 0.1*x - 0.2*x"
    assert equations(text)([1]) == [0]
    assert Field.from_equations(["x"], [text], cube(1), decimals="rounded")([1]) < 0
    loop = closed_loop(([[0.1]], [[1.0]]), [[0.3]], cube(1))
    assert loop.model.stages[-1].exact[0, 0] == Fraction(0.1) - Fraction(0.3)


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(x) + y^2.5 + sqrt(sqrt(x*y))",
        "sqrt(abs(x - y)) + sqrt(max(x - y, 0)) + sqrt(max(0, sin(x) - y))",
        "sqrt((x - 1)^2 + (y - 1)^2) + sqrt(clip(x - y, 0, 1))",
        "sqrt(2*x - x^2) + asin(y - 1) + acos(cos(x))",
        "sqrt(tanh(x)) + sqrt(1 - exp(-y))",
    ],
)
def test_a_root_may_start_at_zero(text):
    field = equations(text, "0", domain=QUADRANT)
    assert np.isfinite(field(QUADRANT.vertices)).all()
    assert np.isfinite(field.jacobian(QUADRANT.vertices)).all()


def test_a_cascade_of_many_tanks():
    levels = [f"h{k}" for k in range(12)]
    flows = [f"sqrt({a}) - sqrt(abs({a} - {b}))" for a, b in zip(levels, levels[::-1], strict=True)]
    field = Field.from_equations(levels, flows, Cell.box([0] * 12, [1] * 12))
    assert field(np.full(12, 0.25)).tolist() == [0.5] * 12


def test_a_root_may_start_at_a_wall_that_is_rounded_or_oblique():
    assert equations("sqrt(x - 0.3)", domain=Cell.box([0.3], [1]))([0.3]) == [0]
    triangle = Cell.from_halfspaces([[1, 0], [0, 1], [-1, -1]], [0, 0, 1])
    assert equations("sqrt(1 - x - y)", "0", domain=triangle)([0, 0])[0] == 1


@pytest.mark.parametrize(
    "text", ["sqrt(x - 1e-12)", "x^-0.5", "sqrt(x - y)", "asin(x)", "((x - 1)^2 - 1e-10)^1.5"]
)
def test_a_term_that_is_undefined_anywhere_is_refused(text):
    with pytest.raises(InputError, match="undefined"):
        equations(text, "0", domain=QUADRANT)


def test_a_sign_is_a_switch_between_continuous_sides():
    field = equations("y", "sin(x) - sign(2*x + y - 1) + 0.5*sign(0.1 - 0.2*x - 0.1*y)")
    assert field.model.switches.tolist() == [[1, 0.5, -0.5]]
    below = field.model.with_signs([-1])
    assert below(np.array([[1.0, 1.0]]))[0] == pytest.approx([1, np.sin(1) + 1.5])
    assert len(below.switches) == 0
    relay = equations("y", "x - sign(x + y)")
    assert isinstance(relay, PWAField)
    assert sorted(relay.a[:, 1]) == [-1, 1]
    with pytest.raises(LimitError, match="sign"):
        equations(" + ".join(f"sign(x - 0.{k})" for k in range(10)))


def test_simulation_slides_along_switches():
    field = equations("y", "sin(x) - 3*sign(x + y)")
    assert simulate(field, [0.5, -0.5], 2.0) == pytest.approx(
        np.exp(-2) * np.array([0.5, -0.5]), abs=1e-4
    )
    both = equations("0.5 - sign(x)", "0.2 - sign(y)", "-z")
    assert simulate(both, [0.2, -0.3, 1], 3.0) == pytest.approx([0, 0, np.exp(-3)], abs=1e-4)


def test_a_controller_sees_its_inputs_through_any_graph():
    random = np.random.default_rng(0)
    first, second, bias = (
        random.normal(size=(20, 3)),
        random.normal(size=(1, 23)),
        random.normal(size=20),
    )
    network = Network([(first, bias), (second, [0.5])], ["silu", "tanh"], [[0], [1, 0]])
    field = Field.from_equations(
        ["a", "w"],
        ["w", "u"],
        cube(2),
        definitions={"error": "w - 0.25"},
        controller=network,
        inputs=["cos(a)", "sin(a)", "error"],
        outputs=["u"],
    )
    seen = np.array([np.cos(X), np.sin(X), Y - 0.25])
    hidden = (first @ seen + bias) / (1 + np.exp(-first @ seen - bias))
    expected = [Y, np.tanh(second[0] @ np.append(hidden, seen) + 0.5)]
    assert isinstance(field, NonlinearField)
    assert field([X, Y]) == pytest.approx(expected)
    assert (simulate(field, [X, Y], 1e-7) - [X, Y]) / 1e-7 == pytest.approx(expected, rel=1e-4)


def test_fields_models_and_networks_cannot_be_changed():
    network = random_network(0, [2, 3, 2])
    made = PWAField.from_network(network, cube(2)).with_disturbance([0, 0], [1, 1])
    for field in (made, pickle.loads(pickle.dumps(made))):
        for item, name in ((field, "domain"), (field, "extent"), (field.model, "stages")):
            with pytest.raises(AttributeError):
                setattr(item, name, None)
        for array in (field.disturbance, field.extent, field.model.stages[0].floats[0]):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0
        field.model.description["layers"].clear()
        assert len(field.model.description["layers"]) == 2
    with pytest.raises(ValueError, match="read-only"):
        network.layers[0][0][0] = 0
    with pytest.raises(InputError, match="undefined"):
        Field(equations("sqrt(x + 1)").model, cube(1, 2.0))


@pytest.mark.parametrize("name", ["pi", "\N{GREEK SMALL LETTER PI}"])
def test_a_name_has_one_meaning_wherever_it_is_defined(name):
    def rate(**definitions):
        return Field.from_equations(["x"], ["k*x"], cube(1), definitions=definitions)([1.0])

    assert rate(k=f"2*{name}", **{name: "5"}) == rate(**{name: "5"}, k=f"2*{name}") == 10
    assert rate(k=name, **{name: name}) == rate(k=name, **{name: "np.pi"}) == np.pi
    with pytest.raises(InputError, match="cycle"):
        rate(k=name, **{name: f"2*{name}"})


def test_a_constant_of_a_library_is_never_a_state():
    field = Field.from_equations(["e", "pi"], ["np.e*e", "math.pi + pi"], cube(2))
    assert field([0.5, 1]) == pytest.approx([np.e / 2, np.pi + 1])
    with pytest.raises(InputError, match="unknown constant 'math.tau'"):
        Field.from_equations(["tau"], ["-math.tau"], cube(1))


@pytest.mark.parametrize(
    ("text", "value"), [("x²⁺¹", 8), ("x³⁻¹ + 1", 5), ("3*x⁻¹⁺²", 6), ("-x⁻²", -0.25), ("x^2²", 16)]
)
def test_a_run_of_superscripts_is_one_exponent(text, value):
    assert Field.from_equations(["x"], [text], Cell.box([1], [3]))([2.0]) == value


@pytest.mark.parametrize("text", ["x⁺ - 1", "x²⁻x", "x²^3", "x² ³", "x^²", "²x", "x² x"])
def test_a_superscript_that_is_no_plain_exponent_is_refused(text):
    with pytest.raises(InputError, match="column"):
        Field.from_equations(["x"], [text], cube(1))


def test_a_name_with_a_superscript_is_never_split():
    def rate(text):
        definitions = {"s": "5", "s²": "7"}
        return Field.from_equations(["x"], [text], cube(1), definitions=definitions)([0.0])

    assert [rate(text) for text in ("s²", "s³", "(s²)²", "s²^2")] == [7, 125, 49, 49]
    for text in ("s²⁻¹", "s²²"):
        with pytest.raises(InputError, match=f"unknown name '{text}'"):
            rate(text)


def test_a_word_counts_as_a_list_of_letters():
    field = Field.from_equations("xy", "yx", cube(2), definitions=[])
    assert field([1, 0.5]).tolist() == [0.5, 1]
