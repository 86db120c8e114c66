"""The proof from hints that a gauge falls along a flow, in any number of states.

Theorem. The field is affine, or is enclosed by affine forms, on each part of each cone. So g falls
at its rates if each of finitely many forms is positive on its part. By Farkas' lemma a form is so
if it is a non-negative mix of the part's rows. The hints name n rows for each.

Trusts. What every proof trusts, and nothing more.
"""

from .cones import WHOLE, Cones, velocities
from .contraction import decay_forms, prove_contraction, prove_in_cones
