"""Systems that many tests use, and an integrator that shares no code with the product's."""

import math
from pathlib import Path

import numpy as np
import pytest

from pwageom import Cell, Field, Piece, PWAField, ReLUNetwork

SHARED = Path(__file__).parents[3] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared samples are absent")


def cube(size, half=1.0):
    return Cell.box([-half] * size, [half] * size)


def equations(*derivatives, half=1.0, domain=None):
    states = ["x", "y", "z", "w", "p", "q"][: len(derivatives)]
    return Field.from_equations(states, derivatives, domain or cube(len(states), half))


def pendulum():
    return equations("y", "0.6*x + clip(-3*x - 3*y, -1.5, 1.5)", half=3.0)


def chain(size):
    """Integrators in a row, with all poles at -1 until the input saturates."""
    states = "xyzwpq"[:size]
    law = " + ".join(f"{math.comb(size, k)}*{name}" for k, name in enumerate(states))
    return equations(*states[1:], f"clip(-({law}), -2, 2)")


def relay(matrix, push, normal, half=2.0):
    """dx/dt = matrix x - push sign(normal . x)."""
    push, normal = np.array(push), np.array(normal)
    pieces = [Piece([normal], [0], matrix, -push), Piece([-normal], [0], matrix, push)]
    return PWAField.from_pieces(pieces, cube(len(push), half))


def random_network(seed, widths):
    random = np.random.default_rng(seed)
    shapes = zip(widths[1:], widths[:-1], strict=True)
    return ReLUNetwork([(random.normal(size=s), random.normal(size=s[0])) for s in shapes])


def random_stable_field(seed, size=2, neurons=5):
    """A stable linear field, bent by random neurons that are off at the origin."""
    random = np.random.default_rng(seed)
    spin = random.normal(size=(size, size))
    linear = spin - spin.T - np.diag(random.uniform(0.5, 1.5, size))
    first = np.vstack([np.eye(size), random.normal(size=(neurons, size))])
    bias = np.r_[np.full(size, 2.0), -random.uniform(0.1, 0.8, neurons)]
    outer = np.hstack([linear, 1.5 * random.normal(size=(size, neurons))])
    network = ReLUNetwork([(first, bias), (outer, -linear @ bias[:size])])
    return PWAField.from_network(network, cube(size))


def trajectories(function, points, duration, step=0.01):
    """The states at every step of the classical Runge-Kutta method."""
    states = [np.array(points, dtype=float)]
    for _ in range(round(duration / step)):
        x = states[-1]
        a = function(x)
        b = function(x + step / 2 * a)
        c = function(x + step / 2 * b)
        states.append(x + step / 6 * (a + 2 * b + 2 * c + function(x + step * c)))
    return np.array(states)


def members(certified, count=3000):
    points = certified.field.domain.sample(count, seed=1)
    return points[certified.contains(points)]


def assert_attracts(roa, duration=40.0, step=0.02, near=2e-2):
    points = members(roa, 2000)[:300]
    assert len(points) > 0
    paths = trajectories(roa.field, points, duration, step)
    assert roa.field.domain.contains(paths).all()
    assert np.abs((paths[-1] - roa.equilibrium) / roa.field.extent).max() < near
