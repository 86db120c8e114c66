"""Rigorous bounds on the field. The checker proves with them, and the solvers search with them.

- At the equilibrium: `rest_point` proves that there is one.
- Where the field jumps: `owners` says which continuous `branch` of it acts at a point.
- On a mesh: `ExactMesh` reads it exactly, `Flow` gives the `Motions` of solutions on it,
  `corner_bounds` bounds an expression along those, and `violations` finds where a condition fails.
- On a polytope: `velocities` bounds the field in the `Cones` over its facets.
"""

from certificates.bounds.branches import branch, has_jumps, jump_rows, owners
from certificates.bounds.cones import WHOLE, Cones, velocities
from certificates.bounds.hinted import decay_forms, prove_in_cones
from certificates.bounds.inequalities import corner_bounds, violations
from certificates.bounds.mesh import ExactMesh
from certificates.bounds.motions import Motions
from certificates.bounds.regions import Flow
from certificates.bounds.rest import RestPoint, rest_point

__all__ = [
    "WHOLE",
    "Cones",
    "ExactMesh",
    "Flow",
    "Motions",
    "RestPoint",
    "branch",
    "corner_bounds",
    "decay_forms",
    "has_jumps",
    "jump_rows",
    "owners",
    "prove_in_cones",
    "rest_point",
    "velocities",
    "violations",
]
