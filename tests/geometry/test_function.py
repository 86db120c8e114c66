import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import cube, equations, random_network, relay

from pwageom import GeometryError, NodalFunction, PWAField, PWAFunction

POINTS = cube(2).sample(300, seed=0)


def scalar(seed, domain=None):
    network = random_network(seed, [2, 3, 2])
    field = PWAField.from_network(network, domain or cube(2))
    return PWAFunction(field.partition, field.A[:, 0], field.a[:, 0]), lambda x: network(x)[:, 0]


def pyramid():
    field = equations("1 - abs(x) - abs(y)", "0")
    return PWAFunction(field.partition, field.A[:, 0], field.a[:, 0])


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_algebra_agrees_with_pointwise_values(seed):
    (f, plain_f), (g, plain_g) = scalar(seed), scalar(seed + 1)
    a, b = plain_f(POINTS), plain_g(POINTS)
    assert (2 * f - g + 1)(POINTS) == pytest.approx(2 * a - b + 1)
    assert f.maximum(g)(POINTS) == pytest.approx(np.maximum(a, b))
    assert f.minimum(0.3)(POINTS) == pytest.approx(np.minimum(a, 0.3))
    assert f.maximum(g).is_continuous


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_composition_and_derivatives(seed):
    outer, plain = scalar(seed, cube(2, 100.0))
    field = PWAField.from_network(random_network(seed + 1, [2, 3, 2]), cube(2))
    assert outer.compose(field)(POINTS) == pytest.approx(plain(field(POINTS)))
    change = (plain(POINTS + 1e-8 * field(POINTS)) - plain(POINTS)) / 1e-8
    assert outer.lie_derivative(field)(POINTS) == pytest.approx(change, abs=1e-4)


def test_closed_forms_of_a_pyramid():
    function = pyramid()
    least, most = function.extrema()
    assert (least.value, most.value, most.point.tolist()) == (-1, 1, [0, 0])
    assert function.gradient([0.5, -0.2]) == pytest.approx([-1, 1])
    assert function.lipschitz_constant() == pytest.approx(np.sqrt(2))
    assert function.superlevel_set(0.5).volume == pytest.approx(0.5)
    assert function.sublevel_set(0).volume == pytest.approx(2)
    assert function.superlevel_set(2) is None
    lengths = [np.linalg.norm(np.subtract(*segment)) for segment in function.level_set(0.5)]
    assert lengths == pytest.approx([np.sqrt(0.5)] * 4)
    assert np.isnan(function([3, 0]))


def test_a_jump_is_no_continuity():
    field = relay(-np.eye(2), [0, 1], [0, 1])
    assert not field.is_continuous
    assert field.lipschitz_constant() == np.inf
    with pytest.raises(GeometryError, match="scalar"):
        field.extrema()


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_nodal_volume_agrees_with_clipping(size):
    mesh, _ = PWAField.from_network(
        random_network(0, [size, 2, size]), cube(size)
    ).partition.triangulated()
    function = NodalFunction(mesh, np.random.default_rng(0).normal(size=len(mesh.vertices)))
    assert function.superlevel_volume().value == pytest.approx(function.superlevel_set().volume)
    assert function(mesh.vertices) == pytest.approx(function.values)
