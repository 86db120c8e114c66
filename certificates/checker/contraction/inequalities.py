"""The matrix inequalities by which V = e' P e falls, along a flow and across a jump.

The motion is linear in a vector s of symbols: e itself, and then the signals and the errors. A few
errors are channels, for which (argument)^2 - (range w)^2 >= 0. Every other symbol has 1 - w^2 >= 0.
Add those to the change of V with multipliers that are not negative, which is the S-procedure. If
the quadratic form in s that results is negative definite, then

    dV/dt <= rate (level - V),     or across a jump     V+ - V <= rate (level - V),

where rate times level is the sum of the multipliers of the symbols that are no channels.

Under a hold, P is given at nodes along each part of the period, and is linear in time between them
(a clock-dependent Lyapunov function, after Briat). So is the inequality, and its two ends prove it.
"""

from typing import NamedTuple

import numpy as np

from certificates.checker.contraction.parts import Parts
from certificates.checker.contraction.secants import Secants, total_size
from certificates.functions.funnel import Funnel, Sectors
from certificates.verdict import Unproved
from pwageom.arrays import Floats, Indices
from pwageom.rigorous import Interval, matrices


class Inclusion(NamedTuple):
    """The form of de/dt or of the next e, and those of the channels' `arguments`.

    Their rows are e, the channels, the signals, and last one symbol for each of their columns,
    which stands for all the errors that are no channels.
    """

    motion: Interval
    arguments: Interval
    ranges: Floats

    @property
    def offset(self) -> Interval:
        """The form of e itself."""
        symbols, size = self.motion.shape
        return Interval.of(np.eye(symbols, size))


def inclusion_of(found: Secants, channels: Indices, pushes: Floats) -> Inclusion:
    """From forms whose rows are e, the signals and the units. `pushes` is added to the motion."""
    size, first = len(pushes), found.outputs.shape[0] - len(found.ranges)
    forms = Interval.concatenate([found.outputs, found.arguments[:, channels]], axis=1)
    others = first + np.setdiff1d(np.arange(len(found.ranges)), channels)
    rest = (Interval.of(total_size(forms[others])) + np.pad(pushes, (0, len(channels)))).upper
    kept = forms[np.r_[:size, first + channels, size:first]]
    forms = Interval.concatenate([kept, Interval.of(np.diag(rest))])
    return Inclusion(forms[:, :size], forms[:, size:], found.ranges[channels])


def segments_of(durations: tuple[float, ...], nodes: int) -> tuple[Indices, Interval]:
    """The first node of each segment of a period, and one over its length.

    Each part of the period has the same number of nodes, evenly spaced from its start to its end.
    """
    count = nodes // len(durations) - 1
    firsts = np.arange(nodes).reshape(len(durations), -1)[:, :-1].ravel()
    return firsts, Interval.of(np.repeat(durations, count)).reciprocal() * float(count)


def proved_level(parts: Parts, funnel: Funnel, plant: Inclusion, law: Inclusion | None) -> float:
    """A level above which V falls, at all times and across all jumps. Raises `Unproved`."""
    loop, frames = parts.loop, Interval.of(funnel.frames)
    forms = frames.transposed() @ frames
    if loop.time.is_discrete:
        return _level(_jump(plant, forms, forms, funnel.plant.rate), plant, funnel.plant)
    if loop.hold is None or law is None or funnel.law is None:
        return _level(_flow(plant, forms, forms * funnel.plant.rate), plant, funnel.plant)
    firsts, paces = segments_of(loop.hold.durations, len(funnel.frames))
    changes = (forms[firsts + 1] - forms[firsts]) * paces[:, None, None]
    ends, changes = forms[np.append(firsts, firsts + 1)], Interval.concatenate([changes] * 2)
    between = _level(_flow(plant, ends, changes + ends * funnel.plant.rate), plant, funnel.plant)
    at_sample = _level(_jump(law, forms[-1:], forms[:1], funnel.law.rate), law, funnel.law)
    if len(loop.hold.durations) > 1:
        half, release = len(funnel.frames) // 2, Interval.of(release_of(parts))
        _require_negative(release @ forms[half:][:1] @ release.transposed() - forms[:half][-1:])
    return max(between, at_sample)


def release_of(parts: Parts) -> Floats:
    """The form of e once the pending values have begun to act."""
    identity = np.eye(parts.loop.plant.dimension)
    identity[:, parts.loop.acting] = identity[:, parts.loop.pending]
    return identity[np.ix_(parts.moved, parts.moved)]


def _flow(inclusion: Inclusion, forms: Interval, further: Interval) -> Interval:
    """2 e' P de/dt + e' further e, for each P."""
    offset = inclusion.offset
    half = inclusion.motion @ forms @ offset.transposed()
    return half + half.transposed() + offset @ further @ offset.transposed()


def _jump(inclusion: Inclusion, before: Interval, after: Interval, rate: float) -> Interval:
    """V+ - (1 - rate) V."""
    if rate > 1:
        raise Unproved("form", "V cannot fall by more than itself in one jump")
    motion, offset = inclusion.motion, inclusion.offset
    kept = before - before * rate
    return motion @ after @ motion.transposed() - offset @ kept @ offset.transposed()


def _level(changes: Interval, inclusion: Inclusion, sectors: Sectors) -> float:
    """The S-procedure, on a stack of quadratic forms for the change of V. Its level is positive."""
    (symbols, size), count = inclusion.motion.shape, len(inclusion.ranges)
    if sectors.multipliers.shape != (changes.shape[0], symbols - size):
        raise Unproved("form", "the multipliers do not fit the model")
    of_channels, of_others = map(Interval.of, np.hsplit(sectors.multipliers, [count]))
    gains = inclusion.arguments * of_channels[:, None] @ inclusion.arguments.transposed()
    of_e = Interval.of(np.zeros((changes.shape[0], size)))
    of_errors = of_channels * inclusion.ranges * inclusion.ranges
    diagonals = Interval.concatenate([of_e, of_errors, of_others], axis=1)
    _require_negative(changes + gains - diagonals[:, None] * np.eye(symbols))
    level = float((of_others.sum(1) * Interval.of(sectors.rate).reciprocal()).upper.max())
    if not 0 < level < np.inf:
        raise Unproved("form", "the multipliers and the rate give no level")
    return level


def _require_negative(forms: Interval) -> None:
    scales = 1 / np.sqrt(np.abs(np.diagonal(forms.mid, axis1=1, axis2=2)))
    if not matrices.is_negative_definite(forms * scales[:, None] * scales[:, :, None]).all():
        raise Unproved("contraction", "the Lyapunov function may not fall")
