"""Choosing the length of each step of a tube, and when to give the tube up.

A step's length is named by its index in the problem's `step_lengths`. A higher index is shorter.
"""

from typing import NamedTuple

import numpy as np

from certificates.checker.tubes import ConstrainedSystem, ReachProblem, ReachSet, Workspace, advance
from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.rigorous.affine.ellipsoid import radius
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.tubes.diagnosis import Diagnosis, generator_radius
from solvers.tubes.error_sources import weigh_step
from solvers.tubes.walls import CLEAR, TOO_LONG, Trims, clear_of_walls

_SHORTEST = 100
"""The index of the shortest step that is tried, which is 2^-50 of the longest."""

_LEAST_SHARE = 0.13
"""A step grows if its length causes less than this share of its error. Less takes more steps."""

_MOST_SHARE = 0.26
"""The next step is shorter if the length causes more than this share. More takes more cells."""

_REJECTED_SHARE = 0.5
"""The step itself is taken again, half as long, if the length causes more than this share."""

_AMPLE_ROOM = 0.3
"""A step doubles at once if it uses less than this share of what it may."""

_STIFF = 100
"""A step is stiff if it has a mode that is this many times as fast as the slowest."""

_STIFF_STEPS = 20
"""A stiff step is worth lengthening while the slowest time scale takes more steps than this."""

_STIFF_DISCOUNT = 0.15
"""The error that a stiff step's length causes levels off, so only this share of it counts."""

_MEMORY = 0.05
"""The weight of the latest step in a tube's usual error."""

_NEGLIGIBLE = 0.005
"""Errors count for nothing below this share of the cell's radius in each time scale."""

_SMALL_DEVIATION = 0.3
"""A step grows only while solutions deviate from its path by less than this share of the cell."""

_DEVIATION_BAND = 3
"""A step shrinks once they deviate by this many times that share."""

_MOST_ERRORS = 2.5
"""A tube is given up once its errors are this many times the radius of its zonotope."""

_BEARABLE_CORES = 3.0
"""In a real loop, errors may also grow to this many times the core's radius. They come from
parameters and signals more than from the cell's width, and mostly die away as it nears the core."""

_DISTURBED_TIME = 1.5
"""A disturbance widens a tube about as far as it pushes in so many of the slowest time scales."""

_MAX_REJECTIONS = 6
"""A step that fails this often, ever shorter, fails because of the cell."""


class Pace(Bundle):
    """The scales by which a tube's steps are judged."""

    rate: float
    """One over the time scale of the motion at large."""
    slowest_rate: float
    """One over the time scale of convergence."""
    least_radius: float
    """A smaller cell counts as this large, since a disturbance widens any tube as much."""
    bearable_error: float
    """A tube goes on while its errors have a smaller radius than this, however small its cell."""
    may_discount: bool
    """Whether stiff steps may be long. In a loop with kinks they may not, since their errors would
    carry a tube across a saturation, where all errors feed on themselves."""

    @classmethod
    def of(cls, basin: SimulatedBasin, problem: ReachProblem, rate: float) -> "Pace":
        """The pace of a basin's tubes."""
        system, loop = problem.system, basin.field.loop
        size = system.moving
        pushes = system.disturbance.radius[:size]
        if loop:
            gains = np.nan_to_num(loop.slopes(basin.center[None])[0, :, loop.pending.stop :])
            pushes = pushes + np.abs(gains) @ np.ptp(loop.signal_ranges, axis=0) / 2
        speed = np.sqrt(np.diag(system.norms.metric)[:size]) @ pushes
        least_radius = float(_DISTURBED_TIME * speed / basin.slowest_rate)
        has_kinks = loop is not None and any(each.function.sides for each in loop.plant.stages)
        bearable = _BEARABLE_CORES * _core_radius(problem) if loop else 0.0
        return cls(rate, basin.slowest_rate, least_radius, bearable, not has_kinks)


def _core_radius(problem: ReachProblem) -> float:
    """The radius in the metric of the core's smallest ellipsoid; zero if it has none."""
    size = problem.system.moving
    axes = np.linalg.pinv(problem.core.frames[..., :size])
    squares = np.einsum("kai,ab,kbi->k", axes, problem.system.norms.metric[:size, :size], axes)
    return float(np.sqrt(squares.min())) if len(squares) else 0.0


class TakenStep(NamedTuple):
    """The step that was taken, the one to try next, and whether it has a bound and keeps clear."""

    length_index: int
    next_length_index: int
    is_bounded: bool
    is_clear: bool


@inlined
def take_step(
    system: ConstrainedSystem,
    step_lengths: Floats,
    pace: Pace,
    may_trim: bool,
    workspace: Workspace,
    planned: int,
    old: ReachSet,
    new: ReachSet,
    trims: Trims,
    diagnosis: Diagnosis,
) -> TakenStep:
    """Try the planned step, and for a flow shorter ones while its own length does harm."""
    index, is_map = planned, system.model.is_map
    shortest = planned if is_map else min(planned + 2 * _MAX_REJECTIONS, _SHORTEST)
    while True:
        length, may_shorten = step_lengths[index], index + 2 <= shortest
        diagnosis.tries += 1
        if advance(system, workspace, old, length, new):
            share = _share_of_length(system, workspace, _NEGLIGIBLE * pace.rate * length, diagnosis)
            if pace.may_discount and _is_stiff(system, workspace, pace):
                share = _STIFF_DISCOUNT * share / (1 - share + _STIFF_DISCOUNT * share)
            if not (may_shorten and share > _REJECTED_SHARE):
                walls = clear_of_walls(system, workspace, may_shorten, may_trim, trims, diagnosis)
                if walls != TOO_LONG:
                    surprise = diagnosis.static_error - diagnosis.usual_error
                    diagnosis.usual_error += _MEMORY * surprise
                    may_adapt = index == planned and not is_map
                    change = _change(system, workspace, share, diagnosis) if may_adapt else 0
                    following = min(max(index + change, 0), _SHORTEST)
                    return TakenStep(index, following, True, walls == CLEAR)
        elif not may_shorten:
            return TakenStep(index, index, False, False)
        index += 2


@subroutine
def fitting_length(problem: ReachProblem, index: int, phase: float) -> int:
    """Under a hold: the longest step, from this one on, of which a whole number have passed."""
    lengths = problem.step_lengths[0]
    while problem.is_sampled and phase % (lengths[index] / lengths[0]):
        index += 2
    return index


@subroutine
def has_blown_up(
    system: ConstrainedSystem, pace: Pace, reach_set: ReachSet, diagnosis: Diagnosis
) -> bool:
    """Whether errors outweigh the zonotope and the cell so far that they feed on themselves."""
    metric, size = system.norms.metric, system.dimension
    exact = max(generator_radius(reach_set.generators, metric, size), diagnosis.radius)
    allowed = max(_MOST_ERRORS * exact, pace.bearable_error)
    return not radius(reach_set.ellipsoid, metric, size) < allowed


@subroutine
def _is_stiff(system: ConstrainedSystem, workspace: Workspace, pace: Pace) -> bool:
    """Whether the last step had a fast mode, and was short beside the slow ones."""
    step, decay = workspace.step, 0.0
    for i in range(system.dimension):
        decay -= step.jacobian[i, i]
    return decay > _STIFF * pace.slowest_rate and _STIFF_STEPS * step.length * pace.slowest_rate < 1


@subroutine
def _share_of_length(
    system: ConstrainedSystem, workspace: Workspace, negligible: float, diagnosis: Diagnosis
) -> float:
    """The share of the last step's error that is due to its length; none if it is negligible.

    What counts is the tube's whole error. So where the step has less than is usual in its tube, as
    at a faint kink, the share is of that usual error.

    The metric makes light of what the loop damps near rest. Far from there that may not be so, so
    the error must be small in widths of the domain too.
    """
    error, share = weigh_step(system, workspace)
    plain_square = 0.0
    for i in range(system.dimension):
        plain_square += workspace.step.noise_at_end[i, i] / system.model.widths[i] ** 2
    relative = max(error / diagnosis.radius, np.sqrt(plain_square) / diagnosis.plain_radius)
    diagnosis.static_error = (1 - share) * error
    excess, usual = share * error, max(diagnosis.static_error, diagnosis.usual_error)
    return excess / (excess + usual) if relative > negligible else 0.0


@subroutine
def _change(
    system: ConstrainedSystem, workspace: Workspace, share: float, diagnosis: Diagnosis
) -> int:
    """By how many places in `step_lengths` the next step should be shorter."""
    deviation = radius(workspace.step.deviations, system.norms.metric, system.dimension)
    deviation /= diagnosis.radius
    if share > _MOST_SHARE or deviation > _DEVIATION_BAND * _SMALL_DEVIATION:
        return 1
    room = max(share / _LEAST_SHARE, deviation / _SMALL_DEVIATION)
    return -2 if room < _AMPLE_ROOM else -1 if room < 1 else 0
