"""What a Taylor model allows for rounding. `affine.rounding` has the lemma.

Every number that an operation computes is a sum of products of its operands' entries. The sizes of
those products add up to the product of the operands' sizes at most. So each operation adds
`ROUNDOFF` times that product to its remainder, which also covers the rounding of the remainder.
"""

ROUNDOFF = 2.0**-38
"""32,768 u. A term passes one rounding for each entry that a size adds up, in each of two operands,
and one for each term that is added to its model after it. `MAX_POLYNOMIAL_TERMS`,
`MAX_PROOF_UNITS` and `MAX_PROOF_SUMMANDS` keep that count below this."""

UNDERFLOW = 2.0**-400
"""Every sum starts with this remainder. An underflow loses less than 2^-1074, and one operation
multiplies that by no more than a polynomial's coefficient and its powers, which are limited."""

LARGEST_COEFFICIENT, LARGEST_COORDINATE = 2.0**200, 2.0**24
"""A coefficient times a binomial and `MAX_POLYNOMIAL_DEGREE` coordinates stays below 2^620."""
