"""Each operation means the same in every arithmetic."""

import numpy as np
import pytest

from pwageom import Cell, NonlinearField, Simplex
from pwageom.models import Circuit, Stage
from pwageom.rigorous import Interval, functions, rationals
from pwageom.rigorous.functions import CODES, operation_named
from pwageom.rigorous.operations import Operation


def within(bounds, values, slack=1e-12):
    return ((bounds.lower - slack <= values) & (values <= bounds.upper + slack)).all()


@pytest.mark.parametrize("name", [name for name in CODES if name != "signal"])
def test_floats_intervals_and_fractions_agree(name):
    operation, random = operation_named(name, 2.5), np.random.default_rng(0)
    first, second = random.uniform(-0.9 if operation.sides else 0.1, 0.9, (2, 200, 2))
    box = Interval.between(np.minimum(first, second), np.maximum(first, second))
    values, step = operation.value(first), 1e-6 * (second - first)
    assert within(operation.bounds(box), values)
    differenced = (operation.value(first + step) - operation.value(first - step)) / 2
    assert operation.summed(step * operation.slope(first)) == pytest.approx(differenced, abs=1e-13)
    change = operation.change(Interval.of(second - first), box)
    is_bounded = np.isfinite(change.mid + change.radius)
    assert (is_bounded == (first * second > 0)).all() if name == "sign" else is_bounded.all()
    assert within(change[is_bounded], (operation.value(second) - values)[is_bounded])
    for row in ([0.0, 0.5], [1.0, -0.25], [0.375, 3.0]):
        if (exact := operation.exact_value(rationals(row), 0)) is not None:
            with np.errstate(all="ignore"):
                assert float(exact) == pytest.approx(operation.value(np.array(row))[0])
    ranges = list(zip(rationals(box.lower[0]), rationals(box.upper[0]), strict=True))
    if ends := operation.exact_range(ranges):
        assert ends[0] <= values[0, 0] <= ends[1]


def test_a_signal_has_its_whole_range_and_no_bound_on_its_change():
    signal, still = operation_named("signal", 0.0), Interval.of(np.zeros((1, 1)))
    assert within(signal.bounds(still), np.array([-1.0, 1.0]), slack=0)
    assert np.isnan(signal.change(still, still).mid).all()


class Softsign(Operation):
    def value(self, u):
        return u / (1 + np.abs(u))

    def slope(self, u):
        return (1 + np.abs(u)) ** -2

    def bounds(self, u):
        return Interval.between(self.value(u.lower), self.value(u.upper)).widened(1e-15)

    def slope_bounds(self, u, start):
        return Interval.between(0.99 * self.slope(u.magnitude), np.ones(u.shape))


def test_four_methods_make_a_new_operation(monkeypatch):
    monkeypatch.setitem(functions._OTHERS, "softsign", Softsign())
    stages = [Stage((0,), [[2.0, 0]], "softsign"), Stage((1,), [[-1.0, 0]], "linear")]
    field = NonlinearField(Circuit(stages, {"type": "soft"}), Cell.box([-1], [1]))
    points = np.linspace(0.1, 0.2, 9)[:, None]
    assert field.jacobian(points)[:, 0] == pytest.approx(-2 / (1 + 2 * points) ** 2)
    A, a, error = field.enclose(Simplex.from_vertices(points[[0, -1]]))
    assert np.abs(-2 * points / (1 + 2 * points) - points @ A.T - a).max() <= error < 0.05


def test_the_enclosure_of_a_sign_holds_both_sides():
    field = NonlinearField.from_equations(["x"], ["x^2 - sign(x)"], Cell.box([-1], [1]))
    A, a, error = field.enclose(Simplex.from_vertices([[-0.1], [0.1]]))
    points = np.linspace(-0.1, 0.1, 9)[:, None]
    assert np.abs(points**2 - np.sign(points) - points @ A.T - a).max() <= error < 1.1
