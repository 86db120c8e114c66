"""Following many solutions at once.

Durations and rates are in the units of the model's time, which for a map are steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Mask, as_points, padded_rows
from pwageom.deadlines import require_time
from pwageom.errors import InputError, LimitError
from pwageom.geometry import Cell
from pwageom.misuse import explains_misuse
from pwageom.models import System
from pwageom.models.prism import padded
from pwageom.sharing import in_slices

if TYPE_CHECKING:
    from pwageom.dynamics.simulation.integrators import Sampler, Simulation
    from pwageom.dynamics.simulation.tape import Tape

Predicate = Callable[[Floats], Mask]

_STIFF = 100
"""Past this ratio of fastest to slowest pole, an implicit method takes fewer steps."""

_LABEL_TOLERANCE = 1e-4

_LEEWAY = 1e-9
"""The share of the domain's width by which a solution may pass a wall, for rounding."""

MAX_STEPS, _MAX_USER_STEPS = 20_000, 10**6
"""The most steps of a solution that guides a search, and of one that a user asks for."""

_BATCH_WORK = 2e9
"""The operations between two looks at the deadline, which take about half a second."""


def lengths(vectors: Floats) -> Floats:
    """Euclidean lengths along the last axis; faster than NumPy's norm on short rows."""
    return np.sqrt(np.einsum("...n,...n->...", vectors, vectors))


def typical_rate(field: System, center: Floats) -> float:
    """The median of speed over distance from `center`: one over the field's time scale."""
    points = field.domain.sample(256, seed=0)
    speeds = lengths(field.model.drift(points) / field.extent)
    ratios = (speeds / lengths((points - center) / field.extent))[np.isfinite(speeds)]
    return float(np.median(ratios) or ratios.max() or 1.0) if len(ratios) else 1.0


def modes_at(field: System, point: Floats) -> tuple[np.ndarray, Floats]:
    """The eigenvalues of the Jacobian at a point, and the growth rate of each one's mode."""
    poles = np.linalg.eigvals(np.nan_to_num(field.model.jacobian(point[None])[0]))
    return poles, field.time.growth_rates(poles)


def slowest_rate(field: System, equilibrium: Floats) -> float:
    """The rate at which solutions close in on an equilibrium, if that is below the typical one."""
    rate = typical_rate(field, equilibrium)
    decay = np.abs(modes_at(field, equilibrium)[1]).min()
    return float(min(decay, rate) if decay > 1e-6 * rate else rate / 10)


def simulation_of(
    field: System,
    center: Floats,
    tolerance: float,
    avoiding: Sequence[Cell] | None,
    push: Floats | None = None,
    period: float | None = None,
) -> "Simulation":
    """What the compiled steps follow. The arguments are those of `integrate`."""
    from pwageom.dynamics.simulation import integrators  # These load numba, which is slow.
    from pwageom.dynamics.simulation.tape import tape_of

    model, angles = field.loop.plant if field.loop else field.ideal_model, field.angles
    widths = np.ptp(field.loop.ranges, axis=0) if field.loop else np.zeros(0)
    size, further = field.dimension + len(widths), (0, len(widths))
    E, e = angles.walls
    poles = np.abs(modes_at(field, center)[0])
    tape = tape_of(model, size)
    unsafe = [padded(cell.constraints, size) for cell in angles.in_every_turn(avoiding or ())]
    return integrators.Simulation(
        tape,
        np.zeros(size) if push is None else np.pad(np.array(push, dtype=float), further),
        np.array(padded(np.column_stack([E, e]), size)[None], order="C"),
        np.full(len(e), np.inf) if avoiding is None else _LEEWAY * np.abs(E) @ field.extent,
        padded_rows(unsafe, size),
        np.pad(angles.middle, further),
        np.zeros(size) if avoiding is None else np.pad(angles.periods, further),
        np.pad(np.array(center, dtype=float), further),
        np.append(field.extent, widths),
        float(tolerance),
        bool(poles.max() > _STIFF * poles.min() > 0),
        field.dimension,
        _sampler_of(field, tape, period),
    )


def _sampler_of(field: System, plant: "Tape", period: float | None) -> "Sampler":
    from pwageom.dynamics.simulation.integrators import Sampler
    from pwageom.dynamics.simulation.tape import tape_of

    loop, hold = field.loop, field.hold
    if loop is None or hold is None:
        return Sampler(plant, 0, np.zeros(0), 1.0, 0, 0)
    # A state that is in none of a law's pieces has left.
    law = replace(tape_of(hold.law, hold.law.dimension), partial=True)
    stretch = float(period or hold.period) / hold.period
    durations, places = stretch * np.array(hold.durations), (loop.acting.start, loop.pending.start)
    return Sampler(law, hold.law.dimension, durations, stretch, *places)


def integrate(
    field: System,
    points: Floats,
    duration: float,
    center: Floats,
    *,
    tolerance: float = _LABEL_TOLERANCE,
    max_steps: int = MAX_STEPS,
    avoiding: Sequence[Cell] | None = None,
    settled: Predicate | None = None,
    push: Floats | None = None,
    values: Floats | None = None,
    period: float | None = None,
) -> tuple[Floats, Floats]:
    """Follow each point with its own step size. Errors are relative to the distance from `center`.

    Returns the last states and the time left for each: positive if it `settled` early, which is
    asked now and then, or ran out of steps; NaN if it overflowed or is in no piece. With `avoiding`
    it is also NaN if it entered one of those cells or left the domain, and angles are kept in the
    domain's turn. `push` is added to the model's output. A map's duration is rounded up to whole
    steps.

    A loop's parameters and signals have these `values`, or else their nominal ones. Its points may
    also be extended states, and so are then the results. Under a hold, solutions start at a sample,
    and a step is a period. A `period` takes the place of the hold's own.
    """
    from pwageom.dynamics.simulation import integrators  # This loads numba, which is slow.

    simulation = simulation_of(field, center, tolerance, avoiding, push, period)
    tape, size = simulation.tape, field.dimension
    is_short = field.loop is not None and points.shape[1] == size
    starts = field.loop.extend(points, values) if field.loop and is_short else points
    final, left = np.array(starts, order="C"), np.full(len(points), float(duration))
    sizes = np.full(len(points), 0.01 / typical_rate(field, center))
    alive, steps = np.arange(len(points)), 1
    work = 10 * (len(tape.program.weights) + len(tape.piece_rows) + 20)

    def step(part: slice) -> None:
        chosen = alive[part]
        solutions = integrators.Solutions(final[chosen], sizes[chosen], left[chosen])
        memory = integrators.StepMemory.of(simulation)
        integrators.take_steps(simulation, solutions, steps, field.time.is_discrete, memory)
        final[chosen], sizes[chosen], left[chosen] = solutions

    while len(alive) and max_steps > 0:
        require_time()
        steps = min(steps, int(_BATCH_WORK / (len(alive) * work)) + 1)
        in_slices(step, len(alive), steps * work)
        alive = alive[left[alive] > 0]
        alive = alive[~settled(final[alive, : points.shape[1]])] if settled else alive
        max_steps, steps = max_steps - steps, steps + steps // 2 + 8
    return final[:, : points.shape[1]], left


@explains_misuse
def simulate(field: System, points: ArrayLike, duration: float, tolerance: float = 1e-7) -> Floats:
    """The states that points of shape (..., n) reach after `duration`, without disturbance.

    For a map the duration is a number of steps. For a flow, `tolerance` bounds each step's error,
    relative to the domain's size. Solutions that leave the domain are followed on the model's own
    extension, and an angle counts its turns. They are NaN if that overflows, or once they have left
    partial pieces. A controller is sampled as the field says. Parameters and signals are nominal.
    """
    array, leading = as_points(points, field.dimension)
    if not field.time.is_duration(duration):
        raise InputError("the duration must be finite and not negative, and whole for a map")
    outside = field.domain.bounds[0] - field.extent / 2
    final, left = integrate(
        field, array, duration, outside, tolerance=tolerance, max_steps=_MAX_USER_STEPS
    )
    if (left > 0).any():
        raise LimitError(
            f"the simulation needs over {_MAX_USER_STEPS} steps: pass a shorter duration, or for a "
            "flow a larger tolerance"
        )
    return (final + left[:, None]).reshape(*leading, field.dimension)
