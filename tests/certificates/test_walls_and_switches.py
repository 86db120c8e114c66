"""Flow along walls, roots from zero, sign terms and maps, each against a known answer."""

from fractions import Fraction

import numpy as np
import pytest
from systems import cube, equations

from certificates import BarrierFunction, LyapunovFunction, RegionOfAttraction
from certificates.checker.equilibrium import prove_equilibrium
from certificates.verdict import Unproved
from pwageom import Cell, Field, NodalFunction, Partition, Piece, PWAField, Triangulation
from pwageom.models.evaluation.on_planes import expand, states_on
from pwageom.rigorous.rational import rationals

SQUARE = Cell.box([0, 0], [2, 2])
TRIANGLE = Cell.from_halfspaces([[1, 0], [0, 1], [-1, -1]], [0, 0, 1])


def whole_domain_is_invariant(field):
    mesh, _ = Partition.from_cells([field.domain]).triangulated()
    for _ in range(4):
        mesh = mesh.refined(mesh.edges.reshape(-1, 2)).mesh
    return bool(BarrierFunction(field, NodalFunction(mesh, np.ones(len(mesh.vertices)))).check())


def on_line(vertices, values):
    segments = [[k, k + 1] for k in range(len(vertices) - 1)]
    return NodalFunction(Triangulation(np.array(vertices, float)[:, None], segments), values)


@pytest.mark.parametrize(
    ("first", "second", "invariant"),
    [
        ("x*(1 - x - y)", "y*(0.5 - y)", True),
        ("x*(1 - x - y) - 1e-30", "y*(0.5 - y)", False),
        ("x*(1 - x - y) - 1e-30*y^2", "y*(0.5 - y)", False),
        ("2*x - x^2", "sin(x + 1)*(2*y - y^2)", True),
        ("2*x - x^2 + 1e-30", "-y", False),
        ("-sqrt(x)", "0.5*sqrt(x) - sqrt(y)", True),
        ("-x^2.5", "-y", True),
        ("-sqrt(abs(x))", "-y", False),
        ("-sqrt(x^2)", "-y", False),
        ("max(1 - y, 0) - x", "-y", True),
        ("clip(1.3 - y, 0, 1) - sqrt(x)", "-y", True),
        ("min(1 - y, 0) - x", "-y", False),
        ("-x*(2 + sign(y - 1))", "-y", True),
        ("sign(x)*(1 - x)", "-y", False),
    ],
)
def test_flow_along_the_walls_of_a_box(first, second, invariant):
    """Solutions of -sqrt(|x|) and of sign(x) may pass zero; sqrt(x^2) is only not proved."""
    assert whole_domain_is_invariant(equations(first, second, domain=SQUARE)) == invariant


@pytest.mark.parametrize(("leak", "invariant"), [("0", True), ("1e-30*x*y", False)])
def test_flow_along_a_slanted_wall(leak, invariant):
    field = equations(f"x*(1 - x - 3*y) + {leak}", "y*(3 - x - 3*y)", domain=TRIANGLE)
    assert whole_domain_is_invariant(field) == invariant


@pytest.mark.parametrize(("low", "invariant"), [(0.0, True), (-1e-300, False)])
def test_a_disturbance_may_push_through_a_wall(low, invariant):
    field = equations("-x", "-y", domain=SQUARE).with_disturbance([low, 0], [0.5, 0.5])
    assert whole_domain_is_invariant(field) == invariant


@pytest.mark.parametrize(("offset", "invariant"), [(0.0, True), (-1e-300, False)])
def test_pieces_along_a_wall(offset, invariant):
    piece = Piece([], [], [[-1, 0], [1, -2]], [offset, 0])
    assert whole_domain_is_invariant(PWAField.from_pieces([piece], SQUARE)) == invariant


def test_a_polynomial_on_a_plane_equals_the_field_there():
    field = equations("(x + 2*y)^3 - x*y/3", "x^2 - 0.1")
    states = states_on([rationals([1.0, 3.0, -1.0])], 2)
    polynomial = expand(field.model, states, rationals([2.0, -1.0])).polynomial
    for x in (-0.5, 0.25, 1.0):
        found = sum(
            factor * Fraction(x) ** sum(dict(term).values()) for term, factor in polynomial.items()
        )
        assert float(found) == pytest.approx(field([x, (1 - x) / 3]) @ [2, -1])


def test_an_irrational_equilibrium_is_placed_exactly_on_its_wall():
    field = equations("x*(2 - x^2 - y)", "y*(1 - x - y)", domain=SQUARE)
    box = prove_equilibrium(field, np.array([2**0.5, 0])).box
    assert Fraction(box.lower[0]) ** 2 < 2 < Fraction(box.upper[0]) ** 2
    assert box.lower[1] == box.upper[1] == 0


def test_a_box_is_wide_only_in_the_states_that_rounding_blurs():
    """The speed is exactly zero. A high gain would multiply any doubt about it in later proofs."""
    field = equations("y", "-600*(sin(x + y + 100) - sin(100))")
    box = prove_equilibrium(field, np.zeros(2)).box
    assert (box.lower <= 0).all() and (box.upper >= 0).all()
    assert box.radius[1] < box.radius[0] / 1.5


@pytest.mark.parametrize(("gain", "rests"), [(1.0, True), (0.4, False)])
def test_a_relay_holds_a_state_only_if_it_outweighs_the_load(gain, rests):
    field = equations("y", f"sin(x) - {gain}*sign(x + y - 0.5)")
    if rests:
        assert np.abs(prove_equilibrium(field, np.array([0.5, 0])).box.radius).max() < 1e-9
    else:
        with pytest.raises(Unproved):
            prove_equilibrium(field, np.array([0.5, 0]))


@pytest.mark.parametrize(
    ("derivative", "vertices", "valid"),
    [
        ("sin(x)/2 - sign(x)", [-1, 0, 0.5, 1], True),
        ("sin(x)/2 + sign(x)", [-1, 0, 0.5, 1], False),
        ("-x*(2 + sign(x - 0.5))", [-1, 0, 0.5, 1], True),
        ("-x*(2 + sign(x - 0.6))", [-1, 0, 0.5, 1], False),
        ("-x*sign(0.5 - x)", [-1, 0, 0.5, 1], False),
    ],
)
def test_convergence_across_a_switch(derivative, vertices, valid):
    """The fourth converges, but its switch is inside a cell."""
    V = on_line(vertices, np.abs(vertices))
    assert bool(LyapunovFunction(equations(derivative), V, equilibrium=[0]).check()) == valid


def test_sliding_away_along_a_switch_is_seen():
    """|x| + 10 |y| falls on both sides of y = 0, while x grows along it."""
    ring = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)]
    mesh = Triangulation([(0, 0), *ring], [(0, k + 1, (k + 1) % 8 + 1) for k in range(8)])
    V = NodalFunction(mesh, np.abs(mesh.vertices) @ [1, 10])
    for side, valid in (("-", True), ("", False)):
        field = equations(f"{side}sin(x)", "-sign(y)")
        assert bool(LyapunovFunction(field, V, equilibrium=[0, 0]).check()) == valid


def test_a_fixed_point_is_proved_but_a_mesh_proves_nothing_of_a_map():
    field = Field.from_equations(["x"], ["cos(x)"], cube(1), time="discrete")
    assert prove_equilibrium(field, np.array([0.7390851332151607])).box.radius < 1e-9
    jumpy = Field.from_equations(["x"], ["-3*x"], cube(1), time="discrete")
    assert prove_equilibrium(jumpy, np.zeros(1)).exact == 0
    verdict = BarrierFunction(jumpy, on_line([-1, 0, 1], [-1, 1, -1])).check()
    assert not verdict
    assert "map" in str(verdict)


def test_a_wide_box_proves_no_equilibrium_beyond_a_switch():
    field = equations("4e-9 - x + 200000*(sin(1)^2 + cos(1)^2 - 1) + 1 + sign(x - 2e-9)")
    with pytest.raises(Unproved):
        prove_equilibrium(field, np.zeros(1))


@pytest.mark.parametrize("distance", [2**31, 2**32 + 2**28, 2**36, 2**44, 2**60])
@pytest.mark.parametrize("side", ["+", "-"])
def test_the_rest_of_a_mode_that_does_not_act_is_no_equilibrium(distance, side):
    """A switch lies just beside the origin, and the side that holds the origin moves on."""
    field = equations("-x", f"-y + 0.25*(1 - sign({side}x - 1/{distance}))", half=1.0)
    assert field([0, 0]).tolist() == [0, 0.5]
    with pytest.raises(Unproved):
        prove_equilibrium(field, np.zeros(2))


def test_a_mesh_does_not_converge_to_the_rest_of_another_mode():
    """Every solution goes to -0.5, though the mode past the switch rests at the origin."""
    field = equations(f"-x - 0.25 + 0.25*sign(x - 1/{2**36})", half=1.0)
    states = np.array([-1, 0, 2.0**-36, 1])
    mesh = Triangulation(states[:, None], [[0, 1], [1, 2], [2, 3]])
    h, V = NodalFunction(mesh, 0.9 - np.abs(states)), NodalFunction(mesh, np.abs(states))
    lyapunov = LyapunovFunction(field, V, within=h, equilibrium=np.zeros(1))
    assert not RegionOfAttraction(BarrierFunction(field, h), lyapunov).check()
