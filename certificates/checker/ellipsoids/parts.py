"""The parts of a spherical shell: each is what a box holds of a thinner shell."""

from typing import NamedTuple

import numpy as np

from certificates.verdict import Unproved
from pwageom.arrays import Floats, Indices, Mask

SLACK = 2.0**-40
"""A share of a part's radius, or of its square, that covers the rounding of a sum of squares."""

_MAX_ROUNDS = 20_000
"""Splits are replayed in rounds, each of parts that exist by then. This bounds the time."""

_MOST_IN_A_ROUND = 2**14
"""A round replays at most this many, which bounds the memory."""


class Parts(NamedTuple):
    """Bounds (N, n + 1) on z, and last on |z|."""

    lower: Floats
    upper: Floats

    @classmethod
    def shell(cls, dimension: int, inner: float, outer: float) -> "Parts":
        """The one part with inner <= |z| <= outer."""
        return cls(np.array([[-outer] * dimension + [inner]]), np.full((1, dimension + 1), outer))

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of parts."""
        return len(self.lower)

    @property
    def gaps(self) -> Floats:
        """The least size of each coordinate of z."""
        return np.maximum(np.maximum(self.lower, -self.upper), 0)[:, :-1]

    def chosen(self, numbers: Indices | Mask) -> "Parts":
        """The listed parts."""
        return Parts(self.lower[numbers], self.upper[numbers])

    def joined(self, others: "Parts") -> "Parts":
        """These parts, and then the others."""
        return Parts(np.vstack([self.lower, others.lower]), np.vstack([self.upper, others.upper]))

    def halved(self, axes: Indices) -> "Parts":
        """The lower and upper half of each part in turn. Radii are cut at their geometric mean."""
        rows = np.arange(self.count)
        radius = self.lower.shape[1] - 1
        low, high = self.lower[rows, axes], self.upper[rows, axes]
        middles = np.where(axes == radius, np.sqrt(np.abs(low * high)), (low + high) / 2)
        lower, upper = self.lower.repeat(2, axis=0), self.upper.repeat(2, axis=0)
        upper[2 * rows, axes] = lower[2 * rows + 1, axes] = middles
        return Parts(lower, upper)._tightened()

    def reaching(self, level: float) -> Indices:
        """The parts that may hold a point with |z| <= level."""
        return np.flatnonzero(~(self.lower[:, -1] > np.minimum(self.upper[:, -1], level)))

    def _tightened(self) -> "Parts":
        """The same sets, with the radii bounded by the box, and the box by the outer radius."""
        gaps = self.gaps
        sizes = np.maximum(-self.lower, self.upper)[:, :-1]
        nearest = (gaps**2).sum(axis=1, keepdims=True)
        furthest = np.linalg.norm(sizes, axis=1, keepdims=True) * (1 + SLACK)
        inner = np.maximum(self.lower[:, -1:], np.sqrt(nearest) * (1 - SLACK))
        outer = np.minimum(self.upper[:, -1:], furthest)
        room = np.sqrt(np.maximum(outer**2 * (1 + SLACK) - nearest + gaps**2, 0))
        lower = np.maximum(self.lower[:, :-1], -room)
        upper = np.minimum(self.upper[:, :-1], room)
        return Parts(np.hstack([lower, inner]), np.hstack([upper, outer]))


def split(whole: Parts, splits: Indices) -> tuple[Parts, Indices]:
    """All the parts that a `ShellProof`'s splits make of one, and those that cover it."""
    parents, axes = splits.T
    exists = (parents >= 0) & (parents <= 2 * np.arange(len(splits)))
    if not (exists & (axes >= 0) & (axes < whole.lower.shape[1])).all():
        raise Unproved("form", "a split of the ellipsoid names no earlier part, or no axis")
    parts = whole.chosen(np.zeros(2 * len(splits) + 1, dtype=np.intp))
    latest = np.maximum.accumulate(parents)
    done = 0
    for _ in range(_MAX_ROUNDS):
        if done == len(splits):
            return parts, np.setdiff1d(np.arange(parts.count), parents)
        end = int(np.searchsorted(latest, 2 * done, side="right"))
        end = min(end, done + _MOST_IN_A_ROUND)
        halves = parts.chosen(parents[done:end]).halved(axes[done:end])
        made = 2 * done + 1
        parts.lower[made : 2 * end + 1], parts.upper[made : 2 * end + 1] = halves
        done = end
    raise Unproved("form", f"the ellipsoid's splits take more than {_MAX_ROUNDS} rounds")
