"""The checker: it proves conditions from a model and a function, and solves nothing.

Every decision rests on an outward-rounded interval or on fractions. What those leave open fails.

Each proof has a folder, which opens with its theorem. Every proof also trusts `equilibrium`;
`pwageom.rigorous`, `geometry` and `models`; `certificates.extensions`; and the files that lie
directly in this folder, in `certificates`, and in `pwageom`, `pwageom.dynamics` and
`pwageom.files`. What is named `heuristics` only guesses, and what it guesses is checked.
"""

import math
from collections.abc import Sequence

import numpy as np

from certificates.checker.gauges import AnyGauge, Prover, not_following
from certificates.checker.meshes import check_nodal
from certificates.checker.polytopes import prove_polytope
from certificates.conditions import Condition, Exits, Within
from certificates.functions.gauge import Gauge
from certificates.functions.polynomial import PolynomialFunction
from certificates.verdict import Unproved, Verdict
from pwageom import Field, InputError, PWAFunction
from pwageom.arrays import Floats, finite_array


def check(field: Field, equilibrium: Floats | None, conditions: Sequence[Condition]) -> Verdict:
    """Prove conditions on a field, or say which one is not proved and where."""
    if field.hold:
        return Verdict("form", detail="conditions say nothing of sampling")
    if field.loop and equilibrium is not None:
        return Verdict("form", detail="parameters or signals leave no single equilibrium")
    functions = [function for condition in conditions for function in condition.functions]
    if not functions:
        return Verdict("form", detail="the certificate states no condition on a function")
    if equilibrium is None and any(each.needs_equilibrium for each in conditions):
        return Verdict("equilibrium", detail="a condition needs one, but the certificate has none")
    try:
        for condition in conditions:
            _require_form(condition, field)
        if equilibrium is not None:
            equilibrium = finite_array(equilibrium, (field.dimension,), "the equilibrium")
        with np.errstate(all="ignore"):
            _prove(field, equilibrium, conditions, functions)
    except Unproved as failure:
        return failure.verdict
    except InputError as error:
        return Verdict("form", detail=str(error))
    except (OverflowError, np.linalg.LinAlgError) as error:
        return Verdict("form", detail=f"its numbers are degenerate: {error}")
    return Verdict()


def _prove(
    field: Field,
    equilibrium: Floats | None,
    conditions: Sequence[Condition],
    functions: Sequence[PWAFunction],
) -> None:
    """Functions on a mesh have their own proof. Branch and bound takes all others.

    It is spared the conditions that follow from the fall of a gauge, which mostly are all.
    """
    if field.loop and not all(isinstance(each, PolynomialFunction) for each in functions):
        raise Unproved("form", "only a polynomial takes parameters and signals")
    if not all(isinstance(each, AnyGauge | PolynomialFunction) for each in functions):
        check_nodal(field, equilibrium, conditions)
        return
    if gauges := [each for each in functions if isinstance(each, AnyGauge)]:
        conditions = not_following(field, equilibrium, conditions, gauges, _prover_of(gauges[0]))
        equilibrium = gauges[0].center
    if conditions:
        from certificates.checker.polynomials import (
            check_polynomials,  # Imports numba, which is slow.
        )

        check_polynomials(field, equilibrium, conditions)


def _prover_of(gauge: AnyGauge) -> Prover:
    if isinstance(gauge, Gauge):
        return prove_polytope
    from certificates.checker.ellipsoids import prove_ellipsoid  # Imports numba, which is slow.

    return prove_ellipsoid


def _require_form(condition: Condition, field: Field) -> None:
    expression, atoms = condition.expression, condition.region.atoms
    if not all(map(math.isfinite, [expression.constant, *(t.factor for t in expression.terms)])):
        raise Unproved(condition.name, "it has a number that is NaN or infinite")
    if any(isinstance(each, Within) and each.cell.dimension != field.dimension for each in atoms):
        raise Unproved(condition.name, "its cell and the field differ in dimension")
    if problem := condition.wrong_time(field):
        raise Unproved(condition.name, problem)
    # The motions that find the exits leave out sliding, so they do not bound every rate there.
    if Exits() in atoms and condition.has_rate:
        raise Unproved(condition.name, "a condition on the exits can speak of values only")
