"""Models of python-control, CasADi and SymPy, against the values that their own library gives."""

import numpy as np
import pytest
from systems import cube

from pwageom import Cell, Field, InputError, Partition, PWAFunction, closed_loop

control, sympy = pytest.importorskip("control"), pytest.importorskip("sympy")

A, GAIN = np.array([[0, 1.0], [-2, -0.5]]), np.array([[3.0, 3]])


def pendulum(**options):
    def update(t, x, u, params):
        rate = np.zeros(2)
        rate[0], rate[1] = x[1], np.sin(x[0]) + u[0] / params.get("m", 1)
        return rate

    return control.nlsys(update, states=2, inputs=1, **options)


def measured(**options):
    return pendulum(outfcn=lambda t, x, u, params: x[0], outputs=1, **options)


def saturation():
    return control.nlsys(None, lambda t, x, u, params: np.clip(u, -1, 1), inputs=1, outputs=1)


@pytest.mark.parametrize(
    "build",
    [
        lambda: control.feedback(measured(), control.ss(-5, 1, -20, 6)),
        lambda: control.feedback(measured(params={"m": 2}) * saturation(), control.tf(3, [1, 4])),
        lambda: control.feedback(control.ss(A, [[0], [1]], GAIN, 0) * saturation(), 1),
        lambda: control.create_statefbk_iosystem(pendulum(), GAIN)[1],
    ],
)
def test_a_loop_of_python_control(build):
    loop = build()
    domain, rest = cube(loop.nstates, 2.0), np.zeros(loop.ninputs)
    points = domain.sample(20, seed=0)
    expected = np.array([loop.dynamics(0, x, rest) for x in points])
    no_gain = np.zeros((loop.ninputs, loop.nstates))
    assert closed_loop(loop, no_gain, domain)(points) == pytest.approx(expected)
    called = Field.from_function(lambda t, x: loop.dynamics(t, x, rest), domain)
    assert called(points) == pytest.approx(expected)
    with pytest.raises(InputError, match="closed_loop"):
        Field.from_function(loop, domain)


def test_a_system_without_inputs_brings_its_names_and_its_time():
    system = control.nlsys(lambda t, x, u, p: x**2, None, states=["stock"], inputs=0, dt=1)
    field = Field.from_function(system, cube(1))
    assert field.states == ["stock"] and field.time.is_discrete and field([0.5]) == [0.25]
    driven = control.nlsys(lambda t, x, u, p: x + u, None, states=1, inputs=1, dt=0.1)
    assert closed_loop(driven.dynamics, [[0.5]], cube(1)).time.is_discrete


def test_the_constants_of_a_subsystem():
    loop = control.feedback(measured(params={"m": 1.0}), 3)
    field = closed_loop(loop, [[0, 0]], cube(2), parameters={"m": (1, 3)})
    assert field([1, 0]) == pytest.approx(loop.dynamics(0, [1, 0], [0], {"m": 2}))
    with pytest.raises(InputError, match="no constant 'mass'"):
        closed_loop(loop, [[0, 0]], cube(2), parameters={"mass": (1, 3)})


@pytest.mark.parametrize("kind", ["SX", "MX"])
def test_a_function_of_casadi(kind):
    casadi = pytest.importorskip("casadi")
    x, u = getattr(casadi, kind).sym("x", 2), getattr(casadi, kind).sym("u")
    spring = casadi.if_else(x[0] > 0, 2 * x[0] ** 2, casadi.sin(x[0]))
    force = casadi.fmin(u, 0.5) - spring - casadi.fabs(x[1]) ** 2.5 / (2 + casadi.tanh(x[0]))
    plant = casadi.Function("plant", [x, u], [casadi.vertcat(x[1], force)])
    points = cube(2).sample(20, seed=0)
    expected = np.array([plant(each, -GAIN @ each).full().ravel() for each in points])
    assert closed_loop(plant, GAIN, cube(2))(points) == pytest.approx(expected)
    called = Field.from_function(lambda t, z: plant(z, -GAIN @ z).full().ravel(), cube(2))
    assert called(points) == pytest.approx(expected)


def test_a_lambdified_step():
    x = sympy.Symbol("x")
    step = sympy.lambdify(x, -x - sympy.Heaviside(x))
    assert Field.from_function(step, cube(1))([[-0.5], [0.5]]).tolist() == [[0.5], [-1.5]]


@pytest.mark.parametrize(
    "text", ["1/k**-1 - x", "x/(1/k)/(x + 3)**-2", "-(x - k)*-(k/(2/x**-1 + 5))", "(k**-1)**-x"]
)
def test_an_unevaluated_term_keeps_its_brackets(text):
    term = sympy.parse_expr(text, evaluate=False)
    field = Field.from_equations(["x"], [term], Cell.box([0.5], [2]), definitions={"k": 4})
    assert field([1.5]) == pytest.approx([float(sympy.parse_expr(text).subs({"x": 1.5, "k": 4}))])


def test_a_function_is_not_another_of_its_name():
    from sympy.utilities.lambdify import implemented_function

    class relu(sympy.Function):
        pass

    x = sympy.Symbol("x")
    for term in (implemented_function("sigmoid", np.tanh)(x), relu(x)):
        with pytest.raises(InputError, match="cannot be read"):
            Field.from_equations([x], [term], cube(1))
    with pytest.raises(InputError, match="has that name too"):
        Field.from_equations([x], [sympy.sin(x)], cube(1), definitions={"sin(z)": "z"})
    assert Field.from_equations([x], [sympy.Function("softplus")(x)], cube(1))([0]) == np.log(2)


def test_assumptions_must_hold():
    v, k = sympy.symbols("v k", positive=True)
    assert Field.from_equations([v], [-v * abs(v)], Cell.box([0], [2]))([1]) == [-1]
    for domain, keys in [
        (cube(1), {"definitions": {k: 1}}),
        (Cell.box([0], [2]), {"definitions": {k: -1}}),
        (Cell.box([0], [2]), {"parameters": {k: (-1, 1)}}),
    ]:
        with pytest.raises(InputError, match="nonnegative"):
            Field.from_equations(["v"], [-abs(k * v)], domain, **keys)


def test_indexed_states():
    for X in (sympy.IndexedBase("X"), sympy.MatrixSymbol("X", 2, 1)):
        assert Field.from_equations([X[0], X[1]], [X[1], -X[0]], cube(2))([1, 0]).tolist() == [
            0,
            -1,
        ]


def test_states_need_an_order():
    rows = {"x": "v", "v": "-x"}
    assert Field.from_equations(rows.keys(), rows, cube(2)).states == ["x", "v"]
    for states in ({"x", "v"}, sympy.FiniteSet(*sympy.symbols("x v"))):
        with pytest.raises(InputError, match="order"):
            Field.from_equations(states, rows, cube(2))


def test_limits_that_may_be_pairs_are_refused():
    def inputs_at_rest(limits):
        return closed_loop((A, np.eye(2)), np.eye(2), cube(2), limits=limits)([0, 0]).tolist()

    assert inputs_at_rest(([1, 2], [5, 6])) == [1, 2]
    assert inputs_at_rest([(-2, -1), (1, 2)]) == [0, 0]
    for pairs in ([(-1, 1), (0, 10)], ((-1, 1), (0, 10)), np.array([[-2, 2], [-1, 3]])):
        with pytest.raises(InputError, match="a pair for each"):
            inputs_at_rest(pairs)


@pytest.mark.parametrize("limits", [(2, 10), (2, np.inf), (-np.inf, -5)])
def test_limits_past_all_values_of_a_law(limits):
    law = PWAFunction(Partition.from_cells([cube(1)]), [[[-0.1]]], [[0.0]])
    field = closed_loop(([[-1.0]], [[1.0]]), law, cube(1), limits=limits)
    assert field([0]) == pytest.approx([np.clip(0, *limits)])
