"""Taylor models on boxes, and the branch and bound that rests on them.

They prove that a system of inequalities g_j(z) >= 0 has no solution in a box. Each g_j is built
from polynomials and the operations of a circuit.

| File | Holds |
| --- | --- |
| `monomials` | The order of the coefficients, and how monomials multiply |
| `arithmetic` | Taylor models, their sums and their products |
| `expansion` | The Taylor models of a polynomial and its derivatives |
| `cubics`, `composition` | Those of a smooth function, a kink or a jump |
| `tape`, `circuits`, `evaluation` | A list of those operations, and its run on a batch of boxes |
| `inequalities`, `bounds` | A sum of inequalities, and its upper bound |
| `decision`, `branch_and_bound` | What becomes of one box, and of all |
| `heuristics` | Guesses that make the bounds tight. Any guess gives a true bound |

All but `monomials` import numba.
"""
