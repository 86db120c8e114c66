"""Ellipsoids: their proof against closed forms and simulation, and forged ones."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from systems import assert_attracts, chain, cube, equations, members, random_stable_field

from certificates import (
    BarrierFunction,
    EllipsoidGauge,
    ExponentialDecay,
    Gauge,
    ShellProof,
    load_certificate,
)
from certificates.certificate import restated
from certificates.checker.ellipsoids import Parts, RoundCoordinates, outer_shell, prove_ellipsoid
from certificates.checker.ellipsoids.parts import split
from certificates.checker.gauges import not_following
from pwageom import (
    Cell,
    Field,
    GeometryError,
    Network,
    NotCertifiedError,
    Piece,
    PWAField,
    PWAFunction,
    to_shapely,
)
from pwageom.rigorous import Interval
from pwageom.rigorous.functions import SMOOTH
from solvers import IISE, SEROAISE, EllipsoidGrowth, Reach, Search

ALONE = SEROAISE(IISE(growth=EllipsoidGrowth()))


def certify(field, method=ALONE, iterations=3, **options):
    return method.run(field, time_limit=None, iterations=iterations, **options)


def acrobot():
    definitions = {
        "u": "clip(278*x + 112*y + 120*z + 56.8*w, -20, 20)",
        "a": "2.663 + 2*cos(y)",
        "b": "1.33 + cos(y)",
        "r": "sin(y)*(2*z*w + w^2) + 14.715*sin(x) + 9.81*sin(x + y) - 0.1*z",
        "s": "u - sin(y)*z^2 + 9.81*sin(x + y) - 0.1*w",
    }
    rates = ["z", "w", "(1.33*r - b*s)/(1.33*a - b^2)", "(a*s - b*r)/(1.33*a - b^2)"]
    domain = Cell.box([-0.3, -0.6, -1.5, -3], [0.3, 0.6, 1.5, 3])
    return Field.from_equations("xyzw", rates, domain, definitions=definitions)


def mixed():
    return equations(
        "-x + y*z + 0.3*abs(y)*x",
        "-2*y + sin(3*x) - exp(z) + 1",
        "-z + x*y/(2 + cos(z)) + tanh(x - y)^2",
    )


@pytest.fixture(scope="module")
def roa():
    return certify(mixed())


@pytest.fixture(scope="module")
def robot():
    return certify(acrobot(), iterations=6)


def test_the_level_is_that_of_a_closed_form():
    found = certify(equations("-x + x^3", half=3.0))
    assert 0.97 * 2 < found.volume < 2


def test_a_linear_map_gets_the_ball_that_its_box_holds():
    turn = ["0.6*x - 0.6*y", "0.6*x + 0.6*y", "0.5*z"]
    found = certify(Field.from_equations("xyz", turn, cube(3), time="discrete"))
    assert 0.97 * 4 / 3 * math.pi < found.volume < 4 / 3 * math.pi


def test_sixteen_states():
    states = [f"x{k}" for k in range(16)]
    rates = [f"-{a} + 0.5*sin({b})" for a, b in zip(states, np.roll(states, 1), strict=True)]
    found = certify(Field.from_equations(states, rates, cube(16, 0.5)), iterations=2)
    assert found.volume > 0.5 * math.pi**8 / math.factorial(8) * 0.5**16
    assert found.check()


def test_a_robot_converges_from_its_ellipsoid(robot):
    assert robot.volume > 0.04
    assert_attracts(robot, duration=8, step=0.005)


def tanh_network():
    random = np.random.default_rng(0)
    first = random.normal(size=(12, 3))
    layers = [(first, np.zeros(12)), (-0.2 * first.T + 0.05 * random.normal(size=(3, 12)), [0] * 3)]
    return Field.from_network(Network(layers, ["tanh", "linear"]), cube(3))


def two_pieces():
    matrices = [[-1, 2], [-2, -1]], [[-2, 2], [-1, -1]]
    pieces = [Piece([[s, 0]], [0], A, [0, 0]) for s, A in zip((1, -1), matrices, strict=True)]
    return PWAField.from_pieces(pieces, cube(2))


@pytest.mark.parametrize(
    "make",
    [
        mixed,
        tanh_network,
        two_pieces,
        partial(chain, 5),
        partial(random_stable_field, 0, 3),
        partial(equations, "-x + 0.6*abs(y)", "-y + 0.6*abs(x) + x*y"),
    ],
    ids=["smooth", "tanh", "pieces", "saturated", "relu", "kinks at rest"],
)
def test_the_gauge_falls_at_every_sample(make):
    found = certify(make())
    V, points = found.lyapunov.function, members(found, 50_000)
    assert len(points) > 1000
    rates = np.einsum("pn,pn->p", V.gradient(points), found.field(points))
    assert (rates < -V.rate * V(points)).all()
    offsets = points - found.equilibrium
    assert V(points) ** 2 == pytest.approx(np.einsum("pi,ij,pj->p", offsets, V.matrix, offsets))
    assert len(points) / 50_000 == pytest.approx(found.volume / found.field.domain.volume, rel=0.1)


def test_a_nonlinear_map_falls_at_every_sample():
    updates = ["x + 0.1*y", "y + 0.1*(sin(x) + clip(-3*x - 2*y, -1, 1))"]
    found = certify(Field.from_equations("xy", updates, cube(2, 2.0), time="discrete"))
    V, points = found.lyapunov.function, members(found, 50_000)
    assert found.volume > 2
    assert (V(found.field(points)) < V(points)).all()


def enclosure_errors(field, frame, is_second_order, half_width):
    """Along random directions, on random boxes: the bound on the error, and its sampled value."""
    random, size = np.random.default_rng(0), field.dimension
    coordinates = RoundCoordinates.of(frame, Interval.of(np.zeros(size)))
    middles = random.uniform(-0.45, 0.45, (60, size))
    lower, upper = (np.c_[middles + s * half_width, np.full(60, 1 + s)] for s in (-1, 1))
    shell = outer_shell(field, coordinates, (1.0, 1.0), 0.0)
    bounds = shell.bounds(Parts(lower, upper), np.zeros(60, int), is_second_order)
    z = middles[:, None] + half_width * random.uniform(-1.5, 1.5, (60, 600, size)).clip(-1, 1)
    errors = field(z @ coordinates.axes.mid.T) @ frame.T - z @ bounds.slope.mid.mT
    errors -= bounds.value.mid[:, None]
    directions = np.hstack([np.eye(size), random.normal(size=(size, 8))])
    allowed = np.abs(bounds.errors @ directions).sum(axis=1) + 1e-8
    return allowed, np.abs(errors @ directions).max(axis=1)


@pytest.mark.parametrize("half_width", [0.02, 0.1, 0.4])
@pytest.mark.parametrize("is_second_order", [False, True])
def test_enclosures_hold_the_field(roa, robot, is_second_order, half_width):
    for found in (roa, robot):
        frame = found.function.frame
        allowed, seen = enclosure_errors(found.field, frame, is_second_order, half_width)
        assert (seen <= allowed).all()


@pytest.mark.parametrize("half_width", [0.02, 0.15])
@pytest.mark.parametrize("name", sorted(set(SMOOTH) - {"times_pi"}))
def test_the_second_order_holds_every_smooth_function(name, half_width):
    forms = {"square": "({})^2", "reciprocal": "1/({})", "power": "({})^2.5"}
    forms |= {"sinc": "sin({0})/({0})", "bernoulli": "({0})/(exp({0}) - 1)"}
    term = forms.get(name, name + "({})").format
    shift = 0.5 if name in ("reciprocal", "sqrt", "power", "log") else 0
    first, second = term(f"{shift} + 0.4*x - 0.3*y"), term(f"{shift} + 0.6*y + 0.2*x*y")
    field = equations(first, f"{first}*{second} - 3*x*{second}", half=0.6)
    allowed, seen = enclosure_errors(field, np.eye(2), True, half_width)
    assert (seen <= allowed).all()


def test_the_second_order_sees_a_mass_matrix_cancel(robot):
    ratios = []
    for is_second_order in (False, True):
        allowed, seen = enclosure_errors(robot.field, robot.function.frame, is_second_order, 0.05)
        ratios.append(np.median(allowed[:, :4].sum(axis=1) / seen[:, :4].sum(axis=1)))
    assert ratios[0] > 10
    assert ratios[1] < 3


def test_any_splits_cover_the_shell():
    random = np.random.default_rng(0)
    splits = np.array([[random.integers(2 * k + 1), random.integers(4)] for k in range(300)])
    parts, leaves = split(Parts.shell(3, 0.1, 1.0), splits)
    z = random.normal(size=(3000, 3))
    z *= random.uniform(0.1, 1, (3000, 1)) / np.linalg.norm(z, axis=1, keepdims=True)
    points = np.c_[z, np.linalg.norm(z, axis=1)][:, None]
    lower, upper = parts.chosen(leaves[parts.chosen(leaves).reaching(1.0)])
    assert ((lower <= points) & (points <= upper)).all(axis=2).any(axis=1).all()


def with_outer(gauge, **changes):
    return replace(gauge, outer=replace(gauge.outer, **changes))


FORGERIES = {
    "larger": lambda g: replace(g, frame=g.frame / 1.3),
    "larger, on the same parts": lambda g: replace(g, frame=g.frame / 1.3, reach=g.reach / 1.3),
    "turned": lambda g: replace(g, frame=g.frame[:, ::-1]),
    "moved": lambda g: replace(g, center=g.center + 0.01),
    "faster": lambda g: replace(g, rate=2.0),
    "all inside": lambda g: replace(g, apex=1.5, reach=1.5),
    "no apex": lambda g: replace(g, apex=0.0),
    "a case short": lambda g: with_outer(
        g, cases=g.outer.cases[1:], multipliers=g.outer.multipliers[1:]
    ),
    "no splits": lambda g: with_outer(g, splits=g.outer.splits[:0]),
    "a split of a later part": lambda g: with_outer(g, splits=g.outer.splits + np.array([1, 0])),
    "negative multipliers": lambda g: with_outer(g, multipliers=-g.outer.multipliers),
    "huge multipliers": lambda g: with_outer(g, multipliers=g.outer.multipliers * 0 + 1e300),
    "too few multipliers": lambda g: with_outer(g, multipliers=g.outer.multipliers[:, 1:]),
    "no inner proof": lambda g: replace(
        g, inner=ShellProof(g.inner.splits, g.inner.cases[:0], g.inner.multipliers[:0])
    ),
}


@pytest.mark.parametrize("forge", FORGERIES.values(), ids=FORGERIES)
def test_a_forged_ellipsoid_is_rejected(roa, forge):
    assert BarrierFunction(roa.field, roa.function).check()
    assert not BarrierFunction(roa.field, forge(roa.function)).check()


def test_no_inward_flow_follows_from_a_rate_that_lets_the_gauge_rise(roa):
    rising = replace(roa.function, rate=-1e-9)
    conditions = BarrierFunction(roa.field, rising).all_conditions()
    left = not_following(roa.field, None, conditions, [rising], prove_ellipsoid)
    assert [each.name for each in left] == ["inward flow"]


def test_a_proof_is_about_one_field_and_one_domain(roa):
    rates = roa.field.model.description["derivatives"]
    assert not restated(roa, equations(rates[0] + " + 3*x^3", *rates[1:])).check()
    assert restated(roa, equations(*rates, half=0.4)).check().condition == "no exit"
    as_map = Field.from_equations("xyz", rates, cube(3), time="discrete")
    assert not restated(roa, as_map).check()


def test_a_narrow_spike_is_not_missed():
    """The gauge rises only within 0.002 of x = 0.5, where samples would hardly look."""
    found = certify(equations("-x + relu(1 - 500*abs(x - 0.5))", "-y", "-z"), iterations=8)
    assert found.volume > 1
    assert not found.contains([0.5, 0, 0])


def test_a_singular_frame_is_refused(roa):
    with pytest.raises(GeometryError, match="invertible"):
        replace(roa.function, frame=np.ones((3, 3)))


def test_no_quadratic_form_is_found_for_a_centre():
    with pytest.raises(NotCertifiedError):
        certify(equations("y", "-x - y^3"))


def test_unsafe_cells_a_rate_and_a_disturbance():
    field, unsafe = equations("-x + y^2", "-y"), Cell.box([0.3, -1], [1, 1])
    safe = certify(field, ALONE.avoiding([unsafe]))
    assert 0.29 < safe.function.bounds[1][0] < 0.3
    assert not replace(safe.barrier, unsafe=(Cell.box([0.25, -1], [1, 1]),)).check()

    claim = partial(ExponentialDecay, decay_rate=0.5)
    fast = certify(field, SEROAISE(IISE(growth=EllipsoidGrowth(0.5)), Search(claim)))
    assert fast.lyapunov.decay_rate == 0.5
    assert not replace(fast.lyapunov, decay_rate=0.6).check()

    pushed = field.with_disturbance([-0.05] * 2, [0.05] * 2)
    barrier = certify(pushed, ALONE.invariant_set)
    assert barrier.check()
    assert not restated(barrier, field.with_disturbance([-1, -1], [1, 1])).check()


def test_tubes_land_in_an_ellipsoid():
    field = equations("-y", "x + (x^2 - 1)*y", half=3.0)
    basin = certify(field, Reach(ALONE), iterations=5)
    assert isinstance(basin.function, EllipsoidGauge)
    assert basin.volume > 1.5 * basin.core.volume
    assert_attracts(basin)
    assert not replace(
        basin, core=certify(field, ALONE.avoiding([Cell.box([0.2, -3], [3, 3])]))
    ).check()


def test_a_file_gives_back_an_ellipsoid(tmp_path, robot):
    robot.save(tmp_path / "first")
    loaded = load_certificate(tmp_path / "first")
    loaded.save(tmp_path / "second")
    assert loaded.check()
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


def test_an_ellipsoid_is_drawn(roa):
    assert "its projection" in [text.get_text() for text in roa.plot().get_legend().get_texts()]
    assert roa.lyapunov.plot().collections


@pytest.mark.parametrize(("size", "share"), [(1, 1.0), (2, 0.999), (4, 0.5), (5, 0.1)])
def test_queries_on_cells_get_a_polytope_inside(size, share):
    states = [f"x{k}" for k in range(size)]
    roa = certify(Field.from_equations(states, [f"-{x}" for x in states], cube(size)), iterations=1)
    h, inside = roa.function, roa.function.superlevel_set()
    assert isinstance(h, EllipsoidGauge) and isinstance(h, PWAFunction)
    assert roa.contains(inside.vertices).all() and len(h.partition) == len(h.normals)
    assert (share - 1e-6) * roa.volume < inside.volume < roa.volume
    assert inside.volume == pytest.approx(h.polytope.volume)


def test_a_planar_ellipsoid_converts_to_polygons():
    roa = certify(equations("y", "-x - y + x^3"), iterations=1)
    assert to_shapely(roa.function).area == pytest.approx(roa.volume, rel=2e-3)


def test_a_parabola_does_not_underflow():
    """The field is positive at 0.2, by a term whose second-order weight underflows."""
    size = 2**398
    rate = f"(0.917*x - log({size}*(1 + x)) + log({size}) + 5*relu(-x - 0.001))/{2**295}"
    field, rates = equations(rate, half=0.5), np.full(2, 1e-4 * 2.0**-295)
    hints = {"bases": np.zeros((0, 1), int), "apex": 0.01, "neighbours": np.array([[0, 1]])}
    h = Gauge([[5.0], [-5.0]], [0.0], [0.25], rates, offset=1.0, scale=-1.0, **hints)
    assert field([0.2]) > 0
    assert not BarrierFunction(field, h).check()
