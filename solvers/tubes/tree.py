"""A tree of cells while it grows."""

from dataclasses import replace

import numpy as np

from certificates import CellTree
from certificates.functions.cell_tree import LEAF, UNCLAIMED, Nodes
from certificates.functions.location import locate
from pwageom.arrays import Floats, Indices, Mask, joined_runs
from pwageom.limits import MAX_HALVINGS, MAX_TREE_DEPTH
from solvers.tubes.cuts import Cuts
from solvers.tubes.walls import MAX_TRIMS

_FIRST_ROOM = 1024

_LAST_DEPTH = MAX_TREE_DEPTH - MAX_TRIMS - 2
"""A leaf this deep is left alone, since one attempt's cuts might pass the limit."""


class GrowingTree:
    """The nodes of a `CellTree`, and for each open leaf a guess at how much basin it holds.

    Attributes
    ----------
    volumes, basin_shares
        About each leaf's volume, and the share of it that lies in the basin.
    times, longest_times
        About how long its solutions take to reach what is proved: on average, and at most.
    first_lengths
        The step that its tube should begin with.
    slice_depths, hardest_slices
        How often its parameters are halved, and the slice that last stopped it or its parent.
    halvings
        The parameter that each of those depths halves. It is chosen when first needed.
    """

    def __init__(self, start: CellTree, first_length_index: int) -> None:
        self._start, nodes = start, start.nodes()
        self.count = len(nodes.children)
        self.cuts, self.children = nodes.cuts, nodes.children
        self.parents, self.ranks = nodes.parents, nodes.ranks
        self.counts, self._steps = np.array(start.counts), [start.steps]
        self._starts = np.cumsum(self.counts) - self.counts
        self.depths = np.zeros(self.count, dtype=np.intp)
        for depth, level in enumerate(start.levels):
            self.depths[level] = depth
        # Leaves of an earlier search count as large until they are sampled.
        self.volumes = np.full(self.count, np.ptp(start.box, axis=0).prod())
        self.basin_shares = np.ones(self.count)
        self.times, self.longest_times = np.zeros(self.count), np.zeros(self.count)
        self.first_lengths = np.full(self.count, first_length_index)
        self.slice_depths, self.hardest_slices = np.zeros((2, self.count), dtype=np.intp)
        self.halvings = start.halvings
        is_open = (self.children == LEAF) & (self.ranks == UNCLAIMED)
        self.is_open = is_open & (self.depths < _LAST_DEPTH)
        self.claimed_volume, self.step_count = 0.0, len(start.steps)
        self.next_rank = int(start.ranks[start.claimed].max(initial=-1)) + 1

    @property
    def nodes(self) -> Nodes:
        """Views for compiled code."""
        box, used = np.array(self._start.box, order="C"), slice(self.count)
        return Nodes(
            box,
            self.cuts[used],
            self.children[used],
            self.parents[used],
            self.ranks[used],
            np.array(self.halvings, np.intp),
        )

    @property
    def open_leaves(self) -> Indices:
        """The leaves that are not claimed, and may still be split."""
        return np.flatnonzero(self.is_open[: self.count])

    def basin_volumes(self, leaves: Indices) -> Floats:
        """About how much of the basin each of these leaves would add."""
        return self.volumes[leaves] * self.basin_shares[leaves]

    def open_leaves_at(self, points: Floats) -> Indices:
        """The open leaves that hold any of the points (N, n)."""
        nodes = self.nodes
        leaves = locate(nodes.box, nodes.cuts, nodes.children, self.is_open, points)
        return np.unique(leaves[leaves >= 0])

    def close(self, leaves: Indices) -> None:
        """Never try these leaves again."""
        self.is_open[leaves] = False

    def claim(self, leaves: Indices, counts: Indices, steps: np.ndarray) -> None:
        """Give leaves the next rank, with their tubes."""
        self.ranks[leaves], self.counts[leaves] = self.next_rank, counts
        self._starts[leaves] = self.step_count + np.cumsum(counts) - counts
        self._steps.append(steps)
        self.step_count += len(steps)
        self.close(leaves)
        self.next_rank += 1
        self.claimed_volume += self.volumes[leaves].sum()
        while len(leaves):
            parents = np.unique(self.parents[leaves[leaves > 0]])
            firsts = self.children[parents]
            is_whole = np.maximum(self.ranks[firsts], self.ranks[firsts + 1]) != UNCLAIMED
            leaves = parents[is_whole & (self.cuts[parents, -2] == self.cuts[parents, -1])]
            self.ranks[leaves] = self.next_rank - 1

    def reopened(self) -> list[Indices]:
        """Give up every claim. Returns the leaves that had one, in groups of rising rank."""
        used = slice(self.count)
        leaves = np.flatnonzero((self.children[used] == LEAF) & (self.ranks[used] != UNCLAIMED))
        leaves = leaves[np.argsort(self.ranks[leaves], kind="stable")]
        groups = np.split(leaves, np.flatnonzero(np.diff(self.ranks[leaves])) + 1)
        self.ranks[:] = UNCLAIMED
        self.counts[:] = 0
        self.is_open[leaves] = True
        self.claimed_volume, self.step_count = 0.0, 0
        self._steps = [self._steps[0][:0]]
        return groups if len(leaves) else []

    def split(self, leaves: Indices, cuts: Cuts) -> Indices:
        """Give each of these leaves two children. Returns the first of each."""
        new = np.arange(self.count, self.count + 2 * len(leaves))
        self._make_room(self.count + len(new))
        self.count += len(new)
        self.cuts[leaves], self.children[leaves] = cuts.rows, new[::2]
        self.children[new], self.ranks[new], self.parents[new] = LEAF, UNCLAIMED, leaves.repeat(2)
        inherited = self.times, self.longest_times, self.first_lengths
        for array in (*inherited, self.slice_depths, self.hardest_slices):
            array[new] = array[leaves].repeat(2)
        self.depths[new] = self.depths[leaves].repeat(2) + 1
        self.close(leaves)
        self.is_open[new] = self.depths[new] < _LAST_DEPTH
        self.volumes[new] = (self.volumes[leaves, None] * cuts.volumes).ravel()
        self.basin_shares[new] = (self.basin_shares[leaves, None] * cuts.basin_shares).ravel()
        return new[::2]

    def can_halve_slices(self, leaves: Indices) -> Mask:
        """Whether each leaf's parameters can be sliced more finely."""
        return self.slice_depths[leaves] < MAX_HALVINGS

    def halve_slices(self, leaves: Indices, blame: Floats) -> None:
        """Give these leaves twice as many tubes. Each has the blame of each extended state."""
        is_deepest = self.slice_depths[leaves] == len(self.halvings)
        if is_deepest.any():
            shares = blame[is_deepest] / blame[is_deepest].sum(axis=1, keepdims=True)
            self.halvings += (int(shares.sum(axis=0).argmax()),)
        self.slice_depths[leaves] += 1
        self.hardest_slices[leaves] = (
            2 * self.hardest_slices[leaves] + self.hardest_slices[leaves] % 2
        )

    def finished(self) -> CellTree:
        """The tree so far, without the branches that hold no claimed cell."""
        children = self.children[: self.count]
        is_claimed = (children == LEAF) & (self.ranks[: self.count] != UNCLAIMED)
        is_used, above = np.zeros(self.count, dtype=bool), np.flatnonzero(is_claimed)
        while len(above):
            above = self.parents[above[above > 0]]
            above = np.unique(above[~is_used[above]])
            is_used[above] = True
        kept = np.append(0, 1 + np.flatnonzero(is_used[self.parents[1 : self.count]]))
        self._steps, counts = [np.concatenate(self._steps)], self.counts[kept]
        return replace(
            self._start,
            cuts=np.where(is_used[kept, None], self.cuts[kept], 0.0),
            children=np.where(is_used[kept], np.searchsorted(kept, children[kept]), LEAF),
            ranks=np.where(is_claimed[kept], self.ranks[kept], UNCLAIMED),
            counts=counts,
            halvings=self.halvings,
            steps=joined_runs(self._steps[0], self._starts[kept], counts),
        )

    def _make_room(self, count: int) -> None:
        if count <= len(self.children):
            return
        room = max(2 * count, _FIRST_ROOM)
        for name, array in list(vars(self).items()):
            if isinstance(array, np.ndarray):
                larger = np.zeros((room, *array.shape[1:]), array.dtype)
                larger[: len(array)] = array
                setattr(self, name, larger)
