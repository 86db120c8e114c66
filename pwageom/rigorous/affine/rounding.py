"""What every bound of the affine enclosures and the tubes allows for rounding.

Lemma (Higham, Accuracy and Stability of Numerical Algorithms, chapter 3). Let an expression of sums
and products be evaluated in floats, and let each of its terms pass k roundings at most. Its error
is then at most k u / (1 - k u) times its size, for u = 2^-53. The size of an expression is the same
expression with every term in absolute value. That holds in any order of summation, with or without
fused multiply-add.

So a bound adds `ROUNDOFF` times the size of what it has computed, which the code calls `terms`. A
bound that is a sum of positive terms is its own size, and is multiplied by 1 + `ROUNDOFF`.
"""

ROUNDOFF = 2.0**-46
"""128 u. A term passes 16 roundings in a scalar product, so this covers four such products in a
row, with as much again for the operations between them and for the rounding of the bound itself."""

UNDERFLOW = 2.0**-400
"""Every size counts as this much at least. The lemma fails where a product underflows, but that
loses less than 2^-1074, which is far below `ROUNDOFF` times even the square of this number."""

OVERFLOW = 1 / UNDERFLOW
"""A size past this gives no bound. Below it, no product of two sizes overflows."""
