"""The proof that cells reach a core, by reach tubes. Importing this imports numba.

Theorem. Let every step of each claimed cell's tube be bounded and stay clear of the walls and the
unsafe cells. Let its last reachable set lie in the core, or in cells of lower rank. Then every
solution from a claimed cell reaches the core, and meets no wall or unsafe cell on its way. That
holds for every disturbance and value of the parameters. Under a hold, a solution starts and reaches
the core at sampling instants.

Trusts. The proof of the core; what every proof trusts; and `pwageom.rigorous.affine` and `taylor`,
with numba. With an executor, its workers too. docs/tubes.md has the argument, and `flowpipe` has
one step.
"""

from .coverage import beyond, chain_nodes, facet_cuts, is_covered
from .flowpipe import advance, phase_after, release, stays_clear, take_over
from .initial_set import CellMemory, first_reach_set
from .landing import may_count, misses_blocked_boxes
from .landing_set import LandingSet
from .polynomial_set import derivative_at, fill_monomials
from .problem import (
    ConstrainedSystem,
    ReachProblem,
    Workspace,
    Workspaces,
    borrowed_workspaces,
    reach_problem,
)
from .proof import check_tubes
from .replay import has_landed, replay_kernel
from .returns import check_returns
from .slices import ALL_VALUES, NEXT_SLICE
from .step import ReachSet
