"""The proof of any condition on polynomials and gauges, by branch and bound. This imports numba.

Theorem. A condition holds if no point both lies in its region and breaks its inequality. Those
points solve one of a few systems of inequalities, and Taylor models show box by box that these
have no solution. Around the equilibrium, where the inequality may tend to an equality, it is
divided by the squared distance, and the model's slopes stand for the model. That fills the hole
which the boxes leave there.

Trusts. What every proof trusts, and `pwageom.rigorous.taylor`, with numba. docs/polynomials.md has
the argument.
"""

from .proof import check_polynomials, open_systems
