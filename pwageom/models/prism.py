"""The domain of an extended state: a cell of the states, times a box of further ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwageom import limits
from pwageom.arrays import Floats
from pwageom.geometry import Cell


@dataclass(frozen=True, eq=False)
class Prism:
    """The `base` times the box with the corners `ranges` (2, k).

    It lists no vertices, since those would double with each further state.
    """

    base: Cell
    ranges: Floats

    @classmethod
    def of(cls, domain: "Cell | Prism") -> "Prism":
        """A cell as a prism with no further states."""
        return domain if isinstance(domain, Prism) else cls(domain, np.zeros((2, 0)))

    @property
    def dimension(self) -> int:
        """The number of all states."""
        return self.base.dimension + self.ranges.shape[1]

    @property
    def bounds(self) -> Floats:
        """The lower and the upper corner of the box around it."""
        return np.hstack([self.base.bounds, self.ranges])

    @cached_property
    def constraints(self) -> Floats:
        """The rows (E, e) for which it is E x + e >= 0."""
        axes, (lower, upper) = np.eye(self.dimension)[self.base.dimension :], self.ranges
        sides = np.column_stack([np.vstack([axes, -axes]), np.append(-lower, upper)]) + 0.0
        return np.vstack([padded(self.base.constraints, self.dimension), sides])

    @cached_property
    def cell(self) -> Cell:
        """The same set, with its vertices."""
        if not self.ranges.shape[1]:
            return self.base
        if np.array_equal(self.base.constraints, Cell.box(*self.base.bounds).constraints):
            return Cell.box(*self.bounds)
        return Cell.from_halfspaces(self.constraints[:, :-1], self.constraints[:, -1])

    def sample(self, count: int, seed: int) -> Floats:
        """Uniform points. Stored tubes rest on those of a small prism's cell, so they are kept."""
        if self.dimension <= limits.MAX_LOOP_STATES:
            return self.cell.sample(count, seed)
        random = np.random.default_rng(seed)
        further = random.uniform(self.ranges[0], self.ranges[1], (count, self.ranges.shape[1]))
        return np.hstack([self.base.sample(count, random), further])

    def corners(self, count: int) -> Floats:
        """So many vertices, taken at random."""
        random, vertices = np.random.default_rng(0), self.base.vertices
        of_base = vertices[random.integers(len(vertices), size=count)]
        at_top = random.random((count, self.ranges.shape[1])) < 0.5
        return np.hstack([of_base, np.where(at_top, self.ranges[1], self.ranges[0])])


def padded(rows: Floats, dimension: int) -> Floats:
    """Rows (E, e) in x, as rows in an extended state of this dimension."""
    return np.insert(rows, [-1] * (dimension + 1 - rows.shape[1]), 0.0, axis=1)
