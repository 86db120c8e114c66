"""A model on the parts of a shell, in the coordinates in which an ellipsoid is the unit ball."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from certificates.checker.ellipsoids.enclosures import StateSets, enclose_each, nonlinear_units
from certificates.checker.ellipsoids.parts import SLACK, Parts
from certificates.checker.equilibrium import MAX_SHIFT
from certificates.verdict import Unproved
from pwageom.arrays import Floats, Indices, Mask
from pwageom.rigorous import EPSILON, Interval
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.matrices import inverse


class RoundCoordinates(NamedTuple):
    """z = frame @ (x - x*), and x = x* + axes @ z. Both x* and the axes are known within bounds."""

    frame: Floats
    axes: Interval
    center: Interval

    @classmethod
    def of(cls, frame: Floats, center: Interval) -> "RoundCoordinates":
        """Raises `Unproved` if the ellipsoid is so thin that floats would misplace its edge."""
        axes = inverse(Interval.of(frame[None]), MAX_SHIFT)[0]
        if not np.isfinite(axes.radius).all():
            raise Unproved("form", "the ellipsoid is too thin for floats")
        return cls(frame, axes, center)

    def heights(self, rows: Floats) -> tuple[Interval, Interval]:
        """The rows (E, e) as functions of z: their slopes, and their values at x*."""
        return Interval.of(rows[:, :-1]) @ self.axes, self.center.heights(rows)


class FieldBounds(NamedTuple):
    """In each case, the model gives value + slope @ z + errors.T @ t, for some |t| <= 1.

    That value is dz/dt, or the next z. Two more fields only guide splits. `factors` is as in
    `Enclosures`, and a second-order bound has `replaced` so much of each nonlinear unit's error.
    """

    value: Interval
    slope: Interval
    errors: Floats
    factors: Floats
    replaced: Floats


@dataclass(frozen=True, eq=False)
class Shell:
    """A model, and the part `whole` on which the gauge is to fall at the `rate`."""

    model: CompiledModel
    coordinates: RoundCoordinates
    whole: Parts
    rate: float

    @property
    def error_count(self) -> int:
        """One for each nonlinear unit, and one for each axis."""
        return len(nonlinear_units(self.model.program)) + len(self.coordinates.frame)

    def pieces_on(self, parts: Parts) -> tuple[Mask, Mask]:
        """Which pieces may act on each part, and which parts the model is proved to cover.

        A circuit counts as one piece. Of partial pieces, one must hold the whole part.
        """
        regions = self.model.pieces
        everywhere = np.ones(parts.count, dtype=bool)
        if not len(self.model.maps):
            return everywhere[:, None], everywhere
        size = len(self.coordinates.frame)
        slopes, values = self.coordinates.heights(regions.rows * np.append(-np.ones(size), 1))
        in_box = Interval.between(*parts)[:, :-1] @ slopes.transposed() + values
        in_ball = values.widened((Interval.of(parts.upper[:, -1:]) * slopes.length()).upper)
        is_met = _in_no_row((in_box.upper < 0) | (in_ball.upper < 0), regions.starts)
        is_held = _in_no_row(~((in_box.lower > 0) | (in_ball.lower > 0)), regions.starts)
        return is_met, np.asarray(is_held.any(axis=1)) if self.model.is_partial else everywhere

    def bounds(self, parts: Parts, pieces: Indices, is_second_order: bool) -> FieldBounds:
        """The bounds on each part: for a piece, or for the circuit to the first or second order."""
        frame, _, center = self.coordinates
        if len(self.model.maps):
            found = self._of_pieces(pieces)
        else:
            found = self._of_circuit(parts, is_second_order)
        return found._replace(value=found.value - center @ frame.T) if self.model.is_map else found

    def _of_pieces(self, pieces: Indices) -> FieldBounds:
        (frame, axes, center) = self.coordinates
        size = len(self.coordinates.frame)
        maps = Interval.of(frame) @ self.model.maps[pieces]
        value = (maps[..., :-1] * center).sum(2) + maps[..., -1]
        no_errors = np.zeros((len(pieces), size, size))
        return FieldBounds(
            value, maps[..., :-1] @ axes, no_errors, no_errors[:, :0], no_errors[:, 0, :0]
        )

    def _of_circuit(self, parts: Parts, is_second_order: bool) -> FieldBounds:
        frame, axes, center = self.coordinates
        sets = self._sets_around(parts)
        found = enclose_each(self.model.program, sets, frame, axes.mid, is_second_order)
        slope = Interval.of(frame) @ found.slope + found.corrections[..., :-1]
        at_origin = Interval(found.value, found.box) @ frame.T + found.corrections[..., -1]
        value = at_origin + (slope * (center - sets.origin)[:, None]).sum(2)
        errors = (Interval.of(found.errors) @ frame.T) * found.remainders[..., None]
        value = value + Interval(0 * errors.mid, errors.radius).sum(1)
        second_order = found.second_order_errors[:, None] * np.eye(len(frame))
        replaced = np.linalg.norm(found.errors @ frame.T, axis=2) * (1 - found.remainders)
        every_error = np.hstack([errors.mid, second_order])
        return FieldBounds(value, slope @ axes, every_error, found.factors, replaced)

    def _sets_around(self, parts: Parts) -> StateSets:
        """A set around each part. The coordinates that no split has cut lie in one ball."""
        _, axes, center = self.coordinates
        box = Interval.between(*parts)[:, :-1]
        size = len(center.mid)
        is_uncut = (parts.lower == -parts.upper)[:, :-1]
        room = parts.upper[:, -1:] ** 2 * (1 + SLACK) - (parts.gaps**2).sum(axis=1, keepdims=True)
        radius = np.sqrt(np.maximum(room, 0))
        origin = center + Interval.of(box.mid) @ axes.transposed()
        sides = axes * np.where(is_uncut, 0.0, box.radius)[:, None]
        spokes = axes * np.where(is_uncut, radius, 0.0)[:, None]
        # Rounding moves an entry of this form by a few roundings of the root of its two diagonals.
        ellipsoid = spokes.mid @ spokes.mid.transpose(0, 2, 1)
        ellipsoid *= 1 + np.eye(size) * 2 * size * (size + 2) * EPSILON
        rounding = Interval(np.zeros(sides.shape), sides.radius + spokes.radius).sum(2)
        fields = origin.mid, sides.mid, ellipsoid, rounding.widened(origin.radius).magnitude
        return StateSets(*map(np.ascontiguousarray, fields))


def _in_no_row(marks: Mask, starts: Indices) -> Mask:
    """For each part and piece, whether none of that piece's rows is marked."""
    counts = np.pad(marks, [(0, 0), (1, 0)]).cumsum(axis=1)
    return np.diff(counts[:, starts], axis=1) == 0
