"""Cells as the leaves of a tree of cuts, each with the steps of its tube."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from certificates.functions.stored_types import stored_as
from pwageom import Field, InputError, LimitError, limits
from pwageom.arrays import Floats, Indices, finite_array, joined_runs
from pwageom.immutable import rebuilt, unchangeable
from pwageom.kernels.bundles import Bundle, Floats2D, Indices1D

LEAF = -1
"""In place of a node's first child."""

UNCLAIMED = 2**31 - 1
"""The rank of a leaf of which nothing is claimed, and of a node with children."""


class Nodes(Bundle):
    """A tree as compiled code reads it. `CellTree` says what the fields mean."""

    box: Floats2D
    cuts: Floats2D
    children: Indices1D
    parents: Indices1D
    ranks: Indices1D
    """The highest rank below each node; `UNCLAIMED` if a gap lies there."""
    halvings: Indices1D


@stored_as("cell-tree")
@dataclass(frozen=True, eq=False, repr=False)
class CellTree:
    """A box, cut in two again and again. Node 0 is the whole box.

    For a `LoopField` it lies in the extended state, and only x is cut.

    Attributes
    ----------
    box
        Its lower and upper corner, of shape (2, n).
    cuts
        For each node, a row (a, low, high) with low <= high. Its first child is the part where
        a @ x <= low, and its second that where a @ x >= high.
    children
        Each node's first child, which the second follows; -1 for a leaf.
    ranks
        For each leaf, its turn in the proof: a tube may end in cells of lower rank. The largest
        32-bit integer marks the nodes of which nothing is claimed.
    counts, steps
        How many steps each node's tube takes, and those steps in the order of the nodes. For a
        flow, step k lasts `longest_step` / 2^(k / 2). Under a hold it lasts the period over
        2^(k // 2).
    metric, scale
        Hints that keep the tubes' bounds tight: a Lyapunov matrix, and units of the states.
    halvings
        The coordinates of parameters, in the order in which their ranges are halved into slices.
        A cell has a tube for each slice of some depth, with the step 255 between them.
    layer_count
        A hint too: the number of ellipsoids in which a tube keeps its errors.
    """

    box: Floats
    cuts: Floats
    children: Indices
    ranks: Indices
    counts: Indices
    steps: NDArray[np.uint8]
    longest_step: float
    metric: Floats
    scale: Floats
    halvings: tuple[int, ...] = ()
    layer_count: int = 1

    def __post_init__(self) -> None:
        size, count = finite_array(self.box, (2, None), "box").shape[1], len(self.children)
        if count > limits.MAX_TREE_NODES:
            raise LimitError(f"the tree has more than the limit of {limits.MAX_TREE_NODES} nodes")
        shapes = {
            "box": (2, size),
            "cuts": (count, size + 2),
            "metric": (size, size),
            "scale": (size,),
        }
        for name, shape in shapes.items():
            array = finite_array(getattr(self, name), shape, name)
            object.__setattr__(self, name, unchangeable(array))
        for name in ("children", "ranks", "counts"):
            numbers = np.asarray(getattr(self, name))
            if numbers.dtype.kind != "i" or numbers.shape != (count,) or count == 0:
                raise InputError(f"{name} must hold one integer for each node")
            object.__setattr__(self, name, unchangeable(numbers.astype(np.intp)))
        if (
            np.size(self.steps) > limits.MAX_BASIN_STEPS
            or self.counts.max() > limits.MAX_TUBE_STEPS
        ):
            raise LimitError(
                f"the tubes are past the limit of {limits.MAX_TUBE_STEPS} steps each, or of "
                f"{limits.MAX_BASIN_STEPS} in all"
            )
        object.__setattr__(self, "steps", unchangeable(np.asarray(self.steps)))
        longest_step = float(finite_array(self.longest_step, (), "a step"))
        object.__setattr__(self, "longest_step", longest_step)
        is_listed = type(self.halvings) is tuple and all(type(k) is int for k in self.halvings)
        if not is_listed or len(self.halvings) > limits.MAX_HALVINGS:
            raise InputError(
                f"halvings must be a tuple of at most {limits.MAX_HALVINGS} whole numbers"
            )
        if (
            type(self.layer_count) is not int
            or not 1 <= self.layer_count <= limits.MAX_ERROR_LAYERS
        ):
            raise InputError(
                f"layer_count must be a whole number from 1 to {limits.MAX_ERROR_LAYERS}"
            )
        self._require_consistent()

    def _require_consistent(self) -> None:
        inner = np.flatnonzero(self.children != LEAF)
        firsts = self.children[inner]
        if (
            (firsts <= inner).any()
            or not np.array_equal(np.sort(firsts), np.arange(1, len(self.children), 2))
            or len(self.children) % 2 == 0
        ):
            raise InputError("the nodes are no tree: each but the first needs one earlier parent")
        if ((self.ranks < 0) | (self.ranks > UNCLAIMED)).any() or (
            self.ranks[inner] != UNCLAIMED
        ).any():
            raise InputError("a rank is negative, too large, or given to a node with children")
        if self.steps.dtype != np.uint8 or not (
            0 <= self.counts.min() <= self.counts.max() <= self.steps.size
            and self.steps.shape == (self.counts.sum(),)
        ):
            raise InputError("the steps must be bytes, as many as the counts add up to")
        if (self.box[0] >= self.box[1]).any() or (self.cuts[:, -2] > self.cuts[:, -1]).any():
            raise InputError("the box is empty, or the two sides of a cut overlap")
        if not (
            min(self.longest_step, self.scale.min()) > 2.0**-100 and self.scale.max() < 2.0**100
        ):
            raise InputError("the longest step and the scale must be positive, and not extreme")
        if np.abs(self.box).max() > 2.0**100:
            raise InputError("the box is too large")
        if len(self.levels) > limits.MAX_TREE_DEPTH:
            raise LimitError(f"the tree is deeper than the limit of {limits.MAX_TREE_DEPTH}")

    def require_fit(self, field: Field) -> None:
        """Refuse a tree whose cells could not stand for states of this field."""
        ranges, size = field.further_ranges, field.dimension
        if self.box.shape[1] != size + ranges.shape[1]:
            raise InputError("the tree and the core differ in dimension")
        if not field.angles.fit_in_a_turn(np.ptp(self.box[:, :size], axis=0)):
            raise InputError("the tree takes up more than one turn of an angle")
        known = field.parameter_count
        if not np.array_equal(self.box[:, size : size + known], ranges[:, :known]):
            raise InputError("the tree's box must span just the ranges of the parameters")
        if self.cuts[:, size:-2].any() or not set(self.halvings) <= {*range(size, size + known)}:
            raise InputError("the tree must cut the states alone, and halve the parameters alone")
        # The law does not read the held values, so any will do for all at a sampling instant.
        if (self.box[:, size:].clip(*ranges) != self.box[:, size:]).any():
            raise InputError("the tree's box must lie within the room of the held values")

    @classmethod
    def bare(cls, box: Floats, longest_step: float, metric: Floats, scale: Floats) -> "CellTree":
        """The tree whose only node is the box."""
        node = np.zeros((1, len(scale) + 2)), np.array([LEAF]), np.array([UNCLAIMED]), np.array([0])
        return cls(box, *node, np.zeros(0, dtype=np.uint8), longest_step, metric, scale)

    @property
    def claimed(self) -> Indices:
        """The leaves that are claimed."""
        return np.flatnonzero(self.ranks != UNCLAIMED)

    @cached_property
    def levels(self) -> list[Indices]:
        """The nodes at each depth, up to just past `limits.MAX_TREE_DEPTH`."""
        levels = [np.zeros(1, dtype=np.intp)]
        while len(levels[-1]) and len(levels) <= limits.MAX_TREE_DEPTH + 1:
            firsts = self.children[levels[-1]]
            firsts = firsts[firsts != LEAF]
            levels.append(np.concatenate([firsts, firsts + 1]))
        return levels[:-1]

    def claimed_box(self) -> Floats:
        """Corners (2, n) of the box, narrowed by the cuts across an axis that bound every cell."""
        parents = self.nodes().parents
        lower, upper = box = np.array(self.box)
        for row in self.constraints(self._above_all_cells(parents), parents):
            if len(axes := np.flatnonzero(row[:-1])) == 1:
                axis, side = axes[0], lower if row[axes[0]] > 0 else upper
                side[axis] = np.clip(-row[-1] / row[axis], lower[axis], upper[axis])
        return box

    def _above_all_cells(self, parents: Indices) -> int:
        """The deepest node that holds every claimed leaf."""
        cell_counts = (self.ranks != UNCLAIMED).astype(np.intp)
        for level in reversed(self.levels[1:]):
            np.add.at(cell_counts, parents[level], cell_counts[level])
        # A child comes after its parent.
        return int(np.flatnonzero(cell_counts == cell_counts[0]).max())

    @property
    def digest(self) -> int:
        """A number that changes with any cell, so that no tree can be fitted to points it seeds."""
        arrays = self.box, self.cuts, self.children, self.ranks
        return int.from_bytes(hashlib.sha256(b"".join(each.tobytes() for each in arrays)).digest())

    def nodes(self) -> Nodes:
        """Fresh arrays for compiled code."""
        children, ranks = np.array(self.children), np.array(self.ranks)
        parents = np.full(len(children), -1)
        for level in reversed(self.levels):
            inner = level[children[level] != LEAF]
            firsts, has_gap = children[inner], self.cuts[inner, -2] < self.cuts[inner, -1]
            parents[firsts] = parents[firsts + 1] = inner
            highest = np.maximum(ranks[firsts], ranks[firsts + 1])
            ranks[inner] = np.where(has_gap, UNCLAIMED, highest)
        return Nodes(
            np.array(self.box, order="C"),
            np.array(self.cuts, order="C"),
            children,
            parents,
            ranks,
            np.array(self.halvings, np.intp),
        )

    def steps_of(self, leaves: Indices) -> tuple[Indices, NDArray[np.uint8]]:
        """Where each of these leaves' steps begin, with their end last; and those steps."""
        counts = self.counts[leaves]
        ends = np.append(0, np.cumsum(counts))
        return ends, joined_runs(self.steps, self._starts[leaves], counts)

    @cached_property
    def _starts(self) -> Indices:
        return np.cumsum(self.counts) - self.counts

    def holds(self, points: Floats) -> NDArray[np.bool_]:
        """Whether each of the points (N, n) lies in a claimed cell, in floats."""
        return self.claimed_at(points) >= 0

    def claimed_at(self, points: Floats) -> Indices:
        """The claimed leaf that holds each of the points (N, n), in floats; -1 if there is none.

        The points may leave out last coordinates that no cut reads.
        """
        if not len(self.claimed):
            return np.full(len(points), -1)
        from certificates.functions.location import locate  # Imports numba, which is slow.

        return locate(self.box, self.cuts, self.children, self.ranks != UNCLAIMED, points)

    def constraints(self, leaf: int, parents: Indices) -> Floats:
        """The rows (E, e) of the cuts above a leaf, with E x + e >= 0 on it."""
        rows = []
        while leaf > 0:
            *normal, low, high = self.cuts[parents[leaf]]
            is_first = leaf == self.children[parents[leaf]]
            rows.append([*np.negative(normal), low] if is_first else [*normal, -high])
            leaf = parents[leaf]
        return np.array(rows).reshape(-1, self.box.shape[1] + 1)

    __reduce__ = rebuilt

    def __repr__(self) -> str:
        return f"<CellTree: {len(self.claimed)} cells, {len(self.steps)} steps>"
