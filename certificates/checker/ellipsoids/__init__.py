"""The proof that the gauge g of an ellipsoid falls. Importing this imports numba.

Theorem. Take coordinates z in which g = |z|. Let parts cover the shell apex <= |z| <= 1, and let
the matrix of `s_procedure` be negative definite on each. Let the same hold of the slope model on
the sphere |z| = 1. Then g falls at its rate on the whole ellipsoid, with no hole around x*.

Trusts. What every proof trusts, and `pwageom.rigorous.affine`, with numba. docs/ellipsoids.md has
the argument.
"""

from .enclosures import enclosure_kernel, nonlinear_units
from .parts import Parts
from .proof import inner_shell, outer_shell, prove_ellipsoid
from .s_procedure import Inequalities, inequalities
from .shell import FieldBounds, RoundCoordinates, Shell
