"""The funnel of the nominal parameters, and what it shows of how to prove all the others."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from certificates.checker.contraction import Ellipsoids
from certificates.functions.funnel import Funnel
from pwageom import InputError, NotCertifiedError, limits
from pwageom.arrays import Floats
from pwageom.dynamics.equilibria import reachable_shape
from pwageom.models.smoothing import lags_of
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.contraction.funnels import Fitter, Growth
from solvers.contraction.patches import Place, entry_of, first_funnel, grown, place_of

_RATE_SHARE, _DISTURBED_RATE_SHARE = 0.4, 0.9
"""V is asked to fall at this share of the slowest rate. It could at twice that rate with no margin
left, and keeps nearest to its equilibrium under a signal at about the rate itself."""

_REACHES = [Growth(3.0**-k, 3.0**-k) for k in (0, 1, 2, 3, 4, 5, 6, 8, 10, 12)]
"""Shares of the domain that are tried for a first funnel."""

_SPECK = 1e-6
"""Within this share of the domain, the loop counts as linear."""

_DISTURBED_REACHES = Growth(2.0, 0.0), Growth(1.2, 0.0), Growth(2.0, 2.0), Growth(1.2, 1.2)
"""Multiples of the linearised loop's least funnel that are tried for a first one. The first two
keep clear of all kinks."""

_SEGMENT_TURN = 0.5
"""At first, the fastest mode changes by about this share of itself from one node to the next."""

_LEAST_SEGMENT_TURN = 0.005
"""Where the fastest mode changes by less than this share in a segment, more nodes gain nothing."""

_MOST_FIRST_SEGMENTS, _MORE_SEGMENTS = 4, 4
"""A fast mode that decays needs no more than the first. Each further try has the second times as
many, which a loop needs if its period makes it barely stable."""

_FEW_ENTRIES = 300
"""A funnel whose frames have so few entries is found in a moment. The first try takes as many nodes
as that allows, since more nodes give a larger core and a tighter bound."""

_MOST_ENTRIES = 2500
"""A funnel's frames have so many entries at most, which keeps its program to a second or two."""

_HELD_SPREAD = 0.3
"""At first, a held value may differ from the law's present one by this share of its own range."""

_MOST_LOST_TO_LAGS = 0.1
"""Tubes follow a smoothed loop if its lags take less than this share of the funnel."""


class Plan(NamedTuple):
    """The nominal `funnel`, whose V falls at the `rate`, and how tubes are to reach the core.

    Attributes
    ----------
    lags, lost_to_lags
        The lags of a smoothed loop, and the share of the funnel that they take; or else zeros.
    has_held
        Whether tubes follow a delay, so that the core's ellipsoids have the held values too.
    """

    funnel: Funnel
    rate: float
    lags: Floats
    lost_to_lags: float
    has_held: bool

    @property
    def nodes(self) -> int:
        """The number of nodes that each funnel has."""
        return len(self.funnel.frames)

    @property
    def is_smoothed(self) -> bool:
        """Whether tubes follow the smoothed loop."""
        return bool(self.lags.any())

    def lost(self, place: Place, funnel: Funnel) -> float:
        """The share of a funnel's width that an ellipsoid would lose at some place."""
        return entry_of(place, funnel, self.lags, self.has_held)[1]


def plan_for(basin: SimulatedBasin) -> Plan:
    """Raises `NotCertifiedError` if not even the nominal parameters have a funnel."""
    field = basin.field
    middles = field.further_ranges.mean(axis=0)[: field.parameter_count]
    place, shape = place_of(basin, np.array([middles] * 2)), reachable_shape(field, basin.center)
    rate = (_DISTURBED_RATE_SHARE if field.has_signals else _RATE_SHARE) * basin.slowest_rate
    if place is not None and shape is not None:
        frame = _first_frame(basin, place, shape)
        for nodes in _node_counts(place):
            fitter = Fitter(place.parts, place.equilibria, nodes, rate)
            if funnel := _first_funnel(fitter, np.array([frame] * nodes)):
                return _with_lags(basin, place, grown(fitter, funnel), rate)
    raise without_funnel(basin)


def without_funnel(basin: SimulatedBasin, where: str = "") -> NotCertifiedError:
    """The refusal if no funnel is found, at some values of the parameters or at all."""
    cause = "be barely stable, or have a kink or a jump there"
    remedy = "give a `target` around it instead"
    if basin.field.has_signals:
        cause += ", or its signals may drive it too far from there"
        remedy = f"narrow their ranges, or {remedy}"
    return NotCertifiedError(
        f"no ellipsoid around the equilibrium could be proved to contract{where}. The loop may "
        f"{cause}: {remedy}"
    )


def _first_funnel(fitter: Fitter, frames: Floats) -> Funnel | None:
    """Under signals it grows from the least that holds their effect on the linearised loop."""
    speck = Ellipsoids().within(frames, _SPECK**2)
    if not fitter.is_disturbed(speck):
        return first_funnel(fitter, frames, _REACHES)
    least = fitter.smallest(speck, frames, None)
    return least and first_funnel(fitter, least.frames, _DISTURBED_REACHES)


def _first_frame(basin: SimulatedBasin, place: Place, shape: Floats) -> Floats:
    """An ellipsoid of this shape, as wide as the domain, with room for the held values.

    The shape is long along the slow modes, which is where tubes arrive.
    """
    loop, size, moved = place.parts.loop, basin.field.dimension, place.parts.moved
    axes = basin.field.extent[:, None] * np.linalg.cholesky(shape / np.diag(shape).max()) / 2
    gains = np.nan_to_num(loop.linearised(basin.center[None])[1][0, loop.pending, :size]) @ axes
    gains = np.tile(gains, (1 + place.parts.has_delay, 1))
    spreads = _HELD_SPREAD * np.linalg.norm(gains, axis=1)
    spreads = np.where(spreads, spreads, np.ptp(loop.ranges, axis=0)[moved[size:] - size])
    return np.linalg.inv(np.block([[axes, 0 * gains.T], [gains, np.diag(spreads)]]))


def _node_counts(place: Place) -> list[int]:
    loop, size = place.parts.loop, len(place.parts.moved)
    if loop.hold is None:
        return [1]
    poles = np.linalg.eigvals(np.nan_to_num(loop.jacobian(place.center[None, : loop.dimension])))
    turn = max(loop.hold.durations) * np.abs(poles).max()
    segments = int(np.clip(math.ceil(turn / _SEGMENT_TURN), 1, _MOST_FIRST_SEGMENTS))
    counts = [len(loop.hold.durations) * (segments + 1)]
    while turn / segments > _LEAST_SEGMENT_TURN:
        segments *= _MORE_SEGMENTS
        if (nodes := len(loop.hold.durations) * (segments + 1)) * size**2 > _MOST_ENTRIES:
            break
        counts = [*counts, nodes] if nodes * size**2 > _FEW_ENTRIES else [nodes]
    return counts


def _with_lags(basin: SimulatedBasin, place: Place, funnel: Funnel, rate: float) -> Plan:
    """The loop is smoothed if that costs little, or if a tube has no room for its held values."""
    field, hold = basin.field, basin.field.hold
    exact = Plan(funnel, rate, np.zeros(field.dimension), 0.0, bool(hold and hold.delay))
    if hold is None:
        return exact
    with suppress(InputError):
        lags = lags_of(field, (2 if hold.delay else 1) * hold.period)
        lost = entry_of(place, funnel, lags, has_held=False)[1]
        is_crowded = len(place.parts.moved) > limits.MAX_TUBE_STATES
        if lost < _MOST_LOST_TO_LAGS or (is_crowded and lost < 1):
            return Plan(funnel, rate, lags, lost, has_held=False)
    return exact
