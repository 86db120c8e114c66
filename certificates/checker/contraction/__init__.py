"""The proof that a loop converges or stays near its equilibrium, by quadratic Lyapunov functions.

The ranges of the parameters are cut into boxes, which are the patches. A unit is one nonlinear term
of the plant or of the law, and its anchor is its argument at the equilibrium.

Theorem. Fix the parameters within a patch, and let e be the offset of the states and held values
from an equilibrium. Let V = |R e|^2, where R may change along the sampling period. Where V <= 1,
let each unit lie in a sector, so that the motion is a linear differential inclusion. If the
S-procedure shows V to fall wherever it is above a level below one, then V <= 1 is invariant, and V
ends up at that level or below.

Without signals, V tends to zero. Where V <= c, each unit's error is at most sqrt(c) times its
bound. So the same inequalities show that V ends up below c times the level, and so on without end.

| File | Holds |
| --- | --- |
| `parts` | The plant and the law as circuits, and what solutions must keep clear of |
| `secants` | A circuit's change, as a linear function plus one bounded error for each unit |
| `equilibria` | That each value of the parameters has an equilibrium, and where |
| `inequalities` | The matrix inequalities that make V fall |
| `proof` | The theorem on one patch, and that a stated ellipsoid lies in its set |

Trusts. What every proof trusts. docs/loop-proofs.md has the argument.
"""

from .equilibria import Equilibria, equilibria_of
from .inequalities import Inclusion, inclusion_of, release_of, segments_of
from .parts import Clearance, Parts, loop_of, parts_of
from .proof import (
    Ellipsoids,
    Patch,
    Settled,
    entry_levels,
    prove_invariant,
    prove_patch,
    secants_of,
    settled_in,
)
from .secants import Secants, total_size
