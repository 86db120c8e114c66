"""The proof that there is an exact equilibrium within rounding of a certificate's.

Theorem. An equilibrium of a flow is a point at which zero is one of the modes that meet there, or
lies between two of them. That of a map is a point that one of them leaves where it is. One exists
at a point where fractions show this, and in a box that passes Krawczyk's test.

Trusts. What every proof trusts, and nothing more.
"""

from .existence import MAX_SHIFT, ProvedEquilibrium, opposed, prove_equilibrium
