"""Whether pieces fit together: their seams, overlaps and gaps.

Rows that were written or computed in floats miss each other slightly. Such a seam is accepted up to
a share `SEAM` of each row's `local_width`, plus the rounding of the row on its own facet.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from pwageom.arrays import Floats, Indices, homogeneous, padded_rows
from pwageom.errors import GeometryError
from pwageom.geometry import Cell
from pwageom.limits import COINCIDENCE, ROUNDING, SEAM
from pwageom.models.model import local_width
from pwageom.rigorous import Polyhedron, rationals

_ROOM = 2
"""Rows move out by this many times the widest seam, which leaves none open to rounding."""


def clipped(rows: Floats, domain: Cell) -> Polyhedron:
    """The part of the domain on which the rows hold."""
    # A small piece has fewer vertices on the way if its own rows come first.
    return Polyhedron.from_rows(np.vstack([rows, domain.constraints]))


class Tiling:
    """Pieces, by their numbers in messages, their `rows`, and their `shapes` in the domain."""

    def __init__(
        self,
        numbers: Sequence[int],
        rows: Sequence[Floats],
        shapes: Sequence[Polyhedron],
        domain: Cell,
    ) -> None:
        self.rows, self._numbers, self._shapes, self._domain = rows, numbers, shapes, domain
        self._corners = [homogeneous(shape.vertices) for shape in shapes]
        extent = np.ptp(domain.vertices, axis=0)
        self._widths = [_widths(own, extent) for own in rows]
        self._noise = [_noise(*each) for each in zip(rows, self._corners, strict=True)]
        # Acute corners move much further than their rows do.
        margin = 2**10 * SEAM * extent + ROUNDING * np.abs(domain.vertices).max(axis=0)
        lower = [corners[:, :-1].min(axis=0) - margin for corners in self._corners]
        upper = [corners[:, :-1].max(axis=0) + margin for corners in self._corners]
        self.boxes = np.array([lower, upper])

    def moved(self, piece: int, share: float) -> Floats:
        """A piece's rows, moved outward by a share of their widths; inward if that is negative."""
        shift = share * self._widths[piece] + np.copysign(self._noise[piece], share)
        return np.column_stack([self.rows[piece][:, :-1], self.rows[piece][:, -1] + shift])

    def is_exact(self) -> bool:
        """Whether the pieces tile the domain with no seam at all."""
        return self._uncovered(self.rows) is None and not any(
            self._shapes[i].restricted(self.rows[j]).is_solid for i, j in self._pairs(-COINCIDENCE)
        )

    def aligned(self) -> "Tiling | None":
        """These pieces with one row for each plane; None unless they then tile the domain exactly.

        Rows such as (1, 3) and (-0.1, -0.3) are meant to be one plane, but differ as floats. Where
        that leaves vertices too close for a mesh to tell apart, seams serve a proof better.
        """
        counts = np.cumsum([len(own) for own in self.rows])
        rows = np.split(_one_per_plane(np.vstack(self.rows)), counts[:-1])
        if not all(map(np.array_equal, rows, self.rows)):
            shapes = [clipped(own, self._domain) for own in rows]
            if all(shape.is_solid for shape in shapes):
                tiling = Tiling(self._numbers, rows, shapes, self._domain)
                if tiling.is_exact() and not tiling._has_twin_vertices():
                    return tiling
        return None

    def require_no_overlap(self) -> None:
        """Raise a `GeometryError` if two pieces share more than a seam."""
        for i, j in self._pairs(SEAM):
            if not self._shapes[i].restricted(self.moved(j, -SEAM)).is_solid:
                continue
            core = clipped(np.vstack([self.moved(i, -SEAM), self.moved(j, -SEAM)]), self._domain)
            if core.is_solid:
                raise GeometryError(
                    f"pieces {self._numbers[i]} and {self._numbers[j]} overlap around "
                    f"{core.vertices.mean(axis=0).tolist()}"
                )

    def closing_seams(self, least: float = 0.0) -> list[Floats]:
        """The rows, moved outward far enough to close the seams between neighbours."""
        share = max(_ROOM * self._survey[2], least)
        return [self.moved(piece, share) for piece in range(len(self.rows))]

    def covering(self) -> list[Floats]:
        """As `closing_seams`, and proved to cover the domain; or else a `GeometryError`."""
        for least in (COINCIDENCE, SEAM):
            reach = self.closing_seams(least)
            if (gap := self._uncovered(reach)) is None:
                return reach
        assert gap is not None
        beside = [k for k in self._near(gap.vertices) if not gap.restricted(reach[k]).is_empty]
        raise GeometryError(
            f"a piece is missing: none covers {gap.vertices.mean(axis=0).tolist()}, "
            f"in a gap beside piece(s) {', '.join(str(self._numbers[k]) for k in beside)}"
        )

    def _has_twin_vertices(self) -> bool:
        exact = {tuple(vertex) for shape in self._shapes for vertex in shape.exact_vertices}
        points = np.array(list(exact), dtype=float) / np.ptp(self._domain.vertices, axis=0)
        gaps = np.diff(points[_neighbours_together(points)], axis=0)
        return bool((np.abs(gaps) < COINCIDENCE).all(axis=1).any())

    def _near(self, corners: Floats) -> Indices:
        meets = (self.boxes[0] <= corners.max(axis=0)) & (self.boxes[1] >= corners.min(axis=0))
        return np.flatnonzero(meets.all(axis=1))

    @cached_property
    def _survey(self) -> tuple[Indices, Floats, float]:
        """Pairs (i, j) that may touch, how far j reaches past i's best row, and the widest seam."""
        everything = np.vstack(self._corners)
        counts = np.array([len(corners) for corners in self._corners])
        firsts, pairs, depths, widest = np.cumsum(counts) - counts, [], [], 0.0
        for i, rows in enumerate(self.rows):
            others = self._near(self._corners[i][:, :-1])
            starts = np.cumsum(counts[others]) - counts[others]
            chosen = np.repeat(firsts[others] - starts, counts[others])
            heights = rows @ everything[chosen + np.arange(len(chosen))].T
            heights /= (self._widths[i] + self._noise[i] / SEAM)[:, None]
            tops = np.maximum.reduceat(heights, starts, axis=1)
            depth = tops.min(axis=0, initial=np.inf)
            misses = np.abs(heights[np.repeat(np.abs(tops) <= SEAM, counts[others], axis=1)])
            widest = max(widest, misses[misses <= SEAM].max(initial=0.0))
            close = (depth >= -SEAM) & (others != i)
            pairs.append(np.column_stack([np.full(close.sum(), i), others[close]]))
            depths.append(depth[close])
        return np.vstack(pairs), np.concatenate(depths), widest

    def _pairs(self, depth: float) -> Iterator[tuple[int, int]]:
        """The pairs of pieces that each reach past every row of the other by this much."""
        pairs, depths, _ = self._survey
        deep = set(map(tuple, pairs[depths > depth].tolist()))
        return ((i, j) for i, j in sorted(deep) if i < j and (j, i) in deep)

    def _uncovered(self, pieces: Sequence[Floats]) -> Polyhedron | None:
        """A solid part of the domain outside all the pieces, found by exact subtraction."""
        open_parts = [Polyhedron.from_rows(self._domain.constraints)]
        while open_parts:
            part = open_parts.pop()
            candidates = self._by_depth(part.vertices)
            k = next((k for k in candidates if part.restricted(pieces[k]).is_solid), None)
            if k is None:
                return part
            for row in pieces[k]:
                if (outside := part.restricted([-row])).is_solid:
                    open_parts.append(outside)
                    part = part.restricted([row])
        return None

    def _by_depth(self, corners: Floats) -> list[int]:
        """The pieces near a polytope; first those that its middle lies deepest in."""
        middle, near = homogeneous(corners.mean(axis=0)), self._near(corners)
        return near[np.argsort(-(self._padded[near] @ middle).min(axis=1), kind="stable")].tolist()

    @cached_property
    def _padded(self) -> Floats:
        scaled = [own / width[:, None] for own, width in zip(self.rows, self._widths, strict=True)]
        return padded_rows(scaled, self._domain.dimension)


def _widths(rows: Floats, extent: Floats) -> Floats:
    """The local width across each row's plane, in the row's own units."""
    slopes = np.abs(rows[:, :-1])
    distances = rows[:, -1:] / slopes.sum(axis=1, keepdims=True)
    return (slopes * local_width(extent, distances)).sum(axis=1)


def _noise(rows: Floats, corners: Floats) -> Floats:
    """The rounding error of each row, at the corners that lie on its plane."""
    noise = ROUNDING * np.abs(rows) @ np.abs(corners).T
    on_plane = np.abs(rows @ corners.T) <= noise
    return np.where(on_plane, noise, ROUNDING * np.abs(rows[:, -1:])).max(axis=1)


def _one_per_plane(rows: Floats) -> Floats:
    """The rows, with each replaced by plus or minus the first that is its multiple to rounding."""
    leading = rows[np.arange(len(rows)), (rows != 0).argmax(axis=1), None]
    # Floats only propose the groups, since a tiny leading entry makes them overflow.
    with np.errstate(all="ignore"):
        planes = rows / leading
        order = _neighbours_together(planes)
        differs = np.abs(np.diff(planes[order], axis=0)) > ROUNDING * np.abs(planes[order[1:]])
    result = rows.copy()
    for group in np.split(order, np.flatnonzero(differs.any(axis=1)) + 1) if len(rows) else ():
        exact, first = rationals(rows[group]) / rationals(leading[group]), group.argmin()
        agrees = np.abs(exact - exact[first]) <= Fraction(2 * ROUNDING) * np.abs(exact[first])
        same, kept = group[agrees.all(axis=1)], group[first]
        result[same] = rows[kept] * np.sign(leading[same]) * np.sign(leading[kept])
    return result


def _neighbours_together(vectors: Floats) -> Indices:
    """An order along a direction so oblique that only vectors which nearly agree come to tie."""
    return np.argsort(vectors @ np.sqrt(np.arange(vectors.shape[1]) + np.pi), kind="stable")
