"""What simulation says of cells before their tubes are tried."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from certificates.checker.tubes import LandingSet
from certificates.functions.cell_tree import UNCLAIMED, Nodes
from pwageom.arrays import Floats, Indices
from pwageom.dynamics.equilibria import scaled_jacobians
from pwageom.dynamics.simulation import scenarios
from pwageom.dynamics.simulation.integrators import (
    Simulation,
    Solutions,
    StepMemory,
    hold_first_values,
    take_steps,
)
from pwageom.dynamics.simulation.trajectories import simulation_of
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D, Indices1D
from pwageom.kernels.subroutines import inlined
from pwageom.sharing import borrowed
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.tubes.proved import Probe, is_in_cells, is_in_core
from solvers.tubes.sampling import Sampler, sample_cell

MAX_POINTS = 400
"""The most that are simulated in one leaf."""

_HORIZON = 40
"""A solution that has not arrived after this many of the slowest time scales never will."""

_MAX_STEPS = 4000
"""A solution that needs more steps than this counts as not arriving."""

_TOLERANCE = 2e-3
"""A forecast only orders the work, so it may be rough."""

_STEPS_PER_LOOK = 3
"""A flow takes this many steps between two tests for arrival. A test costs about one step."""

_HARMLESS_HOLD = 0.05
"""To save steps, a period counts as this share of the loop's fastest time constant at least."""

_AT_REST = 1e-3
"""A solution this much slower than its distance from the equilibrium suggests is at another one."""


class Forecaster(Bundle):
    """A simulation towards a core."""

    simulation: Simulation
    is_map: bool
    core: LandingSet
    first_step: float
    slowest_rate: float
    """The slowest rate of convergence."""
    values: Floats2D
    """The parameters and signals of extreme scenarios, in opposite pairs. A point tries a pair."""
    places: Indices1D
    """Where the simulated state has those. It has the signals beside the states of a tube."""
    pushes: Floats2D
    """The disturbance in those scenarios."""
    steps_per_look: int
    """The steps between two tests of whether a solution has arrived."""

    @classmethod
    def of(cls, basin: SimulatedBasin, core: LandingSet) -> "Forecaster":
        """The forecaster for a basin."""
        field, first_step = basin.field, 0.1 / basin.rate
        values, pushes = (np.array(each, order="C") for each in zip(*scenarios(field), strict=True))
        steps, period = 1 if field.time.is_discrete else _STEPS_PER_LOOK, None
        if field.hold:
            fastest = np.linalg.norm(np.linalg.eigvals(scaled_jacobians(field, basin.center[None])))
            period = max(field.hold.period, _HARMLESS_HOLD / max(float(fastest), basin.rate))
            steps = math.ceil(steps * first_step / period)
        simulation = simulation_of(field, basin.center, _TOLERANCE, basin.unsafe, period=period)
        return cls(
            simulation=simulation,
            is_map=field.time.is_discrete,
            core=core,
            first_step=first_step,
            slowest_rate=basin.slowest_rate,
            values=values,
            places=np.array(field.loop.uncertain if field.loop else [], np.intp),
            pushes=pushes,
            steps_per_look=steps,
        )


class Forecast(Bundle):
    """For each leaf: about its volume, and what became of the points simulated from it."""

    volumes: Floats1D
    points: Indices1D
    """How many points there were."""
    arrivals: Indices1D
    """How many reached what is proved."""
    in_core: Indices1D
    """How many began in the core."""
    total_times: Floats1D
    """How long the arrivals took in all."""
    longest_times: Floats1D
    failures: Floats2D
    """A point that did not arrive, or NaN."""


class _Memory(Bundle):
    sampler: Sampler
    points: Floats2D
    solution: Solutions
    step: StepMemory
    before: Floats1D
    probe: Probe

    @classmethod
    def of(cls, simulation: Simulation, size: int) -> "_Memory":
        return cls(
            Sampler.of(size),
            np.zeros((MAX_POINTS, size)),
            Solutions(np.zeros((1, len(simulation.center))), np.zeros(1), np.zeros(1)),
            StepMemory.of(simulation),
            np.zeros(size),
            Probe.of(size),
        )


def forecast(forecaster: Forecaster, nodes: Nodes, leaves: Indices, wanted: Indices) -> Forecast:
    """Simulate up to `wanted` points of each leaf."""
    count, size = len(leaves), nodes.box.shape[1]
    failures = np.full((count, size), np.nan)
    (points, arrivals, in_core), sums = np.zeros((3, count), np.intp), np.zeros((3, count))
    found = Forecast(sums[0], points, arrivals, in_core, sums[1], sums[2], failures)
    simulation = forecaster.simulation
    tapes = (
        (each.width, len(each.piece_rows)) for each in (simulation.tape, simulation.sampler.law)
    )
    purpose = forecast, size, len(simulation.center), *tapes
    forecaster = replace(forecaster, simulation=replace(simulation, push=0 * simulation.push))
    with borrowed(purpose, partial(_Memory.of, simulation, size)) as memory:
        _forecast(forecaster, nodes, leaves, wanted, memory, found)
    return found


@kernel
def _forecast(
    forecaster: Forecaster,
    nodes: Nodes,
    leaves: Indices1D,
    wanted: Indices1D,
    memory: _Memory,
    found: Forecast,
) -> None:
    for number, leaf in enumerate(leaves):
        points = memory.points[: wanted[number]]
        found.points[number], found.volumes[number] = sample_cell(
            nodes, leaf, memory.sampler, points
        )
        for turn, point in enumerate(points[: found.points[number]]):
            time = _time_in_scenarios(forecaster, nodes, point, leaf + turn, memory)
            found.in_core[number] += time == 0
            if np.isnan(time):
                for i in range(len(point)):
                    found.failures[number, i] = point[i]
            else:
                found.arrivals[number] += 1
                found.total_times[number] += time
                found.longest_times[number] = max(found.longest_times[number], time)


@inlined
def _time_in_scenarios(
    forecaster: Forecaster, nodes: Nodes, point: Floats, pair: int, memory: _Memory
) -> float:
    """How long a point takes at most, in a pair of scenarios and as it is; NaN if one fails."""
    state, simulation = memory.solution.states[0], forecaster.simulation
    count, parameters, longest = len(forecaster.pushes), forecaster.values.shape[1], 0.0
    for turn in range(min(count, 2) + (parameters > 0)):
        scenario = (2 * pair + turn) % count
        for i in range(len(point)):
            state[i] = point[i]
        for i in range(simulation.moving):
            simulation.push[i] = forecaster.pushes[scenario, i]
        for i, place in enumerate(forecaster.places):
            if turn < 2 or place >= len(point):
                state[place] = forecaster.values[scenario, i]
        hold_first_values(simulation, state, memory.step)
        longest = np.maximum(longest, _time_to_arrive(forecaster, nodes, memory))
        if np.isnan(longest):
            break
    return longest


@inlined
def _time_to_arrive(forecaster: Forecaster, nodes: Nodes, memory: _Memory) -> float:
    """How long the solution in memory takes to what is proved; NaN if it never arrives."""
    simulation, solution, before = forecaster.simulation, memory.solution, memory.before
    state, duration = solution.states[0], _HORIZON / forecaster.slowest_rate
    steps, moving = forecaster.steps_per_look, simulation.moving
    point, is_delayed = state[: len(before)], simulation.sampler.pending > simulation.sampler.acting
    rank = 0 if is_delayed else UNCLAIMED
    solution.sizes[0], solution.left[0] = forecaster.first_step, duration
    for _ in range(0, _MAX_STEPS, min(steps, _STEPS_PER_LOOK)):
        left = solution.left[0]
        if is_in_core(forecaster.core, point, memory.probe) or is_in_cells(
            nodes, rank, moving, point
        ):
            return duration - left
        for i in range(moving):
            before[i] = state[i]
        take_steps(simulation, solution, steps, forecaster.is_map, memory.step)
        moved = distance = 0.0
        for i in range(moving):
            moved += abs(state[i] - before[i]) / simulation.extent[i]
            distance += abs(state[i] - simulation.center[i]) / simulation.extent[i]
        least = _AT_REST * forecaster.slowest_rate * (left - solution.left[0]) * distance
        if not (solution.left[0] > 0 and moved >= least):
            break
    return np.nan
