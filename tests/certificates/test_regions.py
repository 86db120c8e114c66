"""Combined regions under every proof, on either side of thresholds known in closed form."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from systems import chain, cube, equations, relay

from certificates import (
    AtEquilibrium,
    BarrierFunction,
    Certificate,
    Condition,
    Everywhere,
    Exits,
    Gauge,
    LyapunovFunction,
    PolynomialFunction,
    RegionOfAttraction,
    Superlevel,
    Within,
    ZeroLevel,
    change,
    rate,
    value,
)
from pwageom import (
    Cell,
    Field,
    GeometryError,
    InputError,
    NodalFunction,
    Piece,
    PWAField,
    PWAFunction,
    to_shapely,
)
from pwageom.geometry.sections import grid
from solvers import IISE, SEROAISE, EllipsoidGrowth, PullBack, Search

SINK = equations("-x", "-y", half=2.0)
HALVING = Field.from_equations(["x", "y"], ["x/2", "y/2"], cube(2, 2.0), time="discrete")
GOAL = Within(cube(2, 0.25))


@dataclass(frozen=True, eq=False, repr=False)
class Stated(Certificate):
    condition: Callable

    def conditions(self):
        yield Condition("stated", *self.condition(self.function))


def holds(field, function, condition):
    return bool(Stated(field, function, condition, equilibrium=[0, 0]).check())


def on_a_mesh(_):
    """1 - max(|x|, |y|), on a mesh whose diagonals follow it."""
    mesh = grid(*SINK.domain.bounds, 2).with_vertex(np.zeros(2), 1e-9)
    return NodalFunction(mesh, 1 - np.abs(mesh.vertices).max(axis=1))


def square(field):
    """The same function as a gauge, whose hints claim almost no rate."""
    normals, pairs = np.vstack([np.eye(2), -np.eye(2)]), np.array([[0, 1], [1, 2], [2, 3], [3, 0]])
    no_bases = np.zeros((0, 2), dtype=int)
    return Gauge(normals, [0, 0], [1.1, 1.1], [1e-3] * 4, no_bases, 1, -1, 0.01, pairs)


def disc(field):
    """1 - |x|, with a proof that is found for a domain which just holds it."""
    found = IISE(growth=EllipsoidGrowth()).run(field, time_limit=None, iterations=1).function
    radius = 1 / np.linalg.norm(found.frame, axis=1).mean()
    assert found.matrix * radius**2 == pytest.approx(np.eye(2), abs=2e-2)
    return found.rescaled(1.0, -radius)


def paraboloid(field):
    return PolynomialFunction([[2, 0], [0, 2]], [1, 1], np.eye(2), [0, 0], field.domain, 1, -1)


# The least rate on the set less the goal; the least value on a square; and the greatest beside it.
LEAST = {
    on_a_mesh: (0.25, 0.5, 0.5),
    square: (0.25, 0.5, 0.5),
    disc: (0.25, 1 - math.sqrt(0.5), 0.5),
    paraboloid: (0.125, 0.5, 0.75),
}


@pytest.mark.parametrize("kind", LEAST)
def test_each_proof_finds_the_threshold_on_combined_regions(kind):
    h, (slowest, lowest, highest) = kind(SINK), LEAST[kind]
    middle, corner = Within(cube(2, 0.5)), Within(Cell.box([1.5, 1.5], [2, 2]))
    for factor, is_true in ((0.95, True), (1.05, False)):
        conditions = [
            lambda h, k=factor: (rate(h) > k * slowest, Superlevel(h) & ~GOAL),
            lambda h, k=factor: (rate(h) > k * slowest, ~(GOAL | ~Superlevel(h))),
            lambda h, k=factor: (value(h) > k * lowest, middle | GOAL),
            lambda h, k=factor: (value(h) < highest / k, ~middle | corner),
            lambda h, k=factor: (value(h) < (1 - k) / 10, ~Superlevel(h) & ~corner),
        ]
        assert [holds(SINK, h, each) for each in conditions] == [is_true] * len(conditions)


@pytest.mark.parametrize("kind", [square, disc, paraboloid])
def test_the_threshold_of_a_map(kind):
    h, least = kind(HALVING), 3 / 64 if kind is paraboloid else 0.125
    assert holds(HALVING, h, lambda h: (change(h) > 0.95 * least, Superlevel(h) & ~GOAL))
    assert not holds(HALVING, h, lambda h: (change(h) > 1.05 * least, Superlevel(h) & ~GOAL))


@pytest.mark.parametrize("kind", LEAST)
def test_the_equilibrium_is_spared_only_where_it_is_left_out(kind):
    h, elsewhere = kind(SINK), ~AtEquilibrium()
    assert holds(SINK, h, lambda h: (rate(h) > 0, Superlevel(h) & elsewhere))
    assert not holds(SINK, h, lambda h: (rate(h) > 0, Superlevel(h) & elsewhere | GOAL))
    assert not holds(SINK, h, lambda h: (rate(h) > 0, Superlevel(h) & ~elsewhere))


def test_one_combination_is_not_taken_for_another_that_is_proved():
    h, far = paraboloid(SINK), Within(Cell.box([1, 1], [2, 2]))
    assert holds(SINK, h, lambda h: (rate(h) > 0.1, Superlevel(h) & ~GOAL))
    assert not holds(SINK, h, lambda h: (rate(h) > 0.1, Superlevel(h) & ~far))


ATOMS = st.builds(
    lambda corner, size: Within(Cell.box(corner, np.add(corner, size))),
    st.tuples(st.integers(-2, 1), st.integers(-2, 1)),
    st.tuples(st.integers(1, 3), st.integers(1, 3)),
).map(lambda region: (region, region.cell.contains))
TREES = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        inner.map(lambda a: (~a[0], lambda x: ~a[1](x))),
        st.builds(lambda a, b: (a[0] & b[0], lambda x: a[1](x) & b[1](x)), inner, inner),
        st.builds(lambda a, b: (a[0] | b[0], lambda x: a[1](x) | b[1](x)), inner, inner),
    ),
    max_leaves=5,
)


@given(TREES)
def test_parts_hold_all_of_a_region_and_only_its_edge_besides(tree):
    (region, is_member), points = tree, grid(*SINK.domain.bounds, 9).vertices
    lifted, is_covered = np.column_stack([points, np.ones(len(points))]), False
    for part in region.parts(SINK.domain):
        is_covered |= (lifted @ part.rows(2).T >= 0).all(axis=1)
    assert (is_covered >= is_member(points)).all()
    assert (is_covered == is_member(points))[(points % 1 != 0).all(axis=1)].all()


def test_a_cell_at_a_wall_leaves_none_of_that_wall_outside_it():
    outward, h = equations("1", "0", half=2.0), on_a_mesh(None)
    right = Within(Cell.box([1, -2], [2, 2]))
    leaving = Exits() & Within(Cell.box([-1, -1], [2, 1]))
    assert Stated(outward, h, lambda h: (value(h) > 5, leaving & ~right)).check()
    assert not Stated(outward, h, lambda h: (value(h) > 5, leaving)).check()


def test_a_partition_is_a_region():
    h, ring = paraboloid(SINK), cube(2, 0.5) - cube(2, 0.25)
    assert holds(SINK, h, lambda h: (value(h) < 0.95, Within(ring)))
    assert not holds(SINK, h, lambda h: (value(h) < 0.95, ~Within(ring)))


def test_a_disturbance_may_throw_a_map_out_from_within_its_polytope():
    def leaves_only_outside(h):
        return value(h) < 0, Exits()

    weak, strong = (HALVING.with_disturbance([-w] * 2, [w] * 2) for w in (0.1, 1.8))
    assert holds(weak, square(weak), leaves_only_outside)
    assert not holds(strong, square(strong), leaves_only_outside)


def test_polynomials_are_proved_on_pieces():
    def split(gain):
        pieces = [
            Piece([[1, 0]], [0], gain * np.eye(2), [0, 0]),
            Piece([[-1, 0]], [0], np.eye(2) / 2, [0, 0]),
        ]
        return PWAField.from_pieces(pieces, cube(2, 2.0), time="discrete")

    def falls(field):
        return LyapunovFunction(field, paraboloid(field).rescaled(0, 1), equilibrium=[0, 0]).check()

    assert falls(split(-0.99))
    assert not falls(split(-1.01))
    sliding, repelled = (relay(-np.eye(2), [push, 0], [1, 0]) for push in (1.0, -1.01))
    assert BarrierFunction(sliding, paraboloid(sliding)).check()
    assert not BarrierFunction(repelled, paraboloid(repelled)).check()


@pytest.mark.parametrize("kind", LEAST)
def test_a_multiple_of_a_function_is_checked_too(kind):
    h = kind(SINK)
    V, inner = 2 * (1 - h), 3 * h - 1.5
    assert V([0.3, 0.4]) == pytest.approx(2 - 2 * h([0.3, 0.4]))
    lyapunov = LyapunovFunction(SINK, V, within=inner, equilibrium=[0, 0])
    assert RegionOfAttraction(BarrierFunction(SINK, inner), lyapunov).check()
    assert not replace(lyapunov, function=-V).check()


def test_a_gauge_s_set_may_not_pass_the_level_that_is_measured():
    assert "level must be at most 1" in BarrierFunction(SINK, square(SINK) + 2).check().detail


def test_a_set_outside_a_gauge_is_measured_in_the_domain():
    outside = BarrierFunction(SINK, 0.5 - square(SINK))
    assert outside.volume == pytest.approx(15, abs=4 * outside.volume_error)
    assert to_shapely(outside).area == pytest.approx(15, rel=1e-3)
    with pytest.raises(GeometryError, match="1e-60"):
        5e-324 * square(SINK)


def test_an_equilibrium_just_past_a_wall_meets_no_false_condition():
    field = equations("-x - 1e-12", "-y", domain=Cell.box([0, -1], [1, 1]))
    assert not holds(field, paraboloid(field), lambda h: (value(h) > 5, AtEquilibrium()))


def test_a_fact_is_not_reused_for_another_equilibrium_or_where_no_piece_acts():
    def is_never_right(h):
        return 0 * value(h) > 1, AtEquilibrium() & Within(Cell.box([0.5, -1], [1.5, 1]))

    wells = equations("x - x^3", "-y", half=2.0)
    for center, is_true in (([-1, 0], True), ([1, 0], False)):
        h = replace(paraboloid(wells), center=center)
        assert bool(Stated(wells, h, is_never_right, equilibrium=center).check()) == is_true

    right = [Piece([[1, 0]], [-1], np.eye(2), [0, 0])]
    field = PWAField.from_pieces(right, cube(2, 2.0), time="discrete", partial=True)
    x = PolynomialFunction([[1, 0]], [1], np.eye(2), [0, 0], field.domain)
    assert Stated(field, x, lambda h: (value(h) + 0 * change(h) > 0, Everywhere())).check()
    assert not Stated(field, x, lambda h: (value(h) > 0, Everywhere())).check()


def test_polynomials_add_up_or_are_refused():
    h = paraboloid(SINK)
    quartic = replace(h, exponents=np.array([[4, 0], [0, 2]]))
    assert (h - 2 * quartic)([0.5, 1.5]) == pytest.approx(-1.5 - 2 * (1 - 0.0625 - 2.25))
    assert (h + 0 * quartic).superlevel_set().volume == pytest.approx(math.pi, rel=0.1)
    with pytest.raises(GeometryError, match="same frame"):
        h + replace(h, center=[1, 0])


@pytest.mark.parametrize("growth", [PullBack(), EllipsoidGrowth()], ids=repr)
def test_a_search_proves_that_its_gauge_holds_a_start(growth):
    @dataclass(frozen=True, eq=False, repr=False)
    class Holding(BarrierFunction):
        def conditions(self):
            yield Condition("start", value(self.function) > 0, Within(cube(3, 0.1)))

    roa = SEROAISE(IISE(Holding, growth=growth)).run(chain(3), time_limit=None, iterations=2)
    assert roa.contains(cube(3, 0.1).vertices).all()


def test_true_conditions_are_proved_on_a_polytope_of_many_facets(chain_roa):
    h, field = chain_roa.function, chain_roa.field
    zone = Cell.box([0.1, -0.1, -0.05, -0.05], [0.3, 0.1, 0.05, 0.05])
    points = zone.sample(5000, seed=0)
    fastest = (h.gradient(points) * field(points)).sum(axis=1).max()
    assert Stated(field, h, lambda h: (value(h) < 0.99, ~Within(cube(4, 0.05)))).check()
    assert not Stated(field, h, lambda h: (value(h) < 0.5, ~Within(cube(4, 0.05)))).check()
    assert Stated(field, h, lambda h: (rate(h) < 2 * fastest, Within(zone))).check()
    assert not Stated(field, h, lambda h: (rate(h) < 0.99 * fastest, Within(zone))).check()


def test_what_is_no_region_or_no_provable_function_is_refused_at_once():
    plain = PWAFunction(SINK.partition, [[1, 0]], [0])
    with pytest.raises(InputError, match="becomes nodal as"):
        Search(lambda *given, **more: LyapunovFunction(*given, within=plain, **more)).run(SINK)
    assert "becomes nodal as" in BarrierFunction(SINK, plain).check().detail
    with pytest.raises(InputError, match="such as Within"):
        Condition("bare", value(plain) > 0, cube(2))
    with pytest.raises(TypeError, match="write &"):
        assert Everywhere() and ZeroLevel(plain)
