"""The proof that a loop converges, for each value of its parameters and under its hold.

Theorem. Fix the parameters, and take coordinates z in which a patch's ellipsoid is the unit ball.
Let any two solutions in it approach each other at a `margin`: by that rate for a flow, and by that
share in a map's step or a hold's period. Let the motion of its centre, the `push`, be less. Then
the ball is invariant, at the sampling instants if there are any. By Banach's theorem it holds one
equilibrium, within push / margin of the centre, and that attracts the whole ball.

Slopes are bounded on the ball enlarged by its `swell`. Between samples they keep solutions strictly
inside that, so none can be the first to leave it, and the bounds hold throughout.

Trusts. What every proof trusts. docs/loop-proofs.md has the argument.
"""

from .proof import Bounds, Patches, bounds_on, prove_contraction, spans_of
