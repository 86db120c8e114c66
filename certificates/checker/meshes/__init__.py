"""The proof of conditions on functions that are given by their values on a mesh.

Theorem. If the simplices tile the domain, the functions are continuous and affine on each. Along
any solution, an expression in their values and rates is then almost always within its bounds on one
of the `Motions`. So a condition holds if no motion in its region violates it.

Trusts. What every proof trusts, and nothing more. docs/meshes.md has the argument.
"""

from .exact_mesh import ExactMesh
from .flow import Cover, Flow
from .inequalities import corner_bounds, violations
from .modes import has_jumps, mode_circuit, modes_at
from .proof import check_nodal
from .velocities import Motions
