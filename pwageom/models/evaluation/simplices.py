"""Enclosures of a circuit on simplices.

An enclosure of u on a simplex is one interval U_i per corner such that, at the point with
barycentric weights w, u lies in sum_i w_i U_i. That is an affine function with an error bound.
Linear stages map it exactly. Each other operation adds a bound on how far it bends, which is
rounding for a ReLU whose kink lies on a face, and of second order for a smooth function.

One corner of a simplex may be an exact equilibrium. No bend is charged to that corner, so its entry
stands for the true value there. A caller who knows that value may put it in, and the error then
shrinks with the distance.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np

from pwageom.arrays import Floats, Mask
from pwageom.models.circuit import Circuit
from pwageom.models.stage import Stage
from pwageom.rigorous import Interval
from pwageom.rigorous.operations import Operation

_CHUNK = 2**15
"""Numbers per array in one pass, so that a pass stays in the processor's cache."""


def enclose(
    circuit: Circuit, corners: Interval, at_equilibrium: Mask, arguments: Mapping[Stage, Interval]
) -> Interval:
    """Enclose a continuous circuit on simplices with `corners` (m, n + 1, n); NaN near a pole.

    `at_equilibrium` (m, n + 1) marks that corner, and `arguments` bounds each stage's there.
    """
    width = max(len(stage.table) for stage in circuit.stages)
    size = max(_CHUNK // (width * at_equilibrium.shape[1]), 16)
    with np.errstate(all="ignore"):
        parts = [
            _enclose(
                circuit, corners[k : k + size], at_equilibrium[k : k + size, :, None], arguments
            )
            for k in range(0, max(len(at_equilibrium), 1), size)
        ]
    return Interval.concatenate(parts)


def _enclose(
    circuit: Circuit, corners: Interval, at_equilibrium: Mask, arguments: Mapping[Stage, Interval]
) -> Interval:
    @cache
    def over_boxes() -> dict[Stage, Interval]:
        return circuit.argument_bounds(corners.hull(1))

    def step(stage: Stage, inputs: list[Interval]) -> Interval:
        argument = stage.linear_bounds(inputs) + stage.bounds[1]
        match stage.operation:
            case "linear":
                return argument
            case "relu":
                return _relu(argument, at_equilibrium, arguments.get(stage))
            case "product":
                return _product(argument[..., :1], argument[..., 1:], at_equilibrium)
        function = stage.function
        chord = _chord(function, argument, at_equilibrium)
        missing = np.isinf(_width(chord))
        if not missing.any():
            return chord
        span = _common(argument.hull(1), over_boxes()[stage])
        return Interval.where(missing, _coarse(function, argument, span, at_equilibrium), chord)

    return circuit.run(corners, step)


def _relu(u: Interval, at_equilibrium: Mask, there: Interval | None) -> Interval:
    """A ReLU lies below its chord, and above both 0 and u: take the one that fits the simplex."""
    lower, upper = u.lower, u.upper
    top = np.maximum(upper, 0.0)
    active = sum(u.mid[:, k] for k in range(u.shape[1]))[:, None] > 0  # type: ignore[index]
    bottom = lower * active
    has_equilibrium = at_equilibrium.any(axis=(1, 2))
    if there is not None and has_equilibrium.any():
        # The lower line must be exact at the equilibrium. If its side is unknown, allow for both.
        on, off, low = there.lower >= 0, there.upper <= 0, lower[has_equilibrium]
        unknown = np.minimum(low, 0.0)
        lines = [bottom[has_equilibrium], low, np.zeros(low.shape)]
        bottom[has_equilibrium] = np.select([on & off, on, off], lines, unknown)
    return Interval.between(bottom, top)


def _pivot(u: Interval, at_equilibrium: Mask) -> Interval:
    """The value at the equilibrium, or else the middle of the range."""
    there = u[np.arange(len(at_equilibrium)), at_equilibrium[..., 0].argmax(axis=1)][:, None]
    has_equilibrium = np.asarray(at_equilibrium.any(axis=1, keepdims=True))
    return Interval.where(has_equilibrium, there, u.hull(1).mid)


def _chord(function: Operation, u: Interval, at_equilibrium: Mask) -> Interval:
    """The chord errs by g'' Var(u) / 2 (Taylor); Var(u) <= sum_i w_i (u_i - c)^2 for any c."""
    gap = Interval.of((u - _pivot(u, at_equilibrium)).magnitude)
    squares = np.where(at_equilibrium, 0.0, (gap * gap).upper)
    variance = Interval.between(np.zeros(squares.shape), squares)
    return function.bounds(u) - function.curvature_bounds(u.hull(1)) * variance * 0.5


def _coarse(function: Operation, u: Interval, span: Interval, at_equilibrium: Mask) -> Interval:
    """The narrower of two enclosures that need no curvature, for a u whose values lie in `span`.

    One is by the mean value theorem. The other is g's range, and needs no slope either: it serves
    for a root at zero, but cannot be exact at the equilibrium.
    """
    has_equilibrium = np.asarray(at_equilibrium.any(axis=1, keepdims=True))
    pivot = Interval.where(has_equilibrium, _pivot(u, at_equilibrium), span.mid)
    change = Interval.where(at_equilibrium, 0, u - pivot)
    by_slope = function.bounds(pivot) + function.slope_bounds(span, span) * change
    by_range = function.bounds(span)
    takes_slope = has_equilibrium | (_width(by_slope) < _width(by_range))
    return Interval.where(takes_slope, by_slope, by_range)


def _common(first: Interval, second: Interval) -> Interval:
    """The intersection of two bounds on one value. A bound that is NaN says nothing."""
    return Interval.between(np.fmax(first.lower, second.lower), np.fmin(first.upper, second.upper))


def _width(u: Interval) -> Floats:
    """The largest radius on each simplex; infinite where there is no bound."""
    return np.where(np.isfinite(u.mid + u.radius), u.radius, np.inf).max(axis=1, keepdims=True)


def _product(a: Interval, b: Interval, at_equilibrium: Mask) -> Interval:
    """a b = sum_i w_i (c b_i + (a_i - c) b) for any c."""
    pivot = _pivot(a, at_equilibrium)
    return pivot * b + Interval.where(at_equilibrium, 0.0, a - pivot) * b.hull(1)
