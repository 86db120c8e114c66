"""Choosing the length of each step of a tube, and when to give the tube up."""

from typing import NamedTuple

import numpy as np

from certificates.checker.tubes import ConstrainedSystem, ReachProblem, Workspace, advance
from pwageom.arrays import Floats
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.ellipsoid import radius
from pwageom.rigorous.affine.zone import Struct
from solvers.simulated_basin import SimulatedBasin
from solvers.tubes.diagnosis import edge_radius
from solvers.tubes.error_sources import weigh_step
from solvers.tubes.walls import CLEAR, TOO_LONG, Trims, clear_of_walls

_LAST_KIND = 100
"""Steps are numbered from the longest, and each kind is shorter by the root of two."""

_LEAST_SWEEP, _MOST_SWEEP, _REJECTED_SWEEP = 0.13, 0.26, 0.5
"""The share of a step's error that its own length should cause. Less takes more steps, and more
takes more cells."""

_AMPLE_ROOM = 0.3
"""A step doubles at once if it uses less than this share of what it may."""

_STIFF, _STIFF_STEPS, _STIFF_DISCOUNT = 100, 20, 0.15
"""Where a mode is this much faster than the slowest, the error that a step's length causes levels
off. So it counts with the third number, while the slowest time scale takes more steps than the
second."""

_MEMORY = 0.05
"""The weight of the latest step in a tube's usual error."""

_NEGLIGIBLE = 0.005
"""Errors count for nothing below this share of the cell's radius in each time scale."""

_MOST_STRAY, _STRAY_BAND = 0.3, 3
"""A step grows only while solutions stray from its path by less than this share of the cell's
radius, and shrinks past the second number times that."""

_MOST_BLUR = 2.5
"""A tube is given up once its errors are this many times its section's radius."""

_BLUR_TIME = 1.5
"""A disturbance blurs a tube about as far as it pushes in so many of the slowest time scales."""

_MAX_REJECTIONS = 6
"""A step that fails this often, ever shorter, fails because of the cell."""


class Pace(NamedTuple):
    """One over the time scale of the motion at large, and one over that of convergence.

    A smaller cell than the `least_radius` counts as that large: a disturbance blurs any as much.
    """

    rate: float
    slowest_rate: float
    least_radius: float

    @classmethod
    def of(cls, basin: SimulatedBasin, system: ConstrainedSystem, rate: float) -> "Pace":
        """That of a basin's tubes."""
        speed = np.sqrt(np.diag(system.metric)) @ system.push[1, : system.dimension]
        return cls(rate, basin.slowest_rate, float(_BLUR_TIME * speed / basin.slowest_rate))


class Step(NamedTuple):
    """The step that was taken, the one to try next, and whether it has a bound and keeps clear."""

    kind: int
    next_kind: int
    is_bounded: bool
    is_clear: bool


@subroutine
def take_step(
    system: ConstrainedSystem,
    step_lengths: Floats,
    pace: Pace,
    may_trim: bool,
    workspace: Workspace,
    kind: int,
    old: Struct,
    new: Struct,
    trims: Trims,
    diagnosis: Struct,
) -> Step:
    """Try a step of this kind, and for a flow shorter ones while its own length does harm."""
    planned = kind
    shortest = kind if system.model.is_map else min(kind + 2 * _MAX_REJECTIONS, _LAST_KIND)
    while True:
        length, may_shorten = step_lengths[kind], kind + 2 <= shortest
        diagnosis.tries += 1
        if advance(system, workspace, old, length, new):
            sweep = _sweep(system, workspace, _NEGLIGIBLE * pace.rate * length, diagnosis)
            if _is_stiff(system, workspace, pace):
                sweep = _STIFF_DISCOUNT * sweep / (1 - sweep + _STIFF_DISCOUNT * sweep)
            if not (may_shorten and sweep > _REJECTED_SWEEP):
                walls = clear_of_walls(system, workspace, may_shorten, may_trim, trims, diagnosis)
                if walls != TOO_LONG:
                    diagnosis.usual_error += _MEMORY * (
                        diagnosis.still_error - diagnosis.usual_error
                    )
                    may_adapt = kind == planned and not system.model.is_map
                    change = _change(system, workspace, sweep, diagnosis) if may_adapt else 0
                    return Step(kind, min(max(kind + change, 0), _LAST_KIND), True, walls == CLEAR)
        elif not may_shorten:
            return Step(kind, kind, False, False)
        kind += 2


@subroutine
def fitting_kind(problem: ReachProblem, kind: int, phase: float) -> int:
    """Under a hold: the longest step, from this kind on, of which a whole number have passed."""
    while problem.period and phase % (problem.step_lengths[kind] / problem.period):
        kind += 2
    return kind


@subroutine
def is_too_blurred(system: ConstrainedSystem, reach_set: Struct, diagnosis: Struct) -> bool:
    """Whether errors outweigh the section and the cell so far that they only feed on themselves."""
    section = max(edge_radius(reach_set.edges, system.metric, system.dimension), diagnosis.radius)
    return not radius(reach_set.ellipsoid, system.metric, system.dimension) < _MOST_BLUR * section


@subroutine
def _is_stiff(system: ConstrainedSystem, workspace: Workspace, pace: Pace) -> bool:
    """Whether the last step had a fast mode, and was short beside the slow ones."""
    step, decay = workspace.step, 0.0
    for i in range(system.dimension):
        decay -= step.slopes[0, i, i]
    return decay > _STIFF * pace.slowest_rate and _STIFF_STEPS * step.length * pace.slowest_rate < 1


@subroutine
def _sweep(
    system: ConstrainedSystem, workspace: Workspace, negligible: float, diagnosis: Struct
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
    diagnosis.still_error = (1 - share) * error
    excess = share * error
    return (
        excess / (excess + max(diagnosis.still_error, diagnosis.usual_error))
        if relative > negligible
        else 0.0
    )


@subroutine
def _change(
    system: ConstrainedSystem, workspace: Workspace, sweep: float, diagnosis: Struct
) -> int:
    """By how many kinds the next step should be shorter."""
    stray = radius(workspace.step.stray, system.metric, system.dimension) / diagnosis.radius
    if sweep > _MOST_SWEEP or stray > _STRAY_BAND * _MOST_STRAY:
        return 1
    room = max(sweep / _LEAST_SWEEP, stray / _MOST_STRAY)
    return -2 if room < _AMPLE_ROOM else -1 if room < 1 else 0
