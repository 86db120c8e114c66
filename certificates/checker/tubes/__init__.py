"""The proof that cells reach a core, by reach tubes. Importing this imports numba.

Theorem. Let every step of each claimed cell's tube be bounded and stay clear of the walls and the
unsafe cells. Let its last reachable set lie in the core, or in cells of lower rank. Then every
solution from a claimed cell reaches the core, and meets no wall or unsafe cell on its way.

Trusts. The proof of the core; what every proof trusts; and `pwageom.rigorous.affine`, with numba.
With an executor, its workers too. docs/tubes.md has the argument.
"""

from .flowpipe import advance, stays_clear, zone_of
from .inclusion import matrix_norm
from .initial_set import fill_cell, first_reach_set
from .landing import first_row_outside
from .problem import REACH_SET, ConstrainedSystem, ReachProblem, Workspace, reach_problem
from .proof import check_tubes, has_landed
