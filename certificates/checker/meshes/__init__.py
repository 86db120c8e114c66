"""The proof of conditions on functions that are given by their values on a mesh.

Theorem. If the simplices tile the domain, the functions are continuous and affine on each. Along
any solution, an expression in their values and rates is then almost always within its bounds on one
of the `Motions`. So a condition holds if no motion in its region violates it.

Trusts. What every proof trusts, and nothing more. docs/proofs.md has the argument.
"""

from certificates.checker.meshes.exact_mesh import ExactMesh
from certificates.checker.meshes.flow import Flow
from certificates.checker.meshes.inequalities import corner_bounds, violations
from certificates.checker.meshes.modes import has_jumps, mode_circuit, modes_at
from certificates.checker.meshes.proof import check_nodal
from certificates.checker.meshes.velocities import Motions

__all__ = [
    "ExactMesh",
    "Flow",
    "Motions",
    "check_nodal",
    "corner_bounds",
    "has_jumps",
    "mode_circuit",
    "modes_at",
    "violations",
]
