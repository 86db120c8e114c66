"""The checker's matrix inequalities as a program, in coordinates in which it is well scaled.

Those are z, with e = axes @ z, where the axes are those of an ellipsoid much like the answer.
"""

from typing import NamedTuple

import numpy as np

from certificates.checker.contraction import Inclusion, Parts, release_of, segments_of
from certificates.functions.funnel import Funnel, Sectors
from pwageom.arrays import Floats, Indices
from solvers.contraction.program import Affine, Program

_MARGIN = 1e-4
"""Each inequality holds by this share of V's fall, so that the solver's errors cannot break it."""

_NEGLIGIBLE = 1e-7
"""A symbol that moves V by less than this share of its fall is left out. The margin covers it."""

_IDLE_MULTIPLIER = 1e-5
"""Such a symbol gets this share of the fall as its multiplier."""


class Leg(NamedTuple):
    """A plant's motion or a law's jump, with the hints that gave it and the rate to fall at."""

    inclusion: Inclusion
    ranges: Floats
    channels: Indices
    rate: float


class _Scaled(NamedTuple):
    """A leg in z, with only the symbols that count. `sectors` has each one's quadratic form."""

    leg: Leg
    motion: Floats
    sectors: Floats
    places: Indices
    """Where the checker has the multipliers of those symbols."""
    units: Floats
    """The checker's multiplier for each unit of the program's."""
    multipliers: list[Affine]

    @classmethod
    def of(cls, leg: Leg, axes: Floats) -> "_Scaled":
        (motion, arguments, ranges), size = leg.inclusion, len(axes)
        count, weights = len(ranges), np.eye(motion.shape[0])
        weights[:size, :size] = axes.T
        motion_in_z = weights @ motion.mid @ np.linalg.inv(axes).T
        arguments_in_z = weights @ arguments.mid
        # A channel's symbol is scaled to the size that its argument has on the unit ball.
        sizes = np.linalg.norm(arguments_in_z, axis=0)
        shares = np.append(np.ones(size), sizes / ranges)[:, None]
        for form in (motion_in_z, arguments_in_z):
            form[: size + count] *= shares
        arguments_in_z /= sizes
        moves = np.hstack([motion_in_z / leg.rate, arguments_in_z])
        is_used = np.abs(moves).max(axis=1) > _NEGLIGIBLE
        is_used[: size + count] = True
        used = np.flatnonzero(is_used)
        sectors = -np.eye(len(used))[size:, None] * np.eye(len(used))[size:, :, None]
        sectors[:count] += np.einsum("ak,bk->kab", *[arguments_in_z[used]] * 2)
        units = leg.rate * np.append(sizes**-2.0, np.ones(len(used) - size - count))
        return cls(leg, motion_in_z[used], sectors, used[size:] - size, units, [])

    @property
    def offset(self) -> Floats:
        """The form of z itself."""
        return np.eye(*self.motion.shape)

    def hints(self, unknowns: Floats) -> Sectors:
        """As the checker takes them."""
        (symbols, size), leg = self.leg.inclusion.motion.shape, self.leg
        multipliers = np.full((len(self.multipliers), symbols - size), _IDLE_MULTIPLIER * leg.rate)
        found = np.array([each.at(unknowns) for each in self.multipliers])
        multipliers[:, self.places] = np.maximum(found, 0.0) * self.units
        return Sectors(leg.ranges, leg.channels, multipliers, leg.rate)


class FunnelProgram(Program):
    """The funnels with so many nodes whose V ends up at a `level` or below.

    Attributes
    ----------
    forms, shapes
        At each node, the matrix P of V in z, and a matrix that is no smaller than its inverse.
    """

    def __init__(
        self, parts: Parts, plant: Leg, law: Leg | None, axes: Floats, nodes: int, level: float
    ) -> None:
        super().__init__()
        self._axes, self._level, size = axes, level, len(axes)
        self._plant, self._law = _Scaled.of(plant, axes), law and _Scaled.of(law, axes)
        self.forms = [self.symmetric(size) for _ in range(nodes)]
        self.shapes = [self.symmetric(size) for _ in range(nodes)]
        upper, lower = np.hsplit(np.eye(2 * size), 2)
        for form, shape in zip(self.forms, self.shapes, strict=True):
            corners = upper @ lower.T + lower @ upper.T
            self.require_positive(form.between(upper) + shape.between(lower) + corners)
        if parts.loop.time.is_discrete:
            self._require_jump(self._plant, self.forms[0], self.forms[0])
        elif parts.loop.hold is None or self._law is None:
            self._require_flow(self.forms[0], self.forms[0] * 0.0)
        else:
            self._require_period(parts, parts.loop.hold.durations, self._law)

    def _require_period(self, parts: Parts, durations: tuple[float, ...], law: _Scaled) -> None:
        forms = self.forms
        firsts, paces = segments_of(durations, len(forms))
        for end in (0, 1):
            for first, pace in zip(firsts, paces.mid, strict=True):
                self._require_flow(forms[first + end], (forms[first + 1] - forms[first]) * pace)
        self._require_jump(law, forms[-1], forms[0])
        if len(durations) > 1:
            half, size = len(forms) // 2, len(self._axes)
            release = self._axes.T @ release_of(parts) @ np.linalg.inv(self._axes).T
            gain = (forms[half - 1] - forms[half].between(release)) * (1 / law.leg.rate)
            self.require_positive(gain - _MARGIN * np.eye(size))

    def _require_flow(self, form: Affine, change: Affine) -> None:
        plant = self._plant
        rise = form.between(2 * plant.motion, plant.offset) + change.between(plant.offset)
        self._require_fall(plant, rise, form)

    def _require_jump(self, leg: _Scaled, before: Affine, after: Affine) -> None:
        self._require_fall(leg, after.between(leg.motion) - before.between(leg.offset), before)

    def _require_fall(self, leg: _Scaled, rise: Affine, form: Affine) -> None:
        """rise <= rate (level - V), by the S-procedure."""
        count = len(leg.places)
        leg.multipliers.append(multipliers := self.weights(count))
        total = rise * (1 / leg.leg.rate) + form.between(leg.offset)
        total += multipliers.combining(leg.sectors)
        self.require_positive(total * -1.0 - _MARGIN * np.eye(len(leg.motion)))
        is_bounded = np.arange(count) >= len(leg.leg.channels)
        self.require_positive(
            multipliers.combining(np.where(is_bounded, -1.0, 0.0)[:, None]) + self._level
        )

    def squares(self, node: int, directions: Floats) -> Affine:
        """Bounds on the squares of e @ directions, where V <= 1 at a node."""
        in_z = self._axes.T @ directions
        return self.shapes[node].combining(in_z[:, None] * in_z)

    def funnel(self, cost: Affine) -> Funnel | None:
        """The funnel of least cost; None if there is none."""
        if (unknowns := self.minimum(cost)) is None:
            return None
        forms = np.array([each.at(unknowns) for each in self.forms])
        if not (np.linalg.eigvalsh(forms) > 0).all():
            return None
        frames = np.linalg.cholesky(forms).mT @ np.linalg.inv(self._axes)
        return Funnel(frames, self._plant.hints(unknowns), self._law and self._law.hints(unknowns))
