"""The proof that the gauge g of a polytope falls.

Theorem. The polytope {g <= 1} lies in the domain's interior, and g falls there at the gauge's
rates.

Trusts. What every proof trusts, and `farkas` if the gauge's apex is zero, or else
`branch_and_bound`. docs/polytopes.md has the argument.
"""

from .proof import prove_polytope
