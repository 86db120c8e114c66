"""Each forgery is one step from a certificate that passes."""

from dataclasses import replace

import numpy as np
import pytest
from systems import chain, cube, equations, relay

from certificates import BarrierFunction, LyapunovFunction, RegionOfAttraction, SafeSet
from pwageom import Cell, NodalFunction, PWAField, ReLUNetwork, Triangulation

RING = np.array([[1.0, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1], [1, -1]])
VERTICES = np.vstack([[0, 0], RING])
FAN = np.array([[0, k + 1, (k + 1) % 8 + 1] for k in range(8)])
NORM = np.abs(VERTICES).sum(axis=1)


def network(weight=-1.0):
    """dx/dt = (weight x + 0.5 y, -y), through neurons that are on in the whole domain."""
    outer = np.array([[weight, 0.5], [0, -1]])
    layers = [(np.eye(2), [2, 2]), (outer, -outer @ [2, 2])]
    return PWAField.from_network(ReLUNetwork(layers), cube(2))


def diamond(field=None, vertices=VERTICES, simplices=FAN, h=0.9 - NORM, V=NORM, center=(0, 0)):
    field, mesh = field or network(), Triangulation(vertices, simplices)
    barrier = BarrierFunction(field, NodalFunction(mesh, h))
    function, center = NodalFunction(mesh, V), np.array(center, dtype=float)
    return RegionOfAttraction(
        barrier, LyapunovFunction(field, function, barrier.function, equilibrium=center)
    )


def changed(array, index, value):
    array = np.array(array)
    array[index] = value
    return array


def interval(derivative, points, values):
    mesh = Triangulation(np.c_[points], np.c_[range(len(points) - 1), range(1, len(points))])
    field = equations(derivative, domain=Cell.box(points[:1], points[-1:]))
    return BarrierFunction(field, NodalFunction(mesh, values))


def test_the_original_passes():
    assert diamond().check()
    assert diamond().volume == pytest.approx(2 * 0.9**2)


@pytest.mark.parametrize(
    ("forgery", "condition"),
    [
        (diamond(V=changed(NORM, 1, -0.01)), "decrease"),
        (diamond(h=changed(0.9 - NORM, 2, -9)), "inward flow"),
        (diamond(vertices=changed(VERTICES, 1, [1 - 1e-6, 0])), "tiling"),
        (diamond(vertices=changed(VERTICES, 1, [1 + 1e-6, 0])), "tiling"),
        (diamond(simplices=FAN[1:]), "tiling"),
        (diamond(simplices=np.vstack([FAN, FAN[:1]])), "tiling"),
        (diamond(simplices=np.vstack([FAN, FAN])), "tiling"),
        (diamond(simplices=changed(FAN, 3, FAN[3, ::-1])), "tiling"),
        (diamond(network(weight=0.25)), "inward flow"),
        (diamond(vertices=changed(VERTICES, 0, [1e-6, 0]), center=(1e-6, 0)), "equilibrium"),
        (diamond(h=-0.1 - NORM), "equilibrium inside"),
    ],
    ids=[
        "V",
        "h",
        "in",
        "out",
        "dropped",
        "doubled",
        "twice",
        "flipped",
        "weight",
        "moved",
        "empty",
    ],
)
def test_forgeries_are_rejected(forgery, condition):
    verdict = forgery.check()
    assert not verdict
    assert verdict.condition == condition
    assert verdict.witness is not None


@pytest.mark.parametrize(("gap", "valid"), [(1e-12, True), (0, False), (-1e-12, False)])
def test_a_violation_of_1e_12_decides(gap, valid):
    assert bool(interval(f"{0.5 - gap} - x", [0, 1], [1, -1]).check()) == valid
    assert bool(diamond(equations(f"-x + {1 - gap}*y", "-y")).check()) == valid


def test_two_slopes_in_one_cell_prove_nothing():
    verdict = interval("0.45 - 0.55*x", [0, 1], [1, -1]).check()
    assert (verdict.condition, verdict.cell, verdict.witness.tolist()) == ("inward flow", 0, [0.5])


def test_a_leak_between_an_inflow_and_an_outflow_vertex():
    field, mesh = equations("-x + 1.25*y", "-y"), Triangulation(VERTICES, FAN)
    corners = np.abs(VERTICES.prod(axis=1)) * (VERTICES.prod(axis=1) > 0)
    verdicts = [
        BarrierFunction(field, NodalFunction(mesh, 1 - depth * corners)).check()
        for depth in (0.5, 1.1)
    ]
    assert verdicts[0].condition == "no exit"
    assert not verdicts[1]
    assert not BarrierFunction(equations("1"), interval("1", [-1, 1], [1, 1]).function).check()


def test_unstable_sliding_is_rejected():
    """V = |x| + 9|y| falls on both sides of y = 0, but solutions slide outward along it."""
    mesh = Triangulation(VERTICES, FAN)
    function = NodalFunction(mesh, np.abs(VERTICES) @ [1, 9])
    for growth, valid in ((-1, True), (1, False)):
        field = relay([[growth, 0], [0, 0]], [0, 1], [0, 1], half=1.0)
        assert bool(LyapunovFunction(field, function, equilibrium=np.zeros(2)).check()) == valid


def test_a_disturbance_and_an_unsafe_cell_count():
    barrier = diamond().barrier
    for size, valid in ((0.4, True), (0.5, False)):
        assert (
            bool(replace(barrier, field=network().with_disturbance([-size, 0], [size, 0])).check())
            == valid
        )
    for corner, valid in ((0.5, True), (0.44, False)):
        unsafe = (Cell.from_vertices([[2 * corner, 0], [0, 2 * corner], [1, 1]]),)
        assert bool(SafeSet(barrier.field, barrier.function, unsafe).check()) == valid


def test_a_polytope_is_rejected_when_anything_changes(chain_roa):
    barrier, gauge = chain_roa.barrier, chain_roa.function
    weaker = equations("y", "z", "w", "clip(-(x + 4*y + 6*z + 4*w), -0.2, 0.2)")
    assert barrier.check()
    assert replace(barrier, field=chain(4)).check()
    assert not replace(barrier, field=weaker).check()
    for parts in (
        {"normals": gauge.normals / 1.01},
        {"normals": gauge.normals[:-1], "rates": gauge.rates[:-1]},
        {"rates": gauge.rates + 1},
        {"rates": 0 * gauge.rates - 1},
        {"center": gauge.center + 1e-6},
        {"bases": 0 * gauge.bases},
        {"offset": 1.01},
    ):
        assert not replace(barrier, function=replace(gauge, **parts), equilibrium=None).check()
