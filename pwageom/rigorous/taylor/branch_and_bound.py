"""Branch and bound: the proof that a system of inequalities has no solution in some boxes.

A box that is not shown to be empty is halved, or is taken once for each side of a kink. Either way
its two children hold all its points. So there is no solution once no box is left.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.errors import LimitError
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.taylor.decision import EMPTY, SOLVED, Boxes, Workspace, decide
from pwageom.rigorous.taylor.rounding import LARGEST_COORDINATE, UNDERFLOW
from pwageom.rigorous.taylor.tape import Tape
from pwageom.sharing import borrowed, current_executor, shared_out

_ROOT_BITS, _OFFSET_BITS, _MOST_HALVINGS = 8, 3, 40
"""A first box's half-width is about 2^8 steps of a grid at most, and its centre is within 2^3
half-widths of zero. After 40 halvings of an axis its corners still fit a float's 53 bits."""

_BATCH_WORK = 8e5
"""A batch has boxes for about this many instructions, which is a hundredth of a second."""

_FRONTIER = 16_384
"""Whole subtrees are shared out once so many boxes are open. Each piece then has several of them,
which evens out their very different sizes."""

_PIECE_WORK = 1e7
"""A piece has subtrees for about this many instructions, which is worth sending to a cluster."""

_PIECE_OVERRUN = 4
"""A piece that takes this many times that work hands its open boxes back, to be shared anew."""

_FIRST_WAVE, _LARGEST_WAVE = 32, 2048
"""The first number of pieces go out at once, and then twice as many each time, up to the second. So
a solution ends the work soon, and a long proof keeps hundreds of cores busy in bounded memory."""

_SURVEYED = 128
"""A sample of so many boxes runs ahead. It sizes the pieces, and finds a point with no room or a
count past the limit far sooner than the whole proof does."""


class Branching(NamedTuple):
    """What is open below some boxes, the centres at which the proof gives up, and how many boxes
    were decided on the way."""

    children: Boxes
    suspects: Floats
    decided: int


class Depth(NamedTuple):
    """One depth of a sample of a proof: some boxes, how many they stand for, and their suspects."""

    boxes: Boxes
    stands_for: float
    suspects: Floats


@dataclass(frozen=True, eq=False)
class System:
    """The inequalities of a tape, on boxes that may leave out the cube |z_i| <= hole."""

    tape: Tape
    roots: Boxes
    hole: float | None = None

    @classmethod
    def on(cls, tape: Tape, boxes: Interval, hole: float | None = None) -> "System":
        """The system on boxes that hold these, which have the shape (count, n)."""
        if not (boxes.magnitude < LARGEST_COORDINATE / 2).all():
            raise LimitError("the domain is too large in the coordinates of the polynomial")
        is_flat = boxes.radius == 0
        radius = np.maximum(boxes.radius, np.ldexp(np.abs(boxes.mid), -_OFFSET_BITS) + UNDERFLOW)
        steps = np.ldexp(1.0, np.frexp(radius)[1] - _ROOT_BITS)
        centers = np.where(is_flat, boxes.mid, np.round(boxes.mid / steps) * steps)
        half_widths = np.where(is_flat, 0.0, (np.ceil(radius / steps) + 1) * steps)
        sides = np.zeros((len(centers), len(tape.kink_symbols)), np.int8)
        return cls(tape, Boxes(*map(np.ascontiguousarray, (centers, half_widths, sides))), hole)

    @cached_property
    def _scales(self) -> Floats:
        """One over the first half-width along each axis."""
        return 1 / np.maximum(self.roots.half_widths.max(axis=0), UNDERFLOW)

    @property
    def _batch(self) -> int:
        """The number of boxes in a batch."""
        return int(_BATCH_WORK / len(self.tape.instructions)) + 1

    def suspect(self, most_boxes: float) -> Floats | None:
        """None if there is no solution. Else a solution, or a point at which the proof gives up.

        The answer does not depend on the cores or workers that share the boxes. Raises `LimitError`
        if the proof would take more than so many boxes.
        """
        count = 0
        for found in self._branchings(most_boxes):
            if len(found.suspects):
                return found.suspects[0]
            count += found.decided
            _require_within(count, most_boxes)
        return None

    def _branchings(self, most_boxes: float) -> Iterator[Branching]:
        """Every box of the proof: depth by depth on this machine, and then in whole subtrees."""
        boxes = self.roots
        while 0 < len(boxes.centers) < _FRONTIER:
            starts = range(0, len(boxes.centers), self._batch)
            batches = [(chosen(boxes, slice(start, start + self._batch)),) for start in starts]
            yield from (found := shared_out(self.branched, (), batches, None))
            boxes = joined([each.children for each in found])
        expected = 0.0
        for depth in self.sample(boxes, _SURVEYED):
            yield Branching(boxes, depth.suspects, decided=0)
            expected += depth.stands_for
        _require_within(expected, most_boxes)
        wanted = int(expected * len(self.tape.instructions) / _PIECE_WORK)
        yield from self._subtrees(_dealt(boxes, max(wanted, _FIRST_WAVE)))

    def _subtrees(self, pieces: list[Boxes]) -> Iterator[Branching]:
        """Decide pieces in waves. The boxes that one hands back become the next pieces."""
        wave = _FIRST_WAVE
        while pieces:
            parts = [(piece,) for piece in pieces[:wave]]
            yield from (found := shared_out(System.descended, (self,), parts, current_executor()))
            handed_back = [piece for each in found for piece in _dealt(each.children, _FIRST_WAVE)]
            pieces, wave = handed_back + pieces[wave:], min(2 * wave, _LARGEST_WAVE)

    def descended(self, boxes: Boxes) -> Branching:
        """Decide the subtrees below some boxes, the deepest boxes first, in this thread."""
        most_boxes = _PIECE_OVERRUN * _PIECE_WORK / len(self.tape.instructions)
        suspects, decided = boxes.centers[:0], 0
        while len(boxes.centers) and not len(suspects) and decided < most_boxes:
            children, suspects, count = self.branched(chosen(boxes, slice(-self._batch, None)))
            boxes = joined([chosen(boxes, slice(-self._batch)), children])
            decided += count
        return Branching(boxes, suspects, decided)

    def sample(self, boxes: Boxes, most: int) -> Iterator[Depth]:
        """The proof below some boxes, where at each depth so many at most stand for all.

        The counts add up to an unbiased estimate of the proof's boxes (Knuth).
        """
        random, weight = np.random.default_rng(0), 1.0
        while count := len(boxes.centers):
            boxes = chosen(boxes, np.sort(random.permutation(count)[:most]))
            children, suspects, _ = self.branched(boxes)
            yield Depth(boxes, weight * count, suspects)
            boxes, weight = children, weight * count / len(boxes.centers)

    def likely_boxes(self) -> float:
        """About how many boxes the proof takes; infinitely many if a sample of it fails."""
        count = 0.0
        for depth in self.sample(self.roots, _SURVEYED):
            if len(depth.suspects):
                return np.inf
            count += depth.stands_for
        return count

    def branched(self, boxes: Boxes) -> Branching:
        """Decide each of some boxes, in this thread."""
        outcomes = np.empty(len(boxes.centers), np.intp)
        with borrowed(self.tape.layout, partial(Workspace.of, self.tape)) as workspace:
            decide(self.tape, boxes, self._scales, workspace, outcomes)
        if self.hole is not None:
            outcomes[(np.abs(boxes.centers) + boxes.half_widths).max(axis=1) <= self.hole] = EMPTY
        halved = np.flatnonzero((outcomes >= 0) & (outcomes < len(self._scales)))
        shares = boxes.half_widths[halved, outcomes[halved]] * self._scales[outcomes[halved]]
        outcomes[halved[shares <= 2.0**-_MOST_HALVINGS]] = SOLVED
        suspects = boxes.centers[outcomes == SOLVED]
        return Branching(_children(boxes, outcomes), suspects, len(outcomes))


def _require_within(count: float, most_boxes: float) -> None:
    if count > most_boxes:
        raise LimitError(f"the proof takes more than {most_boxes:.0e} boxes")


def _dealt(boxes: Boxes, most_pieces: int) -> list[Boxes]:
    """The boxes dealt out like cards, so that each is in one piece and no piece is empty."""
    numbers = np.arange(len(boxes.centers))
    return [chosen(boxes, numbers[first::most_pieces]) for first in numbers[:most_pieces]]


def chosen(boxes: Boxes, index: Indices | slice) -> Boxes:
    """Some of the boxes."""
    return Boxes(*(each[index] for each in boxes))


def joined(parts: Sequence[Boxes]) -> Boxes:
    """The boxes of all parts."""
    return Boxes(*map(np.concatenate, zip(*parts, strict=True)))


def _children(boxes: Boxes, outcomes: Indices) -> Boxes:
    """Two for each box whose outcome is an axis or a kink."""
    parents = np.flatnonzero(outcomes >= 0).repeat(2)
    children, size = chosen(boxes, parents), boxes.centers.shape[1]
    choices, signs = outcomes[parents], np.tile([-1, 1], len(parents) // 2)
    halved, sided = np.flatnonzero(choices < size), np.flatnonzero(choices >= size)
    axes = halved, choices[halved]
    children.half_widths[axes] /= 2
    children.centers[axes] += signs[halved] * children.half_widths[axes]
    children.sides[sided, choices[sided] - size] = signs[sided]
    return children
