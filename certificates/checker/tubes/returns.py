"""The proof that solutions keep coming back to a region, and so stay within its tubes for ever.

Lemma. Let cells cover a region, and let each have a tube of one step or more that lands in the
region, or in cells of lower rank. Then every solution from the region is back in it after some
time. That is at least the shortest of finitely many steps, so the returns never pile up.
"""

from dataclasses import replace

import numpy as np

from certificates.checker.tubes.coverage import is_covered
from certificates.checker.tubes.landing_set import LandingSet
from certificates.checker.tubes.problem import ReachProblem
from certificates.checker.tubes.proof import check_tubes
from certificates.checker.tubes.replay import Tubes
from certificates.functions.cell_tree import CellTree
from certificates.verdict import Verdict
from pwageom import Cell, Field


def check_returns(field: Field, problem: ReachProblem, tree: CellTree, region: Cell) -> Verdict:
    """Prove the lemma, for a problem whose core is the region."""
    if problem.delayed:
        return Verdict(
            "form", detail="a region says nothing of the values that a delay keeps acting"
        )
    tubes = Tubes.stated(tree, tree.claimed)
    for leaf in tubes.leaves[tubes.counts == 0]:
        return Verdict("return", int(leaf), None, "the cell's tube takes no step")
    # The region cannot vouch for itself, so cells must cover it with no help from a core.
    nowhere = LandingSet.of_polytope(field, -np.eye(1, field.dimension + 1, field.dimension))
    if not is_covered(field, replace(problem, core=nowhere), tree, region):
        return Verdict("coverage", detail="the cells may leave some of the trap out")
    return check_tubes(problem, tree, tree.claimed)
