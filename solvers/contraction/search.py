"""The search for a contracting core, on a grid of the parameters that is as coarse as will do."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from certificates import ContractingCore
from certificates.checker.contraction import Patch
from certificates.contracting import spans_of
from certificates.functions.funnel import Funnel
from certificates.relaxation import Relaxation
from pwageom import Cell, InputError, NotCertifiedError
from pwageom.arrays import Floats, Indices
from pwageom.models.prism import padded
from solvers.aims.relaxing import relaxation_for
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.contraction.bounds import readable, tightened
from solvers.contraction.funnels import Fitter, Growth
from solvers.contraction.grid import axis_to_halve
from solvers.contraction.nominal import Plan, plan_for, without_funnel
from solvers.contraction.patches import entry_of, first_funnel, grown, place_of

logger = logging.getLogger(__name__)

_MOST_PATCHES = 256
"""Each patch takes a few programs, so more would take minutes."""

_MOST_LOST = 0.35
"""A patch is halved if the curved path of its equilibria takes more than this share of a funnel."""

_RATE_SHARES = 1.0, 0.5, 0.25
"""Shares of the plan's rate that are tried on a patch before it is halved."""

_REACHES = Growth(1.0, 1.0), Growth(1.0, 0.5), Growth(0.4, 0.2), Growth(0.1, 0.05)
"""Shares of the last patch's funnel that are tried for the next."""


class _Proved(NamedTuple):
    """A patch with its funnels, and boxes (2, n) around its equilibria and its solutions' end."""

    patch: Patch
    funnels: tuple[Funnel, ...]
    equilibria: Floats
    bounds: Floats


class _TooWide(NamedTuple):
    """A box of the parameters that has no proof, and whether its equilibria are to blame."""

    span: Floats
    is_curved: bool


def contracting_core(basin: SimulatedBasin) -> ContractingCore:
    """A checked core around the basin's centre. Raises `NotCertifiedError` without one.

    Under signals, it claims the basin's target; or without one, as small a box as it can.
    """
    try:
        return _checked(_found(basin))
    except NotCertifiedError:
        if basin.field.hold and basin.field.has_signals:
            with suppress(InputError, NotCertifiedError):
                return _checked(_of_smoothed_loop(basin))
        raise


def _of_smoothed_loop(basin: SimulatedBasin) -> ContractingCore:
    """In a very short period, V falls too little to make up for the noise in a held value."""
    core = _found(replace(basin, field=Relaxation(is_smoothed=True).of(basin.field)))
    return replace(core, field=basin.field, relaxation=replace(core.relaxation, is_smoothed=True))


def _checked(core: ContractingCore) -> ContractingCore:
    if not (verdict := core.check()):
        raise NotCertifiedError(f"the core that was found fails its check: {verdict}")
    return core


def _found(basin: SimulatedBasin) -> ContractingCore:
    field, plan = basin.field, plan_for(basin)
    ranges = field.further_ranges[:, : field.parameter_count]
    counts = np.ones(ranges.shape[1], dtype=np.intp)
    while isinstance(found := _on_grid(basin, plan, spans_of(ranges, counts)), _TooWide):
        if not len(counts) or 2 * counts.prod() > _MOST_PATCHES:
            raise _refusal(basin, found.span)
        counts[axis_to_halve(basin, plan, found.span, found.is_curved)] *= 2
        logger.debug("the core gets a grid of %s patches", counts)
    return _core(basin, plan, counts, found)


def _on_grid(basin: SimulatedBasin, plan: Plan, spans: Floats) -> list[_Proved] | _TooWide:
    """The outermost patches go first, since a grid that is too coarse mostly fails there."""
    middles, proved, frames = spans.mean(axis=1), {}, plan.funnel.frames
    distances = (np.abs(middles - middles.mean(axis=0)) / np.ptp(spans[0], axis=0)).sum(axis=1)
    for number in np.argsort(-distances, kind="stable").tolist():
        found = _on_patch(basin, plan, spans[number], frames)
        if isinstance(found, _TooWide):
            return found
        proved[number], frames = found, found.funnels[0].frames
    return [proved[number] for number in range(len(spans))]


def _on_patch(
    basin: SimulatedBasin, plan: Plan, span: Floats, frames: Floats
) -> _Proved | _TooWide:
    place = place_of(basin, span)
    if place is None or not plan.lost(place, plan.funnel) < 2 * _MOST_LOST + plan.lost_to_lags:
        return _TooWide(span, is_curved=True)
    fitters = [
        Fitter(place.parts, place.equilibria, plan.nodes, k * plan.rate) for k in _RATE_SHARES
    ]
    for fitter, funnel in _funnels(fitters, plan, frames, is_nominal=not span.size):
        patch, lost = entry_of(place, funnel, plan.lags, plan.has_held)
        if not lost < _MOST_LOST + plan.lost_to_lags:
            return _TooWide(span, is_curved=True)
        size, whole = basin.field.dimension, place.parts.loop.plant.dimension
        axes = np.eye(size, whole + 1)
        rows = padded(basin.target.constraints, whole) if basin.target else axes
        rows = rows if basin.target or basin.field.has_signals else rows[:0]
        funnels, settled = tightened(
            fitter, funnel, rows, is_given=not len(rows) or bool(basin.target)
        )
        if basin.target and not (settled.heights(rows).lower > 0).all():
            break
        boxes = (each.heights(axes) for each in (place.equilibria, settled))
        return _Proved(patch, tuple(funnels), *(np.array([b.lower, b.upper]) for b in boxes))
    return _TooWide(span, is_curved=False)


def _funnels(
    fitters: list[Fitter], plan: Plan, frames: Floats, is_nominal: bool
) -> Iterator[tuple[Fitter, Funnel]]:
    for fitter in fitters:
        if is_nominal:
            yield fitter, plan.funnel
        elif funnel := first_funnel(fitter, frames, _REACHES):
            yield fitter, grown(fitter, funnel)


def _core(
    basin: SimulatedBasin, plan: Plan, counts: Indices, found: list[_Proved]
) -> ContractingCore:
    field, patches = basin.field, [each.patch for each in found]
    moves = [np.linalg.norm(each.tilts, axis=0) * each.values.radius for each in patches]
    target = basin.target
    if target is None and field.has_signals:
        target = Cell.box(*readable([each.bounds for each in found], field.extent))
    return ContractingCore(
        field,
        readable([each.equilibria for each in found], field.extent),
        counts,
        np.array([each.center for each in patches]),
        np.array([np.hstack([each.frame, each.tilts]) for each in patches]),
        funnels=tuple(each.funnels for each in found),
        target=target,
        unsafe=basin.unsafe,
        relaxation=relaxation_for(basin, plan.is_smoothed, np.max(moves, axis=0)),
    )


def _refusal(basin: SimulatedBasin, span: Floats) -> NotCertifiedError:
    loop = basin.field.loop
    where = f" near {loop.in_words(span.mean(axis=0))}" if loop and span.size else ""
    if basin.target:
        return NotCertifiedError(
            f"solutions could not be proved to end up in the target{where}: widen it"
        )
    return without_funnel(basin, where)
