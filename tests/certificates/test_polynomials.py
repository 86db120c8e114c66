"""Conditions on polynomials, on either side of thresholds that are known in closed form."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from rounding import zonotope
from systems import chain, cube, equations

from certificates import (
    BarrierFunction,
    Basin,
    Certificate,
    Condition,
    Everywhere,
    Exits,
    ExponentialDecay,
    LyapunovFunction,
    PolynomialFunction,
    RegionOfAttraction,
    SafeSet,
    load_certificate,
    rate,
    value,
)
from certificates.basin import covers
from certificates.checker.polynomials import open_systems
from certificates.checker.tubes import LandingSet, polynomial_set
from pwageom import Cell, Field, GeometryError, LimitError, PWAField, ReLUNetwork, to_shapely
from solvers import SimulatedBasin
from solvers.tubes.first_tree import first_tree

DISC = {(2, 0): 1, (0, 2): 1}
SQUIRCLE = {(2, 0): 0.1, (0, 2): 0.1, (4, 0): 0.9, (0, 4): 0.9}
SINK = equations("-x", "-y")


def below(field, terms, level=1.0, center=(0, 0), frame=None):
    """The function 1 - p / level."""
    frame = np.eye(len(center)) if frame is None else frame
    factors = np.array([*terms.values()]) / level
    return PolynomialFunction([*terms], factors, frame, center, field.domain, 1, -1)


def region(field, *arguments, **options):
    h = below(field, *arguments, **options)
    V = LyapunovFunction(field, h.rescaled(0, 1), within=h, equilibrium=h.center)
    return RegionOfAttraction(BarrierFunction(field, h), V)


def a_map(*updates, half=2.0):
    return Field.from_equations(["x", "y"], updates, cube(2, half), time="discrete")


def network():
    """dx/dt = -x + 2 relu(x - 1) and dy/dt = -y, through two hidden layers."""
    first = [[1, 0], [-1, 0], [0, 1], [0, -1], [1, 0]], [0, 0, 0, 0, -1]
    last = [[-1, 1, 0, 0, 2], [0, 0, -1, 1, 0]], [0, 0]
    layers = [first, (np.eye(5), np.zeros(5)), last]
    return PWAField.from_network(ReLUNetwork(layers), cube(2, 3))


THRESHOLDS = {
    # Khalil's example of the reversed Van der Pol oscillator, whose best level is 2.3045.
    "van der pol": (
        equations("-y", "x + (x^2 - 1)*y", half=3),
        {(2, 0): 1.5, (1, 1): -1, (0, 2): 1},
        2.3045,
    ),
    "a saddle of a sine": (equations("-sin(x)", "-y", half=4), DISC, math.pi**2),
    "a quartic": (equations("-x + x^3", "-y + y^3", half=2), SQUIRCLE, 1.0),
    "a saturation": (equations("x - clip(3*x, -1, 1)", "-y", half=2), DISC, 1.0),
    "a kink at rest": (equations("-x + abs(x)/2 + x*abs(x)/2", "-y", half=2), DISC, 1.0),
    "a network": (network(), DISC, 4.0),
    "a jump": (equations("-x + 2*(1 + sign(x - 1))", "-y", half=2), DISC, 1.0),
    "a map": (a_map("x/2 + x^3/2", "y/2 + y^3/2"), SQUIRCLE, 1.0),
    "a map that strays on a line": (a_map("x/2 + (x >= 1) - (x > 1)", "y/2"), DISC, 1.0),
    "a slow map": (a_map("x - sin(x)/1000", "0.999*y", half=4), DISC, math.pi**2),
    # On the wall y = 1/2 the flow points outward from x = 1/2 on.
    "a wall": (equations("-x - y", "x - y", domain=Cell.box([-2, -2], [2, 0.5])), DISC, 0.5),
    # On the wall x + y = 1 the flow points outward from (1, 0) on.
    "a slanted wall": (
        equations("-x - y", "x - y", domain=Cell.from_vertices([[-3, -3], [4, -3], [-3, 4]])),
        DISC,
        1.0,
    ),
    # A quarter turn that halves takes (1/2, 0) to the wall y = 1/4.
    "an image past a wall": (
        Field.from_equations(
            ["x", "y"], ["-y/2", "x/2"], Cell.box([-2, -2], [2, 0.25]), time="discrete"
        ),
        DISC,
        0.25,
    ),
}


@pytest.mark.parametrize("name", THRESHOLDS)
def test_a_level_a_little_too_high_is_refused_and_one_a_little_lower_is_proved(name):
    field, terms, level = THRESHOLDS[name]
    assert region(field, terms, 0.998 * level).check()
    verdict = region(field, terms, 1.002 * level).check()
    assert not verdict
    witness = (1 - 1e-4) * verdict.witness  # One on a wall may lie just outside the domain.
    assert below(field, terms, level)(witness) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("radius", [1e-2, 1e-5, 1e-8])
def test_there_is_no_hole_at_the_equilibrium(radius):
    """Solutions near the origin end on a circle of this radius."""
    growth = f"({radius}^2 - x^2 - y^2)/({radius}^2 + x^2 + y^2)"
    field = equations(f"x*{growth} - y", f"y*{growth} + x")
    assert BarrierFunction(field, below(field, DISC, 0.5)).check()
    assert region(field, DISC, 0.5).check().condition == "decrease"


def test_a_proved_barrier_or_another_field_does_not_stand_in_for_a_proof():
    assert region(SINK, DISC, 0.5).check()
    assert not region(equations("-x", "y/9"), DISC, 0.5).check()
    ring = equations("x*(0.1 - x^2 - y^2)", "y*(0.1 - x^2 - y^2)")
    assert BarrierFunction(ring, below(ring, DISC, 0.5), equilibrium=[0, 0]).check()
    assert not region(ring, DISC, 0.5).check()


def test_an_irrational_equilibrium_in_a_slanted_frame():
    field = equations("2 - x^2", "x - y", domain=Cell.box([0, 0], [3, 3]))
    options = {"center": [2**0.5] * 2, "frame": [[1.0, 0.1], [-0.2, 1.0]]}
    assert region(field, DISC, 0.8, **options).check()
    assert region(field, DISC, 1e-40, **options).check().condition == "equilibrium"
    assert region(field, DISC, 0.8, center=[1.4, 1.4]).check().condition == "equilibrium"


def test_an_equilibrium_outside_the_domain_is_refused():
    field = equations("-x", "-y", domain=Cell.box([1, 1], [2, 2]))
    assert region(field, DISC, 0.25).check().condition == "equilibrium"


def test_a_set_at_another_level_or_away_from_the_centre_is_measured_as_it_is():
    quarter = below(SINK, DISC).rescaled(1, -4)
    assert np.linalg.norm(quarter.rim, axis=1) == pytest.approx(0.5)
    assert 0.7 < quarter.superlevel_set().volume < math.pi / 4
    outside = quarter.rescaled(-1, 4)
    volume = outside.superlevel_volume()
    assert volume.value == pytest.approx(4 - math.pi / 4, abs=4 * volume.error)
    with pytest.raises(GeometryError, match="level - p"):
        outside.superlevel_set()


def test_a_set_may_fill_the_domain_and_ends_at_its_walls():
    triangle = Cell.from_vertices([[-1, -1], [2, -1], [-1, 2]])
    roa = region(equations("-x", "-y", domain=triangle), DISC, 100)
    assert roa.check()
    assert roa.volume == pytest.approx(4.5, abs=3 * roa.volume_error)
    assert roa.contains([[0.4, 0.4], [0.6, 0.6]]).tolist() == [True, False]


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_walls_that_the_motion_only_just_keeps_to_take_few_boxes(time):
    """Species that grow slowly while they are rare; and lags behind a saturated command."""
    names = [f"x{i}" for i in range(4)]
    total = " + ".join(names)
    if time == "continuous":
        terms = [f"{x}*(2.2 - {x} - 0.3*({total}))" for x in names]
        domain, center = Cell.box([0.02] * 4, [2] * 4), np.ones(4)
    else:
        terms = [f"0.7*{x} + 0.3*clip(-0.7*({total}), -1, 1)" for x in names]
        domain, center = cube(4, 1.02), np.zeros(4)
    field = Field.from_equations(names, terms, domain, time=time)
    squares = {tuple(row): 1 for row in 2 * np.eye(4, dtype=int)}
    h = below(field, squares, 2.0, center, np.eye(4) + 0.1)
    for system in open_systems(field, None, [Condition("walls", value(h) < 0, Exits())]):
        assert system.suspect(most_boxes=2000) is None


def test_a_model_that_is_undefined_just_outside_the_domain():
    field = equations("1 - sqrt(x)", "1/y - 1", domain=Cell.box([0, 0.001], [2, 2]))
    assert region(field, DISC, 9, center=[1, 1]).check()


@pytest.mark.parametrize(("level", "is_true"), [(0.0404, True), (0.0396, False)])
def test_a_disturbance_needs_a_disc_as_large_as_itself(level, is_true):
    field = SINK.with_disturbance([-0.12, -0.16], [0.12, 0.16])
    assert bool(BarrierFunction(field, below(field, DISC, level)).check()) == is_true
    assert not region(field, DISC, level).check()


@pytest.mark.parametrize(("level", "is_true"), [(0.499, True), (0.501, False)])
def test_an_unsafe_corner(level, is_true):
    safe = SafeSet(SINK, below(SINK, DISC, level), unsafe=[Cell.box([0.5, 0.5], [0.6, 0.9])])
    assert bool(safe.check()) == is_true


@pytest.mark.parametrize(("decay", "is_true"), [(1.99, True), (2.01, False)])
def test_a_rate_of_decay(decay, is_true):
    V = below(SINK, SQUIRCLE).rescaled(0, 1)
    assert bool(ExponentialDecay(SINK, V, None, decay, equilibrium=[0, 0]).check()) == is_true


@pytest.mark.parametrize(("ceiling", "is_true"), [(0.2501, True), (0.2499, False)])
def test_a_new_type_with_two_polynomials_and_no_equilibrium(ceiling, is_true):
    @dataclass(frozen=True, eq=False, repr=False)
    class Bounded(Certificate):
        def conditions(self):
            square = below(SINK, {(2, 0): 1}).rescaled(0, 1)
            # -dx/dt - x^2 is x - x^2.
            yield Condition("bounded", -rate(self.function) - value(square) < ceiling, Everywhere())

    assert bool(Bounded(SINK, below(SINK, {(1, 0): 1}).rescaled(0, 1)).check()) == is_true


def test_what_the_proof_cannot_take_is_named():
    h, wider = below(SINK, DISC), equations("-x", "-y", half=2)
    pieces = PWAField.from_pieces(
        [([[1, 0]], [0.5], np.eye(2) / 2, [0, 0])], cube(2), time="discrete", partial=True
    )
    turned = LyapunovFunction(SINK, replace(h, frame=2 * h.frame), within=h, equilibrium=[0, 0])
    assert "another domain" in BarrierFunction(wider, h).check().detail
    assert "partial pieces" in BarrierFunction(pieces, h).check().detail
    assert "one frame" in turned.check().detail
    assert "too large" in BarrierFunction(SINK, below(SINK, DISC, 1e-100)).check().detail


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"exponents": [[2, 0], [2, 0]]}, GeometryError, "same exponents"),
        ({"exponents": [[2, 0], [0, 0]]}, GeometryError, "constant"),
        ({"exponents": [[2, 0], [0, -1]]}, GeometryError, "whole numbers"),
        ({"exponents": [[2, 0], [0.5, 1]]}, GeometryError, "whole numbers"),
        ({"exponents": [[2, 0], [2**62, 2**62]]}, LimitError, "degree"),
        ({"coefficients": [1, np.nan]}, GeometryError, "coefficients"),
        ({"frame": np.ones((2, 2))}, GeometryError, "invertible"),
        ({"offset": 5e-324, "scale": -5e-324}, GeometryError, "1e-60"),
        ({"domain": [0, 1]}, GeometryError, "Cell"),
    ],
)
def test_a_malformed_polynomial_is_refused(change, error, words):
    with pytest.raises(error, match=words):
        replace(below(SINK, DISC), **change)


def test_a_file_holds_the_polynomial_and_little_else(tmp_path):
    roa = region(SINK, SQUIRCLE, 0.9)
    roa.save(tmp_path / "set.cert")
    loaded, points = load_certificate(tmp_path / "set.cert"), SINK.domain.sample(50, seed=0)
    assert loaded.check()
    assert (loaded.function(points) == roa.function(points)).all()
    assert (tmp_path / "set.cert").stat().st_size < 3000


def test_the_volume_counts_every_part_of_the_set():
    field = equations("-x", "-y", "-z", "-w", "-p", "-q", half=2)
    quartic = {tuple(4 * row): 1 for row in np.eye(6, dtype=int)}
    volume = below(field, quartic, center=np.zeros(6)).superlevel_volume()
    truth = (2 * math.gamma(1.25)) ** 6 / math.gamma(2.5)
    assert volume.value == pytest.approx(truth, abs=3 * volume.error)
    assert volume.error < 0.01 * truth
    # 1 - p is -(x^2 - 1)(x^2 - 4)(x^2 - 9) / 36.
    line = equations("-x", half=4)
    apart = below(line, {(2,): 49, (4,): -14, (6,): 1}, 36, center=[0])
    assert apart.superlevel_volume().value == pytest.approx(4)


def test_cells_are_those_of_a_polytope_inside():
    field = equations("-x", "-y", domain=Cell.box([-2, -2], [2, 0.7]))
    dented = below(field, {(2, 0): 0.1, (0, 2): 0.1, (4, 0): 1, (0, 4): 1, (2, 2): 12})
    for h, share in ((below(field, SQUIRCLE), 0.9), (dented, 0.3)):
        assert (h(h.polytope.sample(3000, seed=0)) > 0).all()
        assert (h(h.polytope.vertices) > 0).all()
        assert to_shapely(h).area == pytest.approx(h.superlevel_volume().value, rel=0.01)
        assert h.polytope.volume > share * h.superlevel_volume().value
    ball = {tuple(2 * row): 1 for row in np.eye(6, dtype=int)}
    h = below(chain(6), ball, center=np.zeros(6))
    assert 0.7 < np.linalg.norm(h.polytope.vertices, axis=1).max() < 1


def test_the_formula_and_sympy_give_the_same_function():
    sympy = pytest.importorskip("sympy")
    terms = {(1, 0): -0.3, (1, 1): 1 / 3, (0, 4): 2.0, (3, 1): -1.0}
    h = below(SINK, terms, center=[0.1, -0.2], frame=[[1.0, -0.7], [0.0, 3.0]])
    point, symbols = np.array([0.3, 0.6]), sympy.symbols("a b")
    at_point = dict(zip(symbols, point, strict=True))
    expression = h.to_sympy(["a", "b"])
    assert float(expression.doit().subs(at_point)) == pytest.approx(h(point), rel=1e-13)
    slopes = [float(expression.doit().diff(each).subs(at_point)) for each in symbols]
    assert slopes == pytest.approx(h.gradient(point))
    assert "pow(" in sympy.ccode(expression)
    *coordinates, last = h.formula(["a", "b"]).splitlines()
    values = {line[:2]: sympy.sympify(line[5:]).subs(at_point) for line in coordinates}
    assert float(sympy.sympify(last).subs(values)) == pytest.approx(h(point), rel=1e-13)


@pytest.mark.parametrize("seed", range(10))
def test_a_reachable_set_is_bounded_from_above_and_closely_if_it_is_small(seed):
    random, field = np.random.default_rng(seed), equations("-x", "-y", half=99)
    terms = {(i, j): random.normal() for i in range(6) for j in range(6 - i) if i + j}
    h = below(field, terms, frame=random.normal(size=(2, 2)))
    core, corners = LandingSet.of(field, h).polynomial_set, cube(2).vertices
    places = np.vstack([corners, random.uniform(-1, 1, (300, 2))])
    for size in (1e-4, 0.1, 1.0):
        origin, generators = random.normal(size=2), size * random.normal(size=(2, 2))
        radius = np.linalg.norm(corners @ (h.frame @ generators).T, axis=1).max()
        states, no_hull = zonotope(origin, generators), np.zeros((0, 0))
        found = polynomial_set.highest_value(core, states, no_hull, radius, np.zeros(21))
        values = 1 - h(origin + places @ generators.T)
        assert values.max() <= found
        assert size > 1e-3 or found < values.max() + 0.1 * np.ptp(values)


def test_a_required_set_is_covered_only_inside_the_set_and_the_domain():
    field = equations("-x", "-y", domain=Cell.box([-2, -2], [2, 0.9]))
    roa = region(field, SQUIRCLE)
    corner = math.sqrt((math.sqrt(0.04 + 7.2) - 0.2) / 3.6)
    assert covers(roa, None, cube(2, 0.999 * corner))
    assert not covers(roa, None, cube(2, 1.001 * corner))
    assert not covers(roa, None, Cell.box([-0.1, 0], [0.1, 0.95]))
    basin = Basin(roa, first_tree(SimulatedBasin.of(roa)), required=cube(2, 0.99 * corner))
    assert basin.check()
