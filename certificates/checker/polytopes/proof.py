"""The choice between the two proofs that a polytope's gauge falls."""

from certificates.checker.equilibrium import MAX_SHIFT, prove_equilibrium
from certificates.checker.gauges import Contraction, disturbance_of, exact_corners
from certificates.checker.polytopes import farkas
from certificates.functions.gauge import Gauge
from certificates.verdict import Unproved
from pwageom import Cell, Field


def prove_polytope(field: Field, gauge: Gauge) -> Contraction:
    """Prove that {g <= 1} is in the domain's interior and that g falls, or raise `Unproved`."""
    center = prove_equilibrium(field, gauge.center)
    if not (((center.box - gauge.center) @ gauge.normals.T).magnitude <= MAX_SHIFT).all():
        problem = "the centre is too far from it for so small a polytope"
        raise Unproved("equilibrium", problem, witness=gauge.center)
    if gauge.apex > 0:
        from certificates.checker.polytopes import branch_and_bound  # Imports numba, which is slow.

        branch_and_bound.prove_contraction(field, center, gauge)
    elif field.time.is_discrete:
        raise Unproved("contraction", "these hints are for a flow, but the model is a map")
    else:
        farkas.prove_contraction(field, center, gauge)

    def least_on(cell: Cell) -> float:
        return float(((exact_corners(cell) - center.box) @ gauge.normals.T).lower.min(axis=0).max())

    return Contraction(gauge.rates, disturbance_of(field) @ gauge.normals.T, least_on, center.box)
