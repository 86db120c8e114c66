"""The proof that a gauge falls, for any model, by cutting cones into parts. This imports numba.

Theorem. Let g <= apex be a small copy of the polytope. Outside it, let the inequalities of `cones`
hold for the model itself. Inside it, f(x) - f(x*) is g times a value of the slope model on the
polytope's surface; let them hold for that model there. Then g falls at its rates on the whole
polytope, with no hole around x*.

Trusts. What every proof trusts, and `pwageom.rigorous.affine`, with numba.
"""

from .contraction import inner_failures, outer_failures, prove_contraction
from .inequalities import PROVED
