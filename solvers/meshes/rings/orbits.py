"""Closed curves around a spiral, which the flow crosses inward."""

import numpy as np

from pwageom.arrays import Floats
from solvers.shapes.shape import Shape

_STARTS = 100
"""Curves start at this many even radii, and at as many geometric ones for a small basin."""

_INNERMOST = 0.05
"""The least of those, as a share of the ellipsoid's radius. Further in, the motion is linear."""

_STEPS = 128
"""Steps in one turn. Cubic splines carry a curve to any angle."""

_PASSES = 6
"""The steering is corrected at most this often. The secant method seldom needs more."""

_CLOSED = 0.02
"""A curve counts as closed once its gap is this share of its steering."""


def headings(angles: Floats) -> Floats:
    """Unit vectors at these angles, along a last axis."""
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


class Orbits:
    """Nested curves, in the polar coordinates in which an ellipsoid is round.

    Curve zero is the equilibrium. On each other, the logarithm of the radius gains a constant pitch
    more with the angle than it does along the flow. That is about the angle at which they cross.
    """

    def __init__(self, shape: Shape) -> None:
        from scipy.interpolate import CubicSpline

        self.shape = shape
        self._sense = np.sign(shape.linear_motion[1, 0])
        furthest = 1 / (shape.walls @ shape.axes)[:, 0].max()
        even = np.linspace(0, furthest, _STARTS)
        geometric = np.geomspace(_INNERMOST, furthest, _STARTS)
        angles = np.linspace(0, 2 * np.pi, _STEPS + 1)
        with np.errstate(all="ignore"):
            turns, pitches = self._closed(np.log(np.union1d(even[1:-1], geometric[:-1])), angles)
            radii = np.exp(turns[:: int(self._sense)])
            points = radii[..., None] * headings(angles)[:, None] @ shape.axes.T
        is_good = (points @ shape.walls.T < 1).all(axis=(0, 2))
        is_good &= (np.diff(radii, prepend=0) > 0).all(axis=0)
        count = np.append(is_good, False).argmin()
        self._pitches = pitches[:count]
        self._radii = CubicSpline(
            angles, np.pad(radii[:, :count], [(0, 0), (1, 0)]), bc_type="periodic"
        )

    def last_crossed_at(self, angle: float) -> int:
        """The number of the last curve up to which the flow crosses all at more than an angle."""
        return int(np.append(self._pitches > angle, False).argmin())

    def radii(self, numbers: Floats, angles: Floats) -> Floats:
        """The radii (numbers, angles) of curves whose numbers need not be whole."""
        radii = self._radii(angles).T
        below = np.minimum(numbers.astype(int), len(radii) - 2)
        return radii[below] + (numbers - below)[:, None] * (radii[below + 1] - radii[below])

    def _closed(self, starts: Floats, angles: Floats) -> tuple[Floats, Floats]:
        """Turns that end where they start, and their pitches, by the secant method."""
        pitches = np.zeros(len(starts))
        slopes = np.full(len(starts), 2 * np.pi)
        turns = self._turns(starts, pitches, angles)
        for _ in range(_PASSES):
            gaps = turns[-1] - starts
            if not (np.abs(gaps) > _CLOSED * 2 * np.pi * np.abs(pitches)).any():
                break
            tried = self._turns(starts, pitches - gaps / slopes, angles)
            # A curve that is steered over a saddle does not come back. Its next step is shorter.
            is_back = np.isfinite(tried[-1])
            secants = slopes * np.fmax(1 - (tried[-1] - starts) / gaps, 0.5)
            pitches = np.where(is_back, pitches - gaps / slopes, pitches)
            turns = np.where(is_back, tried, turns)
            slopes = np.where(is_back, secants, 2 * slopes)
        closed = turns - np.outer(angles / (2 * np.pi), turns[-1] - starts)
        closed[-1] = closed[0]
        return closed, pitches

    def _turns(self, starts: Floats, pitches: Floats, angles: Floats) -> Floats:
        """The logarithm of the radius along one turn, by Runge and Kutta; NaN if it turns back."""
        step = angles[1]
        turns = [starts]

        def slope(angle: float, logarithms: Floats) -> Floats:
            heading = headings(self._sense * angle)
            motion = self.shape.motion(np.exp(logarithms)[:, None] * heading)
            around = self._sense * motion @ [-heading[1], heading[0]]
            return pitches + motion @ heading / np.where(around > 0, around, np.nan)

        for angle in angles[:-1]:
            first = slope(angle, turns[-1])
            second = slope(angle + step / 2, turns[-1] + step / 2 * first)
            third = slope(angle + step / 2, turns[-1] + step / 2 * second)
            fourth = slope(angle + step, turns[-1] + step * third)
            turns.append(turns[-1] + step / 6 * (first + 2 * second + 2 * third + fourth))
        return np.array(turns)
