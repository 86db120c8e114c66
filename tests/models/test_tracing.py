"""Functions, SymPy expressions and python-control's plants, against the values that they give."""

import functools
import math
from math import cos

import numba
import numpy as np
import pytest
import scipy.linalg
import scipy.special
from numpy import array, zeros
from systems import cube

from certificates import load_certificate
from pwageom import Field, InputError, LimitError, Network, PWAField, closed_loop
from solvers import SEROAISE

A, GAIN = np.array([[0.0, 1.0], [-2.0, -0.5]]), np.array([[1.0, 2.0]])
POINTS = cube(2, 2.0).sample(100, seed=5)


def filled_in(t, x):
    rate = np.zeros(2)
    rate[0] = x[1]
    rate[1] -= math.sin(x[0]) + max(-1, min(1, float(x[1])))
    return rate


def imported_by_name(t, x):
    mass = zeros((2, 2))
    mass[0, 0], mass[1, 1] = 2, 3
    mass[0, 1] = mass[1, 0] = cos(x[0])
    return scipy.linalg.solve(mass, array([x[1], -x[0]], dtype=float))


def with_an_import_inside(t, x):
    import numpy

    rate = numpy.empty(2)
    rate[:] = x[1], -x[0]
    return rate


def with_branches(t, x):
    force = -3 * x[0] - x[1]
    if force > 1:
        force = 1
    elif force <= -1:
        force = -1
    if x[1] > 0:
        friction = 0.3 * x[1]
    elif x[1] <= 0:
        friction = 0.1 * x[1]
    return x[1], np.sin(x[0]) + force - friction


def with_columns(t, x):
    u = -GAIN @ np.asarray(x, dtype=float).reshape(-1, 1)
    u[u > 1] = 1
    return (A @ x[:, None] + np.array([[0], [1]]) * u).flatten()


def with_a_design_inside(t, x):
    weight = scipy.linalg.solve_continuous_are(A, np.array([[0.0], [1.0]]), np.eye(2), np.eye(1))
    return A @ x - weight @ x


def with_a_network(t, x):
    random = np.random.default_rng(0)
    hidden = np.tanh(random.normal(size=(16, 2)) @ x + 0.1)
    return random.normal(size=(2, 16)) @ np.maximum(random.normal(size=(16, 16)) @ hidden, 0)


class Robot:
    gain = 2.0

    def mass(self, angle):
        matrix = np.eye(2)
        matrix[1, 1] = 2 + np.cos(angle)
        return matrix

    def __call__(self, t, x):
        self.last = x
        return np.linalg.inv(self.mass(x[0])).dot([x[1], -self.gain * x[0]])


ROBOT, NETWORK = Robot(), Network([(A, [0, 0])])


@pytest.mark.parametrize(
    "function",
    [
        *(filled_in, imported_by_name, with_an_import_inside, with_branches, with_columns),
        *(with_a_design_inside, with_a_network, Robot(), Robot().__call__),
        lambda t, x: A @ x * np.linalg.norm(x) + np.sum(x**2) - x.max() * x.mean(),
        lambda t, x: np.hstack([x[1:], np.interp(x[:1], [-1, 0, 1], [2, 0, 1], right=0)]),
        lambda t, x: np.where(x > 0, x**2, -x) + np.select([x < -1], [x + 1]) + x.clip(None, 1),
        lambda t, x: [
            np.sinc(x[0]) + 2 ** x[1],
            scipy.special.expit(x[0]) - np.polyval(A[1], x[1]),
        ],
        lambda t, x: [x[0] - (x[1] - 1) / -((3 + x[0]) ** 2), (-x[0]) ** 2 * -(x[1] - -x[0])],
        lambda t, x: np.cross(np.append(x, 1), [1, 2, 3])[:2] * np.heaviside(x, 0) + np.cbrt(x),
        lambda t, x: [(x[0] > 0 and not x[1] > 1) * 1.0, np.arctan2(x[1], 3) + np.deg2rad(x[0])],
        lambda t, x: np.vectorize(lambda z: -z if z > 0 else -2 * z)(x) * np.linalg.norm(x) ** 2,
        lambda t, x: np.where(np.isclose(x, 1), 1, (x - 1) / np.expm1(x - 1)),
        lambda t, x: np.linalg.norm([x, x + 5], axis=1) + ROBOT(t, x) * ROBOT.gain,
        numba.njit(lambda t, x: np.array([x[1], -np.sin(x[0])])),
        functools.partial(lambda t, x, k: -k * np.sign(x) * np.sqrt(abs(x)), k=2),
    ],
)
def test_a_trace_gives_the_function(function):
    field = Field.from_function(function, cube(2, 2.0))
    assert field(POINTS) == pytest.approx(np.array([function(0.0, x.copy()) for x in POINTS]))


@pytest.mark.parametrize(
    ("function", "args"),
    [
        (lambda x: -3 * x, ()),
        (lambda x, k=3: -k * x, ()),
        (lambda x, k: -k * x, (3,)),
        (lambda t, x, k: -k * x, (3,)),
        (lambda t, x, k=1: -k * x, (3,)),
        (lambda _, x, k=1: -k * x, (3,)),
        (lambda y, t: -3 * y, ()),
        (lambda y, t, k: -k * y, (3,)),
        (lambda t, x: -3 * x[0] + 0 * t, ()),
    ],
)
def test_the_usual_orders_of_arguments(function, args):
    assert Field.from_function(function, cube(1), args=args)([0.5]) == [-1.5]


def test_the_equations_can_be_read_and_are_stored(tmp_path):
    def pendulum(t, state):
        angle, speed = state
        return [speed, -np.sin(angle) - 3 * 0.1 * speed + np.clip(-angle, -1, 1)]

    field = Field.from_function(pendulum, cube(2), states=["a", "w"])
    assert field.equations == "da/dt = w\ndw/dt = -sin(a) - 0.3*w + clip(-a, -1, 1)"
    SEROAISE().run(field, time_limit=None, iterations=2).save(tmp_path / "pendulum.cert")
    stored = load_certificate(tmp_path / "pendulum.cert")
    assert stored.check() and stored.field.equations == field.equations


def test_a_branch_that_is_continuous_is_a_kink():
    assert len(Field.from_function(with_branches, cube(2)).model.switches) == 0
    tent = Field.from_function(lambda x: x if x < 0.5 else 1 - x, cube(1), time="discrete")
    assert isinstance(tent, PWAField)


def test_tracing_leaves_an_object_as_it_was():
    robot = Robot()
    Field.from_function(robot, cube(2))
    assert robot.last.dtype == float


def counting(t, x, calls=[]):  # noqa: B006
    calls.append(t)
    return -x * len(calls)


def halving(t, x):
    while x[0] > 0.1:
        x = x / 2
    return x


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        (lambda t, x: x * np.cos(t), "time"),
        (lambda t, x: x if t < 1e9 else -x, "time"),
        (lambda t, x: x * math.exp(-t), "time"),
        (counting, "differs"),
        (lambda t, x: x * np.random.default_rng().random(), "differs"),
        (lambda t, x: x if isinstance(x[0], np.floating) else -x, "differs"),
        (lambda t, x: np.array(x / 3, dtype=np.float32), "double precision"),
        (lambda t, x: x % 1, "angles"),
        (lambda t, x: [x[1], A[0, int(x[0])]], "line"),
        (lambda t, x: scipy.special.erf(x), "erf"),
        (lambda t, x: NETWORK(x), "closed_loop"),
        (lambda t, x: [x[1]], "1 value"),
        (lambda t, x: None, "nothing"),
        (lambda t, x: x * 1j, "no finite number"),
        (lambda t, x: 1 / x, "singular"),
        (lambda t, x, k: k * x, "args"),
        (lambda x, u: [x[1], u], r"f\(t, x\)"),
        ("x", "callable"),
    ],
)
def test_what_cannot_be_traced_is_refused(function, advice):
    with pytest.raises(InputError, match=advice):
        Field.from_function(function, cube(2))


def test_a_loop_on_the_state_is_refused():
    with pytest.raises(LimitError, match="where"):
        Field.from_function(halving, cube(2))


def test_sympy_in_every_argument():
    sympy = pytest.importorskip("sympy")
    t, k, E, pi = sympy.symbols("t k_{1} E pi")
    angle = sympy.Function(r"\theta")(t)
    rate = angle.diff(t)
    spring = sympy.Piecewise((-angle, (angle > 0) & (angle < 5)), (-2 * angle, True))
    force = k * spring - sympy.E * E * rate / 3 + sympy.sinc(angle) * sympy.pi * pi
    force += sympy.Heaviside(rate) * rate ** sympy.Rational(2) - 0.1 * sympy.Max(angle, rate) ** 2
    mass, constants = sympy.diag(1, 2 + sympy.cos(angle)), {k: 2, E: sympy.sqrt(2), pi: 0.25}
    right = sympy.Matrix([rate, force])
    field = Field.from_equations([angle, rate], right, cube(2), definitions=constants, mass=mass)
    assert field.states == ["theta", "theta_dot"]
    for a, w in POINTS[:10] / 2:
        expected = mass.solve(right).subs(constants).subs(rate, w).subs(angle, a)
        assert field([a, w]) == pytest.approx([float(each) for each in expected])


def test_sympy_terms_that_are_no_model_are_refused():
    sympy = pytest.importorskip("sympy")
    x, t = sympy.symbols("x t")
    cases = [(sympy.Symbol("pi"), "unknown name"), (sympy.Symbol("x + 1"), "unknown name")]
    cases += [(sympy.I * x, "real"), (sympy.cos(t), "time"), (sympy.Eq(x, 1), "right-hand")]
    cases += [(sympy.besselj(0, x), "besselj"), (sympy.Piecewise((x, x > 0)), "everywhere")]
    for term, advice in cases:
        with pytest.raises(InputError, match=advice):
            Field.from_equations([x], [term], cube(1))


def test_a_function_that_sympy_wrote():
    sympy = pytest.importorskip("sympy")
    x, v = sympy.symbols("x v")
    rows = sympy.Matrix([v, sympy.Piecewise((-x, x > 0), (sympy.sin(x), True)) - sympy.Abs(v)])
    function = sympy.lambdify([(x, v)], rows, "numpy")
    assert Field.from_function(function, cube(2))([-1, 0.5]) == pytest.approx(
        function([-1, 0.5])[:, 0]
    )


def test_a_nonlinear_plant_under_a_gain_or_a_network():
    control = pytest.importorskip("control")

    def update(t, x, u, params):
        return np.array([x[1], params["g"] * np.sin(x[0]) + u[0] * np.cos(x[0])])

    plant = control.nlsys(update, None, states=["a", "w"], inputs=1, params={"g": 9.0})
    network = Network([(-GAIN, [0.0])], ["tanh"])
    for controller, law in ((GAIN, lambda x: -GAIN @ x), (network, network)):
        field = closed_loop(plant, controller, cube(2, 2.0), limits=(-0.5, np.inf))
        expected = [plant.dynamics(0, x, np.maximum(law(x), -0.5)) for x in POINTS]
        assert field.states == ["a", "w"]
        assert field(POINTS) == pytest.approx(np.array(expected))
    sampled = control.nlsys(lambda t, x, u, p: x**2 + u, None, states=1, inputs=1, dt=0.1)
    assert closed_loop(sampled, [[1]], cube(1)).time.is_discrete
    assert closed_loop(lambda x, u: x**2 + u, [[1]], cube(1))([0.5]) == [-0.25]
    with pytest.raises(InputError, match="2 states"):
        closed_loop(plant, GAIN, cube(3))


def test_a_plant_that_python_control_has_joined_to_its_actuator():
    control = pytest.importorskip("control")
    plant = control.nlsys(lambda t, x, u, p: np.sin(x) + u, None, states=1, inputs="u", outputs="y")
    actuator = control.ss([[-5]], [[5]], [[1]], 0, inputs="demand", outputs="u")
    joined = control.interconnect([plant, actuator], inplist="demand", outlist="y")
    assert closed_loop(joined, [[2, 0]], cube(2))([1, 0.5]) == pytest.approx(
        [np.sin(1) + 0.5, -12.5]
    )
