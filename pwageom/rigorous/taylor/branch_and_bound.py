"""Branch and bound: the proof that a system of inequalities has no solution in some boxes.

A box that is not shown to be empty is halved, or is taken once for each side of a kink. Either way
its two children hold all its points. So there is no solution once no box is left.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.deadlines import require_time
from pwageom.errors import LimitError
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.taylor.decision import EMPTY, SOLVED, Boxes, Workspace, decide
from pwageom.rigorous.taylor.rounding import LARGEST_COORDINATE, UNDERFLOW
from pwageom.rigorous.taylor.tape import Tape
from pwageom.sharing import borrowed, cores, shared_out

_ROOT_BITS, _OFFSET_BITS, _MOST_HALVINGS = 8, 3, 40
"""A first box's half-width is about 2^8 steps of a grid at most, and its centre is within 2^3
half-widths of zero. After 40 halvings of an axis its corners still fit a float's 53 bits."""

_TASK_WORK = 8e5
"""A task takes boxes for about this many instructions, which is a hundredth of a second."""

_TASKS_PER_CORE = 4
"""A round has this many tasks for each core, so that the cores finish at about the same time."""

_FIRST_SURVEY, _SURVEYED = 2e5, 128
"""After this many boxes, and at each fourfold count, a sample of so many runs ahead. It finds a
point with no room far sooner than the whole proof does, and so it does a count past the limit."""


class Branching(NamedTuple):
    """The children of some boxes; and the centres of those on which the proof gives up."""

    children: Boxes
    suspects: Floats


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

    def suspect(self, most_boxes: float) -> Floats | None:
        """None if there is no solution. Else a solution, or a point at which the proof gives up.

        Raises `LimitError` if the proof would take more than so many boxes.
        """
        stack, count, next_survey = [self.roots], 0, min(_FIRST_SURVEY, most_boxes)
        while stack:
            require_time()
            if count >= next_survey:
                next_survey, expected = min(4 * next_survey, most_boxes), float(count)
                for depth in self.sample(joined(stack), _SURVEYED):
                    if len(depth.suspects):
                        return depth.suspects[0]
                    expected += depth.stands_for
                if expected > most_boxes:
                    raise LimitError(f"the proof takes more than {most_boxes:.0e} boxes")
            tasks = [(stack.pop(),) for _ in range(min(len(stack), _TASKS_PER_CORE * cores()))]
            count += sum(len(boxes.centers) for (boxes,) in tasks)
            found = shared_out(self.branched, (), tasks[::-1], None)
            for each in found:
                if len(each.suspects):
                    return each.suspects[0]
            stack += self._in_tasks(joined([each.children for each in found]))
        return None

    def sample(self, boxes: Boxes, most: int) -> Iterator[Depth]:
        """The proof below some boxes, where at each depth so many at most stand for all.

        The counts add up to an unbiased estimate of the proof's boxes (Knuth).
        """
        random, weight = np.random.default_rng(0), 1.0
        while count := len(boxes.centers):
            boxes = chosen(boxes, np.sort(random.permutation(count)[:most]))
            children, suspects = self.branched(boxes)
            yield Depth(boxes, weight * count, suspects)
            boxes, weight = children, weight * count / len(boxes.centers)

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
        return Branching(_children(boxes, outcomes), boxes.centers[outcomes == SOLVED])

    def _in_tasks(self, boxes: Boxes) -> list[Boxes]:
        tasks = int(np.ceil(len(boxes.centers) * len(self.tape.instructions) / _TASK_WORK))
        ends = np.unique(np.linspace(0, len(boxes.centers), tasks + 1).round().astype(int))
        return [chosen(boxes, slice(*each)) for each in itertools.pairwise(ends)]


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
