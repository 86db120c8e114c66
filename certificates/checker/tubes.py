"""The proof that each claimed cell of a tree reaches a core. Importing this imports numba.

Lemma. If every step of a cell's tube is bounded and stays clear of the walls and the unsafe cells,
and its last section has landed, then every solution from the cell reaches the core on such a path.
"""

from concurrent.futures import Executor

import numpy as np

from certificates.bounds.replay import ALOFT, ASTRAY, LANDED, UNBOUNDED, replay_tree, setting_of
from certificates.cell_tree import CellTree
from certificates.verdict import Verdict
from pwageom import Cell, Field, PWAFunction

_FAILURES = {
    UNBOUNDED: ("tube", "a step of the cell's tube has no proved bound"),
    ASTRAY: ("no exit", "the cell's tube may leave the domain or meet an unsafe cell"),
    ALOFT: ("landing", "the cell's tube ends neither in the core nor in cells of lower rank"),
}


def check_tubes(
    field: Field,
    core: PWAFunction,
    unsafe: tuple[Cell, ...],
    tree: CellTree,
    executor: Executor | None,
) -> Verdict:
    """Replay every tube. The set {core >= 0} must have passed the checker."""
    leaves = tree.claimed
    outcomes = replay_tree(setting_of(field, core, unsafe, tree), tree, leaves, executor)
    for failed in np.flatnonzero(outcomes != LANDED):
        condition, detail = _FAILURES[outcomes[failed]]
        return Verdict(condition, int(leaves[failed]), None, detail)
    return Verdict()
