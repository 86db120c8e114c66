"""Python models in the styles that people write, against the values that they give."""

import abc
import cmath
import collections
import contextlib
import dataclasses
import enum
import functools
import logging
import math
import sys
import types
import typing

import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg
from systems import cube

from pwageom import Cell, Field, InputError, closed_loop

BOX = cube(2, 2.0)
POINTS = BOX.sample(50, seed=5)
A, B, GAIN = np.array([[0, 1.0], [-2, -0.5]]), np.array([[0.0], [1]]), np.array([[3.0, 3]])


def assert_traced(function, domain=BOX):
    points = domain.sample(50, seed=5)
    expected = [np.array(function(0.0, x.copy()), float).ravel() for x in points]
    assert Field.from_function(function, domain)(points) == pytest.approx(np.array(expected))


class Model(abc.ABC):
    inertia = np.diag([1.0, 2.0])

    def __init__(self):
        self.rate, self.log = np.zeros(2), logging.getLogger("model")

    @abc.abstractmethod
    def force(self, x): ...

    @staticmethod
    def gravity(angle):
        return -math.sin(angle)

    @classmethod
    def mass(cls, x):
        matrix = cls.inertia.copy()
        matrix[1, 1] += math.cos(x[0])
        return matrix

    def rhs(self, t, x):
        self.rate[0], self.rate[1] = x[1], self.force(x)
        return np.linalg.solve(self.mass(x), self.rate)


class Rod(Model):
    def force(self, x):
        self.angle = x[0]
        return self.weight

    @property
    def weight(self):
        return self.gravity(self.angle) * math.exp(self.angle / 9)


class DampedRod(Rod):
    def force(self, x):
        return super().force(x) - max(x[1], -1)


@dataclasses.dataclass(frozen=True, slots=True)
class Spring:
    stiffness: float = 2.0

    def __call__(self, stretch):
        return self.stiffness * math.tanh(stretch)


class Pose(typing.NamedTuple):
    angle: float
    speed: float

    def rate(self):
        return Pose(self.speed, -math.sin(self.angle))


class Mode(enum.Enum):
    SOFT, HARD = 1, 2


class Settings(dict):
    __getattr__ = dict.__getitem__


ROD, SPRING, MODE, SETTINGS = DampedRod(), Spring(), Mode.HARD, Settings(k=2.0)
PARTS = {"springs": [Spring(1), lambda z: math.atan(z)], "own": types.SimpleNamespace(A=A)}
TABLE = scipy.interpolate.interp1d([-3, 0, 3], [-1, 0, 2])
LEVEL = scipy.interpolate.interp1d([-1, 0, 1], [-1, 0, 2], bounds_error=False, fill_value=(-1, 2))
BEYOND = scipy.interpolate.interp1d([1, 0, -1], [2, 0, -1], fill_value="extrapolate")
ADMITTANCE = np.array([[0.2 - 2j, 1j], [1j, 0.1 - 3j]])


FACTOR = scipy.linalg.cho_factor([[2.0, 1], [1, 3]])


class Plant(typing.Protocol):
    def __call__(self, t, x): ...


@dataclasses.dataclass(slots=True)
class Logged(Plant):
    seen: list = dataclasses.field(default_factory=list)

    def gravity(self, angle):
        return math.sin(angle)

    def __call__(self, t, x):
        self.seen.append(x[0])
        return [x[1], -self.gravity(x[0])]


def test_no_symbol_is_left_in_the_users_objects():
    plant, angles = Logged(), set()
    note = angles.add
    Field.from_function(lambda t, x: note(x[0]) or plant(t, x), BOX)
    assert {*map(type, plant.seen), *map(type, angles)} == {np.float64}


def copied(t, x):
    matrix = PARTS["own"].A.copy()
    matrix[1, 1] = x[0] ** 2 - 1
    return matrix @ x


def written_through_views(t, x):
    matrix = np.zeros((2, 2))
    np.fill_diagonal(matrix, -3)
    np.ravel(matrix)[1] = x[0]
    np.transpose(matrix)[0, 1] = np.cos(x[1])
    return np.dot(matrix, x)


def masked(t, x):
    rate = np.zeros_like(x)
    rate[x > 0] = x[x > 0] ** 2
    rate[x < -1] += x[x < -1] + 1
    return rate - x


def guarded(t, x):
    assert np.all(np.abs(x) <= 2), "outside the model's range"
    if x[0] < -100 or np.linalg.norm(x) > 1e3:
        raise ValueError("diverged")
    if 3 + np.cos(x[0]) < 1e-6:
        return [np.nan, np.nan]
    return -x


def with_no_else(t, x):
    if x[1] > 0:
        friction = 0.3
    elif x[1] < 0:
        friction = -0.3
    elif x[1] == 0:
        friction = 0
    return [x[1], -x[0] - friction]


def with_idle_terms(t, x):
    wrapped, shown = (x[0] + np.pi) % (2 * np.pi) - np.pi, round(x[1], 2)
    if t % 10 == 0:
        logging.getLogger("model").debug(f"{t:.1f}: {wrapped} {shown}")
    return [x[1], -x[0]]


def two_machines(t, x):
    voltage = np.array([1.1, 1.0]) * np.exp(1j * x)
    return 0.3 - (voltage * np.conj(ADMITTANCE @ voltage)).real


def stator(t, x):
    current = complex(x[0], x[1])
    rate = (cmath.rect(1, x[0]) - (0.5 + 2j) * current * abs(current)) / (3 + 1j * x[1])
    return [rate.real, np.imag(rate**2) + np.angle(5 + current)]


def designed_inside(t, x):
    table = scipy.interpolate.interp1d(np.linspace(-2, 2, 5), np.array([1.0, 0, 0, 2, 3]))
    return [table(x[0]), -(scipy.linalg.expm(A * 0.1) @ x)[A.astype(int)[0, 1]] * A[0, 1].item()]


STYLES = {
    "inheritance": ROD.rhs,
    "a global object": lambda t, x: ROD.rhs(t, x) * MODE.value * SETTINGS.k,
    "an object made inside": lambda t, x: DampedRod().rhs(t, x) * (MODE is Mode.HARD),
    "slots": lambda t, x: [SPRING(x[1]), -Spring(3)(x[0])],
    "a named tuple": lambda t, x: Pose(*x).rate(),
    "containers": lambda t, x: [each(z) for each, z in zip(PARTS["springs"], x, strict=True)],
    "stacked numbers": lambda t, x: np.hstack((x[1], -np.sin(x[0]))) + np.stack([x[0], 1.0]),
    "joined numbers": lambda t, x: np.vstack([x[1], 0]).ravel() + np.r_[x[0], 2] + np.full(2, x[0]),
    "lists": lambda t, x: np.diag([x[0], 2]) @ np.sin([0.5, x[1]]) + np.dot([x[0], 1], [2, x[1]]),
    "blocks": lambda t, x: np.block([[x[0], 1], [0, x[1]]]) @ scipy.linalg.block_diag(x[0], 2) @ x,
    "methods of a number": lambda t, x: [(-GAIN[0] @ x).clip(-1, 1).T, x[0].reshape(1)[0].sum()],
    "number types": lambda t, x: np.float64(x) * np.float64(x[1]) + np.ones(2, np.float64),
    "a determinant": lambda t, x: -x / np.linalg.det([[2, np.cos(x[0])], [np.cos(x[0]), 3]]),
    "hints to solve": lambda t, x: scipy.linalg.solve(np.diag([1.0, 2]), -x, assume_a="pos"),
    "tables": lambda t, x: [TABLE(x[0]) + LEVEL(x[1]), BEYOND(x).sum()],
    "a norm with a floor": lambda t, x: -x / max(np.linalg.norm(x), 1e-9),
    "a size with a floor": lambda t, x: -x / (np.abs(x) + 1e-9),
    "a norm between limits": lambda t, x: -x / np.clip(np.hypot(*x), 1e-9, 1),
    "a condition as an index": lambda t, x: [x[1], -(1, 3)[int(x[0] > 0)] * x[0]],
    "piecewise": lambda t, x: np.piecewise(x, [x < 0, x >= 0], [lambda z: -z, lambda z: z**2]),
    "no default": lambda t, x: np.select([x < 0, x >= 0], [-x, x**2], default=np.nan),
    "out and where": lambda t, x: np.multiply(x, 2, out=np.zeros(2), where=x > 0),
    "sorted": lambda t, x: np.sort(x) + np.einsum("ij,j", A, x) + math.hypot(3, *x),
    "conditions as keys": lambda t, x: x * {(True, False): 2}.get((x[0] > 1, x[1] > 1), 1),
    "anti-windup": lambda t, x: [x[1] if np.clip(x[0], -1, 1) == x[0] else 0, -x[0]],
    "a stored factor": lambda t, x: scipy.linalg.cho_solve(FACTOR, x) + math.dist(x, (3, 3)),
    "options": lambda t, x: np.clip(x, -1, 1, out=x) / np.linalg.norm(x + 3, keepdims=True),
    "vectorize": lambda t, x: np.vectorize(lambda z: 0.0 if z > 0 else math.sin(z))(x),
    "an exit": lambda t, x: sys.exit("diverged") if abs(x[0]) > 100 else -x,
    "a protocol": Logged().__call__,
    "cancellation": lambda t, x: [(1 - np.cos(x[0])) / x[0] ** 2 - 0.5, (1e8 + x[1]) - 1e8],
    **{each.__name__: each for each in (copied, written_through_views, masked, guarded)},
    **{each.__name__: each for each in (with_no_else, with_idle_terms, designed_inside)},
    **{each.__name__: each for each in (two_machines, stator)},
}


@pytest.mark.parametrize("name", STYLES)
def test_a_style_is_traced(name):
    if name == "cancellation":
        field = Field.from_function(STYLES[name], BOX)
        assert field([1, 0.5]) == pytest.approx([0.5 - np.cos(1), 0.5])
    else:
        assert_traced(STYLES[name])


def test_a_guard_may_touch_a_wall():
    def tank(t, x):
        if (x < 0).any():
            raise ValueError("a level is negative")
        return 1 - x**2

    assert_traced(tank, Cell.box([0, 0], [2, 2]))
    with pytest.raises(InputError, match="negative"):
        Field.from_function(tank, Cell.box([0, -1e-4], [2, 2]))


def friction(at_rest):
    def function(t, x):
        if x[1] == 0:
            return [x[1], at_rest(-x[0])]
        return [x[1], -x[0] - 0.3 if x[1] > 0 else -x[0] + 0.3]

    return function


def test_a_value_on_a_jump_must_be_one_of_filippovs():
    assert_traced(friction(lambda force: force))
    with pytest.raises(InputError, match="holds exactly"):
        Field.from_function(friction(lambda force: force - np.clip(force, -0.5, 0.5)), BOX)


def in_a_pocket(t, x):
    if (x[0] - 1.234) ** 2 + (x[1] - 0.567) ** 2 < 1e-8:
        raise ValueError("resonance")
    return -x


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (in_a_pocket, "resonance"),
        (lambda t, x: TABLE(2 * x), "covers only -3 to 3"),
        (
            lambda t, x: scipy.interpolate.interp1d([-3, 0, 1, 3], [0, 1, 0, 2], "cubic")(x),
            "linear",
        ),
        (lambda t, x: np.where(x > 1.999, np.nan, -x), "no finite number"),
        (lambda t, x: x if x[0] % 1 > 0.5 else -x, "angles"),
        (lambda t, x: np.log(3 + 1j * x).real, "real parts"),
    ],
)
def test_what_the_domain_meets_is_refused(function, cause):
    with pytest.raises(InputError, match=cause):
        Field.from_function(function, BOX)


WIDTH, is_dead, FLAGS = 1e-6, False, types.ModuleType("flags")


def by_putmask(t, x):
    u = -GAIN @ x
    np.putmask(u, np.abs(u) < WIDTH, 0.0)
    return [x[1], x[0] + u[0]]


def by_a_view(t, x):
    u = -GAIN @ x
    same = np.atleast_2d(np.asarray(u))
    same[np.abs(same) < WIDTH] = 0
    return [x[1], x[0] + u[0]]


@functools.cache
def cached_law(error):
    return -3 * error if abs(error) > WIDTH else 0.0


def note_zone(x):
    global is_dead
    is_dead = FLAGS.is_dead = abs(x[0] + x[1]) < WIDTH


def by_a_global(t, x):
    note_zone(x)
    return [x[1], x[0] + (0 if is_dead and FLAGS.is_dead else -3 * (x[0] + x[1]))]


@pytest.mark.parametrize(
    "function",
    [by_putmask, by_a_view, by_a_global, lambda t, x: [x[1], x[0] + cached_law(x[0] + x[1])]],
)
def test_a_narrow_dead_zone_is_kept(function):
    field = Field.from_function(function, BOX)
    assert field([[1e-8, 1e-8], [1, 1]]) == pytest.approx(np.array([[1e-8, 1e-8], [1, -5]]))


class Relay:
    def __init__(self, band, middle=0.0):
        self.band, self.middle, self.is_on = band, middle, False

    def __call__(self, t, x):
        error = x[0] + x[1] - self.middle
        if abs(error) > self.band:
            self.is_on = error < 0
        return [x[1], 1 if self.is_on else -1]


class Backlash:
    recent = collections.deque([0.0], maxlen=1)  # noqa: RUF012

    def __call__(self, t, x):
        self.recent.append(np.clip(self.recent[0], x[0] - 1e-5, x[0] + 1e-5))
        return [x[1], -self.recent[0] - x[1]]


def by_identity(t, x):
    a, b = map(float, x)
    match abs(a - 1) < 1e-3, abs(b - 0.5) < 1e-3:
        case True, True:
            return [0, 0]
    return [b, -a - b]


def by_a_handler(t, x):
    if abs(x[0] - 1) < 1e-3 and abs(x[1] - 0.5) < 1e-3:
        with contextlib.suppress(ValueError):
            return x * x[0].__float__()
    return -x


def hidden(is_inside):
    """A model with a small region in which it rests, and which no symbol can see."""

    def function(t, x):
        rate = np.array([x[1], 0.7 - x[0] - abs(x[1] - 1) + 1 - 2 * x[1]])
        return 0 * rate if isinstance(x[0], np.floating) and is_inside(*x) else rate

    return function


@pytest.mark.parametrize(
    "function",
    [
        *(Relay(0.02), Relay(1e-7, middle=0.731), Backlash()),
        hidden(lambda a, b: np.hypot(a - 0.7, b) < 1e-8),
        hidden(lambda a, b: 0 < b - 1 < 1e-7),
        hidden(lambda a, b: a > 2 - 1e-12),
        by_identity,
        by_a_handler,
        lambda t, x: -x * (1 + ((abs(x[0] - 1) < 1e-3) + (abs(x[1] - 1) < 1e-3))),
    ],
)
def test_memory_and_hidden_regions_are_refused(function):
    with pytest.raises(InputError, match="differs"):
        Field.from_function(function, BOX)


def test_rounding_is_no_difference():
    def limited(t, x):
        demand = 3.1 * x[0] + x[1]
        return [
            0.0 if abs(demand) > 1 else 25 * x[0],
            np.sqrt(24**2 - np.clip(demand, -24, 24) ** 2),
        ]

    field = Field.from_function(limited, Cell.box([-150, -30], [150, 30]))
    assert field([0.1, 0.2]) == pytest.approx(limited(0, [0.1, 0.2]))


def wrapped(function):
    return lambda *arguments: function(*arguments)


@pytest.mark.parametrize(
    ("function", "args"),
    [
        (lambda X, t=0: -3 * X, ()),
        (lambda x, k=3, *, time=0.0: -k * x, ()),
        (lambda x, k, t: -k * x, (3,)),
        (lambda y, t, *more: -more[0] * y, (3,)),
        (lambda x, *more: -more[0] * x, (3,)),
        (lambda y, _: -3 * y, ()),
        (lambda x, y: -3 * y, ()),
        (lambda x, a, b=0: -a * x - b, (3,)),
        (lambda s, q, k=1: -k * q, (3,)),
        (lambda x, t: -t * x, (3,)),
        (lambda t, x, u=0: u - 3 * x, ()),
        (functools.partial(lambda x, t: -t * x, t=3), ()),
        (wrapped(lambda t, x: -3 * x), ()),
    ],
)
def test_arguments_are_bound_by_the_rule(function, args):
    assert Field.from_function(function, cube(1), args=args)([0.5]) == [-1.5]


@pytest.mark.parametrize(
    "function",
    [
        lambda X, t=0: X if t < 5 else -X,
        lambda x, k=1, t=0: np.sin(t) - k * x,
        lambda x, *, time=0: time - x,
    ],
)
def test_a_time_with_a_default_is_the_time(function):
    with pytest.raises(InputError, match="uses the time"):
        Field.from_function(function, cube(1))


@pytest.mark.parametrize(
    "plant",
    [
        lambda x, t, u=0: x + u,
        lambda t, x, u=0: x + u,
        lambda x, u, t: x + u,
        lambda x, u, t=0: x + u,
        lambda _, x, u=0: x + u,
        lambda k, state, push=0: state + push,
        lambda angle, torque, mass=1: angle + torque / mass,
        lambda x, _, u: x + u,
    ],
)
def test_a_plant_gets_its_input(plant):
    assert closed_loop(plant, [[3]], cube(1))([0.5]) == [-1]


@pytest.mark.parametrize(
    "plant",
    [
        lambda t, x: -x,
        lambda x, t: -x,
        lambda x, s, u=0: u - x,
        lambda t, u, x: u - x,
        lambda force, state: force - state,
        lambda x, u, p: u + p,
    ],
)
def test_a_plant_whose_input_is_in_doubt_is_refused(plant):
    with pytest.raises(InputError, match="input u"):
        closed_loop(plant, [[3]], cube(1))


def test_the_binding_is_told(caplog):
    def swing(y, t, length, gravity=9.81):
        return -gravity / length * y

    with caplog.at_level(logging.INFO):
        field = Field.from_function(swing, cube(1), args=(2,))
    told = "swing(y: the state, t: the time, length: args[0], gravity: its default)"
    assert field.traced_from == told and told in caplog.text


def test_an_object_with_a_step_must_state_its_time():
    class Stepper:
        dt = 0.1

        def __call__(self, x, u):
            return x + u

    with pytest.raises(InputError, match="dt"):
        closed_loop(Stepper(), [[3]], cube(1))
    assert not closed_loop(Stepper(), [[3]], cube(1), time="continuous").time.is_discrete


def test_an_unknown_constant_is_refused_and_an_idle_one_is_warned_of(caplog):
    ranges = {"mass": (1, 2)}
    with pytest.raises(InputError, match="no constant 'mass'"):
        Field.from_function(lambda x, **known: -x / known.get("m", 1), cube(1), parameters=ranges)
    with pytest.raises(InputError, match="mass"):
        Field.from_function(lambda x, m=1: -x / m, cube(1), parameters=ranges)
    Field.from_function(lambda x, **known: -x / known["mass"], cube(1), parameters=ranges)
    assert not caplog.text
    Field.from_function(lambda x, mass: -x, cube(1), parameters=ranges)
    Field.from_equations(["x"], ["x/2"], cube(1), parameters=ranges, time="discrete")
    assert caplog.text.count("No equation uses the parameter 'mass'") == 2
