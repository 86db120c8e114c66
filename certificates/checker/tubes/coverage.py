"""Whether a tree's cells and the core cover a required set.

Lemma. A box around the domain is the union of the tree's leaves, its gaps, and the slabs outside
its own box. Let each of those that is not claimed either lie beyond a facet of the required set, or
meet that set only inside the core. Then the cells and the core hold the set's interior. They are
finitely many closed sets, so they hold the set.
"""

import numpy as np

from certificates.checker.tubes.problem import ReachProblem
from certificates.checker.tubes.replay import LANDED, Tubes, outcomes_of
from certificates.functions.cell_tree import LEAF, UNCLAIMED, CellTree, Nodes
from pwageom import Cell, Field
from pwageom.arrays import Floats, Indices, Mask
from pwageom.models.evaluation.compiled import outer_box
from pwageom.models.prism import padded


def facet_cuts(cell: Cell, tree: CellTree) -> Floats:
    """Rows (a, low, high) for a tree, whose first sides make up a cell of the states x."""
    rows = padded(cell.constraints, tree.box.shape[1])
    return np.column_stack([-rows[:, :-1], rows[:, -1], rows[:, -1]])


def chain_nodes(count: int) -> Indices:
    """The root, and the first side of each of so many cuts, where each cuts that of the last."""
    return np.append(0, np.arange(1, 2 * count, 2))


def is_covered(field: Field, problem: ReachProblem, tree: CellTree, required: Cell) -> bool:
    """Whether the lemma holds. The tubes of the claimed cells are taken as proved."""
    box = np.array(outer_box(field))
    lower, upper = required.bounds
    margin = (field.angles.unrolled.bounds[0] - box[0]) / 2
    if not ((box[0] + margin < lower) & (upper < box[1] - margin)).all():
        return False
    own_box, further = np.hsplit(tree.box, [field.dimension])
    facets, own_faces = facet_cuts(required, tree), facet_cuts(Cell.box(*own_box), tree)
    box = np.hstack([box, further])
    has_gap = tree.cuts[:, -2] < tree.cuts[:, -1]
    is_open = np.where(tree.children == LEAF, tree.ranks == UNCLAIMED, has_gap)
    nodes, places = _below(np.vstack([facets, own_faces]), box, tree)
    slabs = 2 * np.arange(len(facets), len(facets) + len(own_faces)) + 2
    doubtful = np.append(slabs, places[is_open & ~beyond(facets, tree)])
    in_place = Tubes.of(doubtful, np.zeros_like(doubtful), np.zeros(0, np.uint8))
    return bool((outcomes_of(problem, nodes, in_place) == LANDED).all())


def beyond(facets: Floats, tree: CellTree) -> Mask:
    """Which nodes lie on the second side of one of these very cuts."""
    found = np.zeros(len(tree.children), dtype=bool)
    is_facet = np.zeros(len(tree.children), dtype=bool)
    for facet in facets:
        is_facet |= (tree.cuts == facet).all(axis=1)
    for level in tree.levels:
        inner = level[tree.children[level] != LEAF]
        found[tree.children[inner]] = found[inner]
        found[tree.children[inner] + 1] = found[inner] | is_facet[inner]
    return found


def _below(cuts: Floats, box: Floats, tree: CellTree) -> tuple[Nodes, Indices]:
    """A box that is cut down to the first sides of these cuts, and then as a tree is.

    Nothing in it is claimed. Returns it, and the place in it of each of the tree's nodes.
    """
    added, count = 2 * len(cuts), 2 * len(cuts) + len(tree.children)
    chain = chain_nodes(len(cuts))
    places = np.append(chain[-1], added + np.arange(1, len(tree.children)))
    all_cuts, children = np.zeros((count, cuts.shape[1])), np.full(count, LEAF)
    all_cuts[chain[:-1]], children[chain[:-1]] = cuts, chain[1:]
    all_cuts[places] = tree.cuts
    children[places] = np.where(tree.children == LEAF, LEAF, added + tree.children)
    parents, inner = np.full(count, -1), np.flatnonzero(children != LEAF)
    parents[children[inner]] = parents[children[inner] + 1] = inner
    return Nodes(
        box, all_cuts, children, parents, np.full(count, UNCLAIMED), np.zeros(0, np.intp)
    ), places
