"""The proof of the contracting cores that release 3 stored. No search uses it.

Theorem. Fix the parameters, and take coordinates z in which a patch's ellipsoid is the unit ball.
Let any two solutions in it approach each other at a `margin`: by that rate for a flow, and by that
share in a map's step or a hold's period. Let the motion of its centre, the `push`, be less. Then
the ball is invariant, at the sampling instants if there are any. By Banach's theorem it holds one
equilibrium, within push / margin of the centre, and that attracts the whole ball.

Slopes are bounded on the ball enlarged by its `swell`. Between samples they keep solutions strictly
inside that, so none can be the first to leave it, and the bounds hold throughout.
"""

from .proof import Patches, prove_contraction
