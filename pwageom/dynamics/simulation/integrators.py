"""Compiled steps: of a map, and of a flow by Runge-Kutta or Rosenbrock with error control."""

import numpy as np

from pwageom.arrays import Floats
from pwageom.dynamics.simulation.sliding import Memory, slide_along_switches, slide_between_pieces
from pwageom.dynamics.simulation.tape import Tape, depth, evaluate, height
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D, Floats3D
from pwageom.kernels.subroutines import inlined, small_subroutine, subroutine

_GAMMA = 1 - np.sqrt(0.5)

_LAYER = 20
"""The thickness of a sliding layer, in allowed errors: enough that a step can land in it."""

_JUMP_ERROR = 100
"""The most that an accepted step may err by, in allowed errors, where the field jumps."""

_STEPS_IN_PERIOD = 10_000
"""A solution that needs more steps than this between two samples counts as lost."""

_SLIVER = 1e-6
"""Less than this share of a period is left over only by rounding. No sample is taken for it."""


class Sampler(Bundle):
    """A `Hold`, with a period that may be longer than its own so as to save steps."""

    law: Tape
    size: int
    """The number of states that the law takes."""
    durations: Floats1D
    """The parts of a period, of which there are none if nothing is sampled."""
    stretch: float
    """The states in software move this many times as far at a sample as the law says."""
    acting: int
    pending: int
    """Where the acting and the pending values begin. They are the same if there is no delay."""


class Simulation(Bundle):
    """What solutions follow: f(x) + push, until they enter an unsafe cell or leave the domain."""

    tape: Tape
    push: Floats1D
    walls: Floats3D
    """The unit rows of the domain, of shape (1, rows, n + 1)."""
    leeway: Floats1D
    """How far a solution may pass each wall before it has left; infinite if it may go anywhere."""
    unsafe: Floats3D
    """The unit rows of each unsafe cell."""
    middle: Floats1D
    periods: Floats1D
    """Each state with a period is kept within half of that of the `middle`."""
    center: Floats1D
    extent: Floats1D
    tolerance: float
    """A step's error, in units of `extent`, stays below this times the distance from `center`."""
    stiff: bool
    moving: int
    """The number of states in x. Any further ones are parameters, held values and signals."""
    sampler: Sampler


class Solutions(Bundle):
    """Solutions on their way."""

    states: Floats2D
    sizes: Floats1D
    """The length of each one's next step."""
    left: Floats1D
    """Each one's time left, or NaN once it has failed."""


class StepMemory(Bundle):
    """The memory of one step."""

    memory: Memory
    slopes: Floats2D
    """The slopes of the stages, from that at the start to that at the end."""
    end: Floats1D
    error: Floats1D
    foot: Floats1D
    """The nearest point of a wall."""
    rates: Floats2D
    """The stages of the implicit method."""
    inverse: Floats2D
    """The matrix that gives those."""
    law_units: Floats1D

    @classmethod
    def of(cls, simulation: Simulation) -> "StepMemory":
        """Memory for a simulation."""
        size = len(simulation.center)
        return cls(
            memory=Memory(np.zeros(simulation.tape.width), *np.zeros((5, size))),
            slopes=np.zeros((4, size)),
            end=np.zeros(size),
            error=np.zeros(size),
            foot=np.zeros(size),
            rates=np.zeros((3, size)),
            inverse=np.zeros((size, size)),
            law_units=np.zeros(simulation.sampler.law.width),
        )


@kernel
def take_steps(
    simulation: Simulation, solutions: Solutions, steps: int, is_map: bool, step: StepMemory
) -> None:
    """Take up to `steps` steps of each solution, in place. Under a hold, each is one period."""
    for k in range(len(solutions.states)):
        if is_map:
            _iterate(simulation, solutions, k, steps, step)
        elif len(simulation.sampler.durations):
            _hold(simulation, solutions, k, steps, step)
        else:
            _integrate(simulation, solutions, k, steps, step)


@inlined
def _hold(
    simulation: Simulation, solutions: Solutions, k: int, steps: int, step: StepMemory
) -> None:
    x, left, sampler = solutions.states[k], solutions.left, simulation.sampler
    for _ in range(steps):
        if not left[k] > 0:
            break
        evaluate(sampler.law, x[: sampler.size], step.law_units, step.end)
        for i in range(sampler.size):
            is_state = i < simulation.moving
            x[i] = x[i] + sampler.stretch * (step.end[i] - x[i]) if is_state else step.end[i]
        for duration in sampler.durations:
            later, left[k] = left[k] - duration, min(left[k], duration)
            _integrate(simulation, solutions, k, max(steps, _STEPS_IN_PERIOD), step)
            if not left[k] <= 0:
                left[k] = np.nan
                break
            left[k] = later if later > _SLIVER * duration else 0.0
            for i in range(sampler.pending - sampler.acting):
                x[sampler.acting + i] = x[sampler.pending + i]


@subroutine
def hold_first_values(simulation: Simulation, x: Floats, step: StepMemory) -> None:
    """Under a delay, let the values of a solution's first sample act from its start."""
    sampler = simulation.sampler
    if sampler.pending > sampler.acting:
        evaluate(sampler.law, x[: sampler.size], step.law_units, step.end)
        for i in range(sampler.pending - sampler.acting):
            x[sampler.acting + i] = x[sampler.pending + i] = step.end[sampler.pending + i]


@inlined
def _iterate(
    simulation: Simulation, solutions: Solutions, k: int, steps: int, step: StepMemory
) -> None:
    x, left, image = solutions.states[k], solutions.left, step.end
    for taken in range(steps + 1):
        _wrap(simulation, x)
        if _has_left(simulation, x):
            left[k] = np.nan
        if taken == steps or not left[k] > 0:
            break
        evaluate(simulation.tape, x, step.memory.units, image)
        left[k] = max(left[k] - 1, 0.0)
        for i in range(len(x)):
            x[i] = image[i] + simulation.push[i]
            if not np.isfinite(x[i]):
                left[k] = np.nan


@subroutine
def _integrate(
    simulation: Simulation, solutions: Solutions, k: int, steps: int, step: StepMemory
) -> None:
    states, sizes, left = solutions.states, solutions.sizes, solutions.left
    size, slopes, end, error = states.shape[1], step.slopes, step.end, step.error
    x, dt = states[k], sizes[k]
    _wrap(simulation, x)
    _slope(simulation, x, step.memory, slopes[0])
    for _ in range(steps):
        speed = 0.0
        for i in range(size):
            speed += (slopes[0, i] / simulation.extent[i]) ** 2
        if not np.isfinite(speed) or _has_left(simulation, x):
            left[k] = np.nan
        if not left[k] > 0:
            break
        dt, allowed = min(dt, left[k]), simulation.tolerance * _distance(simulation, x)
        if simulation.stiff:
            _implicit(simulation, x, dt, step)
        else:
            _explicit(simulation, x, dt, step)
        ratio = 0.0
        for i in range(size):
            ratio += (error[i] / simulation.extent[i] / allowed) ** 2
        ratio = np.sqrt(ratio) if ratio < 1e6 else 1e3
        # No step is short enough for a jump in the field, so there is a floor that passes.
        floor = 10 * allowed / (np.sqrt(speed) + 1e-300)
        if ratio <= 1 or (dt <= floor and ratio < _JUMP_ERROR):
            left[k] -= dt
            if depth(simulation.walls, 0, end) < 0:
                _undo_overshoot(simulation, x, step)
            for i in range(size):
                x[i], slopes[0, i] = end[i], slopes[3, i]
            _wrap(simulation, x)
        resized = dt * min(max(0.85 / np.cbrt(ratio), 0.2), 4.0)
        dt = max(resized, min(dt, floor)) if ratio < _JUMP_ERROR else resized
    sizes[k] = dt


@inlined
def _undo_overshoot(simulation: Simulation, x: Floats, step: StepMemory) -> None:
    """Bring a step's end back across any wall that the flow crosses beside neither of its ends.

    It keeps a little of its distance, since a solution on such a wall could never leave it.
    """
    walls, memory, f, end, foot = simulation.walls, step.memory, step.slopes, step.end, step.foot
    for wall in range(walls.shape[1]):
        before, after = height(walls, 0, wall, x), height(walls, 0, wall, end)
        if after < 0 <= before:
            crosses = False
            for point, level in ((x, before), (end, after)):
                for i in range(len(x)):
                    foot[i] = point[i] - level * walls[0, wall, i]
                _slope(simulation, foot, memory, f[1])
                inflow = 0.0
                for i in range(len(x)):
                    inflow += walls[0, wall, i] * f[1, i]
                crosses |= not inflow >= 0
            if not crosses:
                for i in range(len(x)):
                    end[i] = foot[i] + before / 10 * walls[0, wall, i]
                _slope(simulation, end, memory, f[3])


@subroutine
def _wrap(simulation: Simulation, x: Floats) -> None:
    for i, period in enumerate(simulation.periods):
        if period:
            x[i] -= period * np.rint((x[i] - simulation.middle[i]) / period)


@subroutine
def _has_left(simulation: Simulation, x: Floats) -> bool:
    for cell in range(len(simulation.unsafe)):
        if depth(simulation.unsafe, cell, x) >= 0:
            return True
    outside = False
    for wall in range(len(simulation.leeway)):
        outside |= height(simulation.walls, 0, wall, x) < -simulation.leeway[wall]
    return outside


@subroutine
def _slope(simulation: Simulation, x: Floats, memory: Memory, slope: Floats) -> None:
    tape = simulation.tape
    evaluate(tape, x, memory.units, slope)
    for i in range(len(x)):
        slope[i] += simulation.push[i]
    if len(tape.piece_rows) or tape.switches.shape[1]:
        layer = _LAYER * simulation.tolerance * _distance(simulation, x)
        for i in range(len(x)):
            memory.reach[i] = layer * simulation.extent[i]
        if len(tape.piece_rows):
            slide_between_pieces(tape, x, simulation.push, memory, slope)
        else:
            slide_along_switches(tape, x, simulation.push, memory, slope)


@small_subroutine
def _distance(simulation: Simulation, x: Floats) -> float:
    total = 0.0
    for i in range(simulation.moving):
        total += ((x[i] - simulation.center[i]) / simulation.extent[i]) ** 2
    return np.sqrt(total) + 1e-9


@inlined
def _explicit(simulation: Simulation, x: Floats, dt: float, step: StepMemory) -> None:
    """Bogacki and Shampine's pair of orders 3 and 2. f[0] is the slope at x, f[3] at the end."""
    memory, f, end, error = step.memory, step.slopes, step.end, step.error
    weights = ((0.5, 0.0, 0.0), (0.0, 0.75, 0.0), (2 / 9, 1 / 3, 4 / 9))
    for stage in range(3):
        for i in range(len(x)):
            end[i] = x[i]
            for earlier in range(stage + 1):
                end[i] += dt * weights[stage][earlier] * f[earlier, i]
        _slope(simulation, end, memory, f[stage + 1])
    for i in range(len(x)):
        error[i] = dt * (-5 / 72 * f[0, i] + f[1, i] / 12 + f[2, i] / 9 - f[3, i] / 8)


@inlined
def _implicit(simulation: Simulation, x: Floats, dt: float, step: StepMemory) -> None:
    """Shampine and Reichelt's Rosenbrock pair of orders 2 and 3, on a differenced Jacobian."""
    memory, f, end, error = step.memory, step.slopes, step.end, step.error
    size, rates, inverse = len(x), step.rates, step.inverse
    for j in range(size):
        rates[0, j] = rates[1, j] = rates[2, j] = 0.0
        for i in range(size):
            end[i] = x[i] + 1e-8 * simulation.extent[j] * (i == j)
        _slope(simulation, end, memory, f[1])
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
            _slope(simulation, end, memory, f[2 * stage + 1])
    for i in range(size):
        error[i] = dt / 6 * (rates[0, i] - 2 * rates[1, i] + rates[2, i])


@subroutine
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
