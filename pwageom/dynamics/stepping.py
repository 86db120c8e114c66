"""Compiled Runge-Kutta and Rosenbrock steps with error control."""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.dynamics.tape import Tape, depth, evaluate, slide
from pwageom.kernels import kernel

_GAMMA = 1 - np.sqrt(0.5)


class Course(NamedTuple):
    """What solutions follow: dx/dt = f(x) + push, until they leave `walls` or enter `hazards`.

    Both are cells' rows, of shape (cells, rows, n + 1). A step's error, in units of `extent`, stays
    below `tolerance` times the distance from `center`.
    """

    tape: Tape
    push: Floats
    walls: Floats
    hazards: Floats
    center: Floats
    extent: Floats
    tolerance: float
    stiff: bool


def advance(course: Course, states: Floats, sizes: Floats, left: Floats, steps: int) -> None:
    """Take up to `steps` steps of `sizes` from each state. The time `left` is NaN once it fails."""
    size = states.shape[1]
    _advance(
        course, states, sizes, left, steps, np.zeros(course.tape.width), np.zeros((9 + size, size))
    )


@kernel
def _advance(
    course: Course,
    states: Floats,
    sizes: Floats,
    left: Floats,
    steps: int,
    memory: Floats,
    work: Floats,
) -> None:
    size, slopes, end, error = states.shape[1], work[:4], work[4], work[5]
    for k in range(len(states)):
        x, dt = states[k], sizes[k]
        _slope(course, x, memory, slopes[0])
        for _ in range(steps):
            speed = 0.0
            for i in range(size):
                speed += (slopes[0, i] / course.extent[i]) ** 2
            if not np.isfinite(speed) or _strays(course, x):
                left[k] = np.nan
            if not left[k] > 0:
                break
            dt, allowed = min(dt, left[k]), course.tolerance * _distance(course, x)
            if course.stiff:
                _implicit(course, x, dt, memory, slopes, work[6:], end, error)
            else:
                _explicit(course, x, dt, memory, slopes, end, error)
            ratio = 0.0
            for i in range(size):
                ratio += (error[i] / course.extent[i] / allowed) ** 2
            ratio = np.sqrt(ratio) if ratio < 1e6 else 1e3
            # No step is short enough for a jump in the field, so there is a floor that passes.
            floor = 10 * allowed / (np.sqrt(speed) + 1e-300)
            if ratio <= 1 or (dt <= floor and ratio < 100):
                left[k] -= dt
                for i in range(size):
                    x[i], slopes[0, i] = end[i], slopes[3, i]
            resized = dt * min(max(0.85 / np.cbrt(ratio), 0.2), 4.0)
            dt = max(resized, min(dt, floor)) if ratio < 100 else resized
        sizes[k] = dt


@kernel
def _strays(course: Course, x: Floats) -> bool:
    for cell in range(len(course.hazards)):
        if depth(course.hazards, cell, x) >= 0:
            return True
    return depth(course.walls, 0, x) < 0


@kernel
def _slope(course: Course, x: Floats, memory: Floats, slope: Floats) -> None:
    evaluate(course.tape, x, memory, slope)
    for i in range(len(x)):
        slope[i] += course.push[i]
    if len(course.tape.piece_rows):
        layer = 20 * course.tolerance * _distance(course, x)
        slide(course.tape, x, layer, course.extent, memory, slope, course.push)


@kernel
def _distance(course: Course, x: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += ((x[i] - course.center[i]) / course.extent[i]) ** 2
    return np.sqrt(total) + 1e-9


@kernel
def _explicit(
    course: Course, x: Floats, dt: float, memory: Floats, f: Floats, end: Floats, error: Floats
) -> None:
    """Bogacki and Shampine's pair of orders 3 and 2. f[0] is the slope at x, f[3] at the end."""
    weights = ((0.5, 0.0, 0.0), (0.0, 0.75, 0.0), (2 / 9, 1 / 3, 4 / 9))
    for stage in range(3):
        for i in range(len(x)):
            end[i] = x[i]
            for earlier in range(stage + 1):
                end[i] += dt * weights[stage][earlier] * f[earlier, i]
        _slope(course, end, memory, f[stage + 1])
    for i in range(len(x)):
        error[i] = dt * (-5 / 72 * f[0, i] + f[1, i] / 12 + f[2, i] / 9 - f[3, i] / 8)


@kernel
def _implicit(
    course: Course,
    x: Floats,
    dt: float,
    memory: Floats,
    f: Floats,
    work: Floats,
    end: Floats,
    error: Floats,
) -> None:
    """Shampine and Reichelt's Rosenbrock pair of orders 2 and 3, on a differenced Jacobian."""
    size, rates, inverse = len(x), work[:3], work[3:]
    for j in range(size):
        rates[0, j] = rates[1, j] = rates[2, j] = 0.0
        for i in range(size):
            end[i] = x[i] + 1e-8 * course.extent[j] * (i == j)
        _slope(course, end, memory, f[1])
        for i in range(size):
            inverse[i, j] = (i == j) - _GAMMA * dt * (f[1, i] - f[0, i]) / (end[j] - x[j])
    _invert(inverse)
    for stage in range(3):
        for j in range(size):
            if stage == 0:
                source = f[0, j]
            elif stage == 1:
                source = f[1, j] - rates[0, j]
                rates[1, j] += rates[0, j]
            else:
                source = f[3, j] - (6 + np.sqrt(2)) * (rates[1, j] - f[1, j])
                source -= 2 * (rates[0, j] - f[0, j])
            for i in range(size):
                rates[stage, i] += inverse[i, j] * source
        if stage < 2:
            for i in range(size):
                end[i] = x[i] + (stage + 1) / 2 * dt * rates[stage, i]
            _slope(course, end, memory, f[2 * stage + 1])
    for i in range(size):
        error[i] = dt / 6 * (rates[0, i] - 2 * rates[1, i] + rates[2, i])


@kernel
def _invert(matrix: Floats) -> None:
    """In place and without pivoting. A small pivot only fails the step, which is then cut."""
    for k in range(len(matrix)):
        pivot, matrix[k, k] = matrix[k, k], 1.0
        for j in range(len(matrix)):
            matrix[k, j] /= pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]
