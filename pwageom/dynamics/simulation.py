"""Batched simulation. It guides searches and estimates basins, and never counts as proof."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Mask, as_points, finite_array
from pwageom.errors import InputError, LimitError

if TYPE_CHECKING:
    from pwageom.dynamics.field import Field

Predicate = Callable[[Floats], Mask]

_STIFF = 100
"""Past this ratio of fastest to slowest decay, an implicit method takes fewer steps."""


def lengths(vectors: Floats) -> Floats:
    """Euclidean lengths along the last axis; faster than NumPy's norm on short rows."""
    return np.sqrt(np.einsum("...n,...n->...", vectors, vectors))


def typical_rate(field: "Field", center: Floats) -> float:
    """The median of speed over distance from `center`: one over the field's time scale."""
    points = field.domain.sample(256, seed=0)
    ratios = lengths(field.model(points) / field.extent) / lengths((points - center) / field.extent)
    return float(np.median(ratios) or ratios.max() or 1.0)


def _explicit_step(field: "Field", x: Floats, f: Floats, dt: Floats) -> tuple[Floats, ...]:
    """Bogacki and Shampine's pair of orders 3 and 2: the new state, its derivative, the error."""
    second = field.model(x + 0.5 * dt * f)
    third = field.model(x + 0.75 * dt * second)
    end = x + dt * (2 / 9 * f + 1 / 3 * second + 4 / 9 * third)
    last = field.model(end)
    return end, last, dt * (-5 / 72 * f + second / 12 + third / 9 - last / 8)


def _implicit_step(field: "Field", x: Floats, f: Floats, dt: Floats) -> tuple[Floats, ...]:
    """Shampine and Reichelt's Rosenbrock pair of orders 2 and 3, for stiff fields."""
    gamma = 1 - np.sqrt(0.5)
    inverse = np.linalg.inv(np.eye(x.shape[1]) - gamma * dt[..., None] * field.model.jacobian(x))

    def solve(vectors: Floats) -> Floats:
        return np.einsum("pij,pj->pi", inverse, vectors)

    first = solve(f)
    middle = field.model(x + 0.5 * dt * first)
    second = solve(middle - first) + first
    end = x + dt * second
    last = field.model(end)
    third = solve(last - (6 + np.sqrt(2)) * (second - middle) - 2 * (first - f))
    return end, last, dt / 6 * (first - 2 * second + third)


def integrate(
    field: "Field",
    points: Floats,
    duration: float,
    *,
    center: Floats,
    tolerance: float,
    max_steps: int,
    stop: Callable[[Floats, Floats], Mask] | None = None,
) -> tuple[Floats, Mask]:
    """Follow each point with its own step size until `duration`, or `stop(states, derivatives)`.

    Errors are relative to the distance from `center`. Returns the last states, and which of them
    ran out of steps.
    """
    decay = np.abs(np.linalg.eigvals(np.nan_to_num(field.model.jacobian(center[None]))))
    step = _implicit_step if decay.max() > _STIFF * decay.min() > 0 else _explicit_step
    final, alive, scale = points.copy(), np.arange(len(points)), 1 / field.extent
    x, f, left = points, field.model(points), np.full(len(points), float(duration))
    dt = np.full(len(points), 0.01 / typical_rate(field, center))
    with np.errstate(all="ignore"):
        for _ in range(max_steps):
            done = ~(left > 0) | ~np.isfinite(f.sum(axis=1)) | (stop(x, f) if stop else False)
            if done.any():
                final[alive[done]] = x[done]
                alive, x, f, left, dt = (each[~done] for each in (alive, x, f, left, dt))
            if len(alive) == 0:
                break
            distance = lengths((x - center) * scale) + 1e-9
            # A sliding solution chatters at any step, so steps have a floor that always passes.
            floor = 10 * tolerance * distance / (lengths(f * scale) + 1e-300)
            dt = np.minimum(dt, left)
            end, last, error = step(field, x, f, dt[:, None])
            ratio = np.nan_to_num(lengths(error * scale) / (tolerance * distance), nan=1e3)
            good = (ratio <= 1) | ((dt <= floor) & (ratio < 100))
            x, f = np.where(good[:, None], end, x), np.where(good[:, None], last, f)
            left = left - dt * good
            resized = dt * np.clip(0.85 / np.cbrt(ratio), 0.2, 4.0)
            dt = np.where(ratio < 100, np.maximum(resized, np.minimum(dt, floor)), resized)
    final[alive] = x
    return final, np.isin(np.arange(len(points)), alive)


def simulate(field: "Field", points: ArrayLike, duration: float, tolerance: float = 1e-7) -> Floats:
    """The states that points of shape (..., n) reach after `duration`, without disturbance.

    `tolerance` bounds each step's error, relative to the domain's size. Solutions that leave the
    domain are followed on the model's own extension.
    """
    array, leading = as_points(points, field.dimension)
    if not 0 <= duration < np.inf:
        raise InputError("the duration must be finite and not negative")
    outside = field.domain.bounds[0] - field.extent / 2
    final, unfinished = integrate(
        field, array, duration, center=outside, tolerance=tolerance, max_steps=200_000
    )
    if unfinished.any():
        raise LimitError("the simulation needs over 200,000 steps: pass a larger tolerance")
    return final.reshape(*leading, field.dimension)


def slowest_rate(field: "Field", equilibrium: Floats) -> float:
    """The rate at which solutions close in on an equilibrium, if that is below the typical one."""
    rate = typical_rate(field, equilibrium)
    decay = np.abs(np.linalg.eigvals(field.model.jacobian(equilibrium[None])).real).min()
    return float(min(decay, rate) if decay > 1e-6 * rate else rate / 10)


def _outside(field: "Field", forbidden: Predicate | None) -> Predicate:
    E, e = field.domain.halfspaces
    walls, offsets = E.T, e + 1e-9 * np.abs(E) @ field.extent
    return lambda x: (x @ walls + offsets < 0).any(axis=1) | (forbidden(x) if forbidden else False)


def converges(
    field: "Field",
    points: ArrayLike,
    equilibrium: ArrayLike,
    *,
    captured: Predicate | None = None,
    forbidden: Predicate | None = None,
) -> Mask:
    """Whether simulation carries each point to the equilibrium without leaving the domain.

    A solution succeeds early once it is `captured`, and fails once it is `forbidden`. Both take
    states of shape (N, n).
    """
    array, leading = as_points(points, field.dimension)
    target = finite_array(equilibrium, (field.dimension,), "equilibrium")
    failed, slowest = _outside(field, forbidden), slowest_rate(field, target)

    def distance(x: Floats) -> Floats:
        return lengths((x - target) / field.extent)

    def arrived(x: Floats) -> Mask:
        return (distance(x) < 1e-4) | (captured(x) if captured else False)

    def stop(x: Floats, f: Floats) -> Mask:
        resting = lengths(f / field.extent) < 1e-3 * slowest * distance(x)
        return arrived(x) | failed(x) | resting

    final, unfinished = integrate(
        field, array, 40 / slowest, center=target, tolerance=2e-4, max_steps=3000, stop=stop
    )
    with np.errstate(all="ignore"):
        closing = unfinished & (distance(final) < distance(array) / 2)
        return ((arrived(final) | closing) & ~failed(final)).reshape(leading)


def stays(
    field: "Field",
    points: Floats,
    *,
    captured: Predicate | None = None,
    forbidden: Predicate | None = None,
) -> Mask:
    """Whether simulation keeps each of the points (N, n) in the domain. See `converges`."""
    failed, center = _outside(field, forbidden), field.domain.centroid

    def stop(x: Floats, _: Floats) -> Mask:
        return failed(x) | (captured(x) if captured else False)

    duration = 60 / typical_rate(field, center)
    final, _ = integrate(
        field, points, duration, center=center, tolerance=2e-4, max_steps=1000, stop=stop
    )
    with np.errstate(all="ignore"):
        return ~failed(final) & np.isfinite(final).all(axis=1)
