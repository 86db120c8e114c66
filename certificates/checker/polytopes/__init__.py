"""The proof of conditions on the gauge g of a polytope.

Theorem. If g falls at least at the gauge's rates, then its change along a solution is at most a
convex function of g. An expression that falls with that change is then at least a concave function
of g, so the two ends of g's range decide its sign.

Trusts. What every proof trusts, and one proof that g falls: `farkas` if the gauge's apex is zero,
and else `branch_and_bound`. docs/polytopes.md has the argument.
"""

from .proof import check_gauge
