"""Models given piece by piece, which may jump between pieces."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Indices, finite_array, homogeneous, padded_rows
from pwageom.errors import GeometryError, InputError, LimitError
from pwageom.geometry import Cell, Partition, cell_or_none
from pwageom.geometry.conversion import unit_rows
from pwageom.immutable import read_only
from pwageom.limits import MAX_CELLS
from pwageom.models.model import Model
from pwageom.models.tiling import Tiling, clipped
from pwageom.models.time import CONTINUOUS, Time
from pwageom.rigorous import Polyhedron

if TYPE_CHECKING:
    from pwageom.geometry.spatial import BoxTree

_LEAST_REACH = 2.0**-30
"""Partial pieces overlap by this share of their widths, so that floats can prove them a cover."""

_ROW_SIZES = 1e-100, 1e100
"""The range of a row's largest coefficient, in which seams can be measured without overflow."""

_FEW = 16
"""With up to this many pieces, trying each beats loading numba for a search tree."""


class Piece(NamedTuple):
    """f(x) = A x + a where E x + e >= 0."""

    E: ArrayLike
    e: ArrayLike
    A: ArrayLike
    a: ArrayLike


class Pieces(Model):
    """Affine pieces that tile a domain or, if they are `partial`, a part of it.

    Rows in floats often miss each other slightly. Such a seam is accepted, and there any piece
    whose `reach` holds the state may act. A wider overlap, or a gap between pieces that are not
    partial, raises a `GeometryError` that names the pieces.

    Attributes
    ----------
    rows, maps
        Of each piece that can act in the domain: its rows (E, e), and (A, a).
    reach
        The rows of where each piece may act: `rows` themselves, unless it `has_seams`.
    outside
        The rows and the map of each piece of a flow that touches the domain only from outside. It
        has no cell, yet it may act where it touches.
    partial
        Whether a state may be in no piece's reach. It has then left, and f is NaN.
    whole
        The domain, exactly.
    """

    domain: Cell
    whole: Polyhedron
    rows: tuple[Floats, ...]
    reach: tuple[Floats, ...]
    maps: Floats
    outside: tuple[tuple[Floats, Floats], ...]
    partial: bool
    has_seams: bool
    _rough_boxes: Floats
    is_piecewise_affine = True

    def __init__(
        self, pieces: Sequence[Piece], domain: Cell, time: Time = CONTINUOUS, partial: bool = False
    ) -> None:
        if partial and not time.is_discrete:
            raise InputError("only a map's pieces may be partial: a flow's must cover the domain")
        if len(pieces) > MAX_CELLS:
            raise LimitError(f"{len(pieces)} pieces are past the limit of {MAX_CELLS}")
        given = [_arrays(Piece(*piece), k, domain.dimension) for k, piece in enumerate(pieces)]
        super().__init__(_description(given, partial), time)
        rows = [np.column_stack([E, e]) for E, e, _, _ in given]
        shapes = [clipped(own, domain) for own in rows]
        # A flow spends no time in a flat piece, but a map can land in one.
        met = [k for k, shape in enumerate(shapes) if not shape.is_empty]
        numbers = [k for k in met if time.is_discrete or shapes[k].is_solid]
        if not any(shape.is_solid for shape in shapes):
            raise GeometryError("no piece covers any of the domain")
        maps = np.array([np.column_stack(piece[2:]) for piece in given])
        flat = sorted({*met} - {*numbers})
        outside = tuple((rows[k], maps[k]) for k in flat if Polyhedron.from_rows(rows[k]).is_solid)
        rows = [rows[k][rows[k][:, :-1].any(axis=1)] for k in numbers]
        tiling = Tiling(numbers, rows, [shapes[k] for k in numbers], domain)
        tiling, reach = _fitted(tiling, time, partial)
        self._set(
            domain=domain,
            whole=Polyhedron.from_rows(domain.constraints),
            rows=tuple(tiling.rows),
            reach=tuple(reach),
            maps=maps[numbers],
            outside=outside,
            partial=bool(partial),
            has_seams=reach is not tiling.rows,
            _rough_boxes=tiling.boxes,
        )

    @property
    def dimension(self) -> int:
        """The number of states."""
        return self.domain.dimension

    @cached_property
    def boxes(self) -> Floats:
        """The lower and upper corners (2, pieces, n) of each reach in the domain, rounded."""
        corners = [clipped(own, self.domain).vertices for own in self.reach]
        ends = [[end(each, axis=0) for each in corners] for end in (np.min, np.max)]
        return read_only(np.array(ends))

    @cached_property
    def cells(self) -> tuple[Partition, Indices]:
        """The pieces clipped to the domain, and the piece of each cell."""
        cells = [cell_or_none(np.vstack([self.domain.constraints, own])) for own in self.rows]
        kept = np.flatnonzero([cell is not None for cell in cells])
        return Partition.from_cells(filter(None, cells)), read_only(kept)

    @cached_property
    def padded_rows(self) -> Floats:
        """The unit rows that decide which piece holds a point, in one array."""
        rows = self.reach if self.partial else self.rows
        return read_only(padded_rows([unit_rows(own) for own in rows], self.domain.dimension))

    @cached_property
    def _tree(self) -> "BoxTree":
        from pwageom.geometry.spatial import BoxTree  # It loads numba, which is slow.

        lower, upper = self._rough_boxes
        return BoxTree(lower, upper, self.padded_rows, np.zeros(self.padded_rows.shape[:2]))

    def locate(self, points: Floats) -> Indices:
        """The piece that holds each point. For a point in none: the nearest, or -1 if partial."""
        found, unsure = np.full(len(points), -1), np.isfinite(points).all(axis=1)
        if len(self.maps) > _FEW:
            found = self._tree.locate(points)
            unsure &= found < 0
            if self.partial:
                unsure[unsure] = ~self.domain.contains(points[unsure])
        depths = (self.padded_rows @ homogeneous(points[unsure]).T).min(axis=1)
        left = self.partial & (depths.max(axis=0) < 0)
        found[unsure] = np.where(left, -1, depths.argmax(axis=0))
        return found

    def _maps_at(self, points: Floats) -> Floats:
        pieces = self.locate(points)
        return np.where(pieces[:, None, None] < 0, np.nan, self.maps[pieces])

    def __call__(self, points: Floats) -> Floats:
        return np.einsum("pij,pj->pi", self._maps_at(points), homogeneous(points))

    def jacobian(self, points: Floats) -> Floats:
        """The Jacobians (N, n, n) at points; on a face, that of one side."""
        return self._maps_at(points)[..., :-1]


def _fitted(tiling: Tiling, time: Time, partial: bool) -> tuple[Tiling, Sequence[Floats]]:
    """The pieces to use and their reach, after any overlap or gap has been refused."""
    tiling.require_no_overlap()
    if partial:
        return tiling, tiling.closing_seams(_LEAST_REACH)
    if tiling.is_exact():
        return tiling, tiling.rows
    # Sliding along a face can be proved only if both sides agree on where it is.
    if not time.is_discrete and (aligned := tiling.aligned()):
        return aligned, aligned.rows
    return tiling, tiling.covering()


def describe_pieces(pieces: Sequence[Sequence[ArrayLike]]) -> list[dict[str, Any]]:
    """Pieces (E, e, A, a) as a problem file lists them."""
    return [
        {key: np.asarray(array).tolist() for key, array in zip(Piece._fields, piece, strict=True)}
        for piece in pieces
    ]


def _description(pieces: Sequence[Sequence[Floats]], partial: bool) -> dict[str, Any]:
    stated: dict[str, Any] = {"type": "pwa", "pieces": describe_pieces(pieces)}
    return stated | ({"partial": True} if partial else {})


def _arrays(piece: Piece, number: int, dimension: int) -> tuple[Floats, Floats, Floats, Floats]:
    name = f"pieces[{number}]"
    everywhere = isinstance(piece.E, Sequence) and len(piece.E) == 0
    normals = np.empty((0, dimension)) if everywhere else piece.E
    E = finite_array(normals, (None, dimension), f"{name}.E")
    sizes, (least, most) = np.abs(E).max(axis=1), _ROW_SIZES
    for row in np.flatnonzero((sizes > most) | ((sizes > 0) & (sizes < least))):
        raise LimitError(
            f"{name}.E[{row}] is not of a size from {least} to {most}: rescale the row"
        )
    e = finite_array(piece.e, (len(E),), f"{name}.e")
    A = finite_array(piece.A, (dimension, dimension), f"{name}.A")
    return E, e, A, finite_array(piece.a, (dimension,), f"{name}.a")
