"""Models given piece by piece, which may jump between pieces."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Indices, finite_array, homogeneous, padded_rows
from pwageom.errors import GeometryError
from pwageom.geometry.adjacency import meeting_boxes
from pwageom.geometry.cell import Cell, cell_or_none
from pwageom.geometry.conversion import unit_rows
from pwageom.geometry.partition import Partition
from pwageom.limits import COINCIDENCE, ROUNDING
from pwageom.rigorous.polyhedron import Polyhedron


class Piece(NamedTuple):
    """dx/dt = A x + a where E x + e >= 0."""

    E: ArrayLike
    e: ArrayLike
    A: ArrayLike
    a: ArrayLike


class Pieces:
    """Affine pieces that tile a domain.

    Rows written in floats often miss each other by rounding. Such a seam is accepted, and the
    field in it counts as that of any piece within `COINCIDENCE` of the domain's size. A wider gap
    or overlap raises a `GeometryError` that names the pieces.

    Attributes
    ----------
    rows, maps
        Of each piece that has an interior in the domain: its rows (E, e), and (A, a).
    reach
        The rows of where each piece may act: `rows` themselves, unless there are seams.
    boxes
        The lower and upper corners (2, pieces, n) of boxes around those.
    whole
        The domain, exactly.
    """

    is_piecewise_affine = True

    def __init__(self, pieces: Sequence[Piece], domain: Cell) -> None:
        given = [_arrays(Piece(*piece), k, domain.dimension) for k, piece in enumerate(pieces)]
        self.description: dict[str, Any] = {
            "type": "pwa",
            "pieces": [
                {"E": E.tolist(), "e": e.tolist(), "A": A.tolist(), "a": a.tolist()}
                for E, e, A, a in given
            ],
        }
        self._domain = domain
        self.whole = Polyhedron.from_rows(domain.constraints)
        rows = [np.column_stack([E, e]) for E, e, _, _ in given]
        self._numbers = [k for k, own in enumerate(rows) if self.whole.restricted(own).is_solid]
        if not self._numbers:
            raise GeometryError("no piece covers any of the domain")
        self.rows = [rows[k][rows[k][:, :-1].any(axis=1)] for k in self._numbers]
        self.maps = np.array([np.column_stack(given[k][2:]) for k in self._numbers])
        self._wide = [self._moved(own, 1) for own in self.rows]
        corners = [self.whole.restricted(own).vertices for own in self._wide]
        self.boxes = np.array([[end(each, axis=0) for each in corners] for end in (np.min, np.max)])
        self.has_seams = self._overlap() | self._gap()
        self.reach = self._wide if self.has_seams else self.rows

    def _moved(self, rows: Floats, outward: int) -> Floats:
        lower, upper = self._domain.bounds
        size = COINCIDENCE * (upper - lower) + ROUNDING * np.maximum(-lower, upper)
        return np.column_stack([rows[:, :-1], rows[:, -1] + outward * np.abs(rows[:, :-1]) @ size])

    def _overlap(self) -> bool:
        boxes, found = (self.boxes[0], self.boxes[1]), False
        for i, j in meeting_boxes(boxes, boxes).tolist():
            both = np.vstack([self.rows[i], self.rows[j]])
            if i < j and self.whole.restricted(both).is_solid:
                found = True
                if (core := self.whole.restricted(self._moved(both, -1))).is_solid:
                    raise GeometryError(
                        f"pieces {self._numbers[i]} and {self._numbers[j]} overlap around "
                        f"{core.vertices.mean(axis=0).tolist()}"
                    )
        return found

    def _gap(self) -> bool:
        if self._uncovered(self.rows) is None:
            return False
        if (gap := self._uncovered(self._wide)) is None:
            return True
        touching = [
            self._numbers[k] for k in self._near(gap) if not gap.restricted(self._wide[k]).is_empty
        ]
        raise GeometryError(
            f"a piece is missing: none covers {gap.vertices.mean(axis=0).tolist()}, "
            f"in a gap beside piece(s) {', '.join(map(str, touching))}"
        )

    def _near(self, region: Polyhedron) -> list[int]:
        corners = region.vertices
        meets = (self.boxes[0] <= corners.max(0)) & (self.boxes[1] >= corners.min(0))
        return np.flatnonzero(meets.all(axis=1)).tolist()

    def _uncovered(self, pieces: list[Floats]) -> Polyhedron | None:
        """A solid part of the domain outside all the pieces, found by exact subtraction."""
        open_parts = [(self.whole, 0)]
        while open_parts:
            part, first = open_parts.pop()
            candidates = (k for k in self._near(part) if k >= first)
            k = next((k for k in candidates if part.restricted(pieces[k]).is_solid), None)
            if k is None:
                return part
            for row in pieces[k]:
                if (outside := part.restricted([-row])).is_solid:
                    open_parts.append((outside, k + 1))
                    part = part.restricted([row])
        return None

    @cached_property
    def cells(self) -> tuple[Partition, Indices]:
        """The pieces clipped to the domain, and the piece of each cell."""
        clipped = [cell_or_none(np.vstack([self._domain.constraints, own])) for own in self.rows]
        kept = np.flatnonzero([cell is not None for cell in clipped])
        return Partition.from_cells(filter(None, clipped)), kept

    @cached_property
    def padded_rows(self) -> Floats:
        """The unit rows of all pieces, in one array."""
        return padded_rows([unit_rows(own) for own in self.rows], self._domain.dimension)

    def owners(self, points: Floats) -> Indices:
        """The piece that holds each point; the nearest one for a point in none."""
        partition, pieces = self.cells
        cells = np.full(len(points), -1)
        if len(pieces) > 16 and np.isfinite(points).all():
            cells = partition.locate(points)
        found, lost = pieces[cells], np.flatnonzero(cells < 0)
        found[lost] = (self.padded_rows @ homogeneous(points[lost]).T).min(axis=1).argmax(axis=0)
        return found

    def __call__(self, points: Floats) -> Floats:
        """The derivative at points (N, n)."""
        return np.einsum("pij,pj->pi", self.maps[self.owners(points)], homogeneous(points))

    def jacobian(self, points: Floats) -> Floats:
        """The Jacobians (N, n, n) at points; on a face, that of one side."""
        return self.maps[self.owners(points), :, :-1]


def _arrays(piece: Piece, number: int, dimension: int) -> tuple[Floats, Floats, Floats, Floats]:
    name = f"pieces[{number}]"
    everywhere = isinstance(piece.E, Sequence) and len(piece.E) == 0
    E = finite_array(
        np.empty((0, dimension)) if everywhere else piece.E, (None, dimension), f"{name}.E"
    )
    return (
        E,
        finite_array(piece.e, (len(E),), f"{name}.e"),
        finite_array(piece.A, (dimension, dimension), f"{name}.A"),
        finite_array(piece.a, (dimension,), f"{name}.a"),
    )
