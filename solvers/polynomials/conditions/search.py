"""The rounds of the search: fit, hunt, and prove, with ever more leeway and ever higher degrees."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from certificates import Certificate, Condition, PolynomialFunction, Verdict
from certificates.checker.polynomials import open_systems
from certificates.functions.scaled import ScaledFunction
from certificates.verdict import Unproved
from pwageom import Field, NotCertifiedError
from pwageom.arrays import Floats
from pwageom.rigorous.taylor.monomials import monomial_count
from solvers.growth import Claim
from solvers.polynomials.conditions.fit import Fit
from solvers.polynomials.conditions.unknown import Unknown, placeholder_in
from solvers.polynomials.cost import Cost, estimated_cost
from solvers.running.schedule import Round

_DEGREES, _MOST_TERMS = (2, 4, 6, 8, 12), 1000
"""These degrees are tried in turn, up to so many terms. With more, one fit takes many seconds."""

_LEEWAYS = 2.0 ** np.arange(8)
"""The leeway rises through these values while the points cannot be met. At one, h may change by a
factor of e while a solution crosses half of the domain. A low one leaves a proof most room."""

_FITS = 30
"""Each start gets so many fits. Most searches that succeed take under half as many."""

_HUNTING_SHARE, _MOST_HUNTS = 0.3, 8
"""Before a proof, further hunts may take this share of its work, up to so many of them."""

_ESTIMATE_WORK = 3e8
"""The operations that the estimate of a proof takes."""


def polynomial_steps(
    claim: Claim, field: Field, equilibrium: Floats | None
) -> Iterator[Round | Certificate]:
    """The rounds of a search, and then its checked certificate.

    Raises `NotCertifiedError` if there is none, with the condition that the last polynomial fails.
    """
    stated = partial(claim, field, equilibrium=equilibrium)
    try:
        unknown, conditions = _unknown_of(stated, field, equilibrium)
    except AttributeError as error:
        # A type may read its function's mesh, which until release 3 it always had.
        raise NotCertifiedError(f"the type cannot take a polynomial: {error}") from None
    fit, may_turn = Fit(unknown, conditions, field), not _known(unknown, conditions)
    for degree in _DEGREES:
        if monomial_count(field.dimension, degree) > _MOST_TERMS:
            break
        # If the fit is not convex, either start may end in a local minimum that the other avoids.
        for is_tight in (True, False) if fit.has_own_level else (False,):
            fit.restart(degree)
            if is_tight:
                yield Round("fit", fit.fitting_work, is_iteration=False)
                fit.tighten()
            if (found := (yield from _from_start(fit, stated, may_turn))) is not None:
                yield found
                return
    raise NotCertifiedError(f"at degree {fit.unknown.degree}, {fit.worst_failure(_LEEWAYS[-1])}")


def _unknown_of(
    stated: Claim, field: Field, equilibrium: Floats | None
) -> tuple[Unknown, list[Condition]]:
    """A quadratic with the coordinates of any known function, and the conditions on it."""
    center = field.domain.centroid if equilibrium is None else equilibrium
    first = placeholder_in(field.domain, center, np.diag(2 / field.extent))
    frame, unknown = first.frame, Unknown(first, _DEGREES[0])
    for known in _known(unknown, stated(first).all_conditions()):
        center = known.center
        frame = known.frame if isinstance(known, PolynomialFunction) else frame
    unknown = Unknown(placeholder_in(field.domain, center, frame), _DEGREES[0])
    conditions = stated(unknown.placeholder).all_conditions()
    # What is proved down to the equilibrium must vanish there to second order.
    terms = [
        term for each in conditions if each.except_equilibrium for term in each.expression.terms
    ]
    own = [term for term in terms if unknown.is_own(term.function)]
    has_constant = all(term.is_rate for term in own)
    return replace(unknown, has_constant=has_constant, has_slope=not own), conditions


def _known(unknown: Unknown, conditions: list[Condition]) -> list[ScaledFunction]:
    functions = (function for each in conditions for function in each.functions)
    return [f for f in functions if isinstance(f, ScaledFunction) and not unknown.is_own(f)]


def _from_start(
    fit: Fit, stated: Claim, may_turn: bool
) -> Generator[Round, None, Certificate | None]:
    """A checked certificate; None once no leeway lets the fit meet its points."""
    leeways = list(_LEEWAYS if fit.has_own_level else _LEEWAYS[:1])
    suspects = np.zeros((0, fit.unknown.basis.dimension))
    for _ in range(_FITS):
        yield Round("fit", fit.fitting_work)
        if not fit.improve(leeways[0]):
            del leeways[0]
            if not leeways:
                break
            continue
        if (yield from _finds_fault(fit, leeways[0], suspects, hunts=1)):
            continue
        yield Round("estimate", _ESTIMATE_WORK, is_iteration=False)
        function = _turned(fit.function, fit.unknown) if may_turn else fit.function
        certificate = stated(function)
        cost = _cost_of(certificate)
        if not math.isfinite(cost.boxes):
            suspects = _states_at(cost.suspects, function)
            continue
        hunts = min(int(_HUNTING_SHARE * cost.work / fit.hunting_work), _MOST_HUNTS)
        suspects = _states_at(cost.hard_points, function)
        if (yield from _finds_fault(fit, leeways[0], suspects, hunts)):
            continue
        yield Round("proof", cost.work, is_iteration=False)
        if verdict := certificate.check():
            return certificate
        suspects = _witness_of(verdict)[None]
    return None


def _finds_fault(
    fit: Fit, leeway: float, suspects: Floats, hunts: int
) -> Generator[Round, None, bool]:
    for _ in range(hunts):
        yield Round("hunt", fit.hunting_work, is_iteration=False)
        if fit.hunt(leeway, suspects):
            return True
    return False


def _states_at(points: Floats, function: PolynomialFunction) -> Floats:
    return function.center + np.linalg.solve(function.frame, points.T).T


def _turned(function: PolynomialFunction, unknown: Unknown) -> PolynomialFunction:
    """Nearly the same polynomial, on the principal axes of its quadratic part.

    Boxes along those axes suit a slanted set. In eight states they save a factor of hundreds.
    """
    basis, coefficients = unknown.basis, function.coefficients_in(unknown.basis)
    hessian = [basis.derivatives(each)[:, 0] for each in basis.derivatives(coefficients)]
    axes = np.linalg.eigh(hessian)[1]
    terms = basis.substituted(coefficients, axes)[basis.numbers_of(function.exponents)]
    return replace(function, coefficients=terms, frame=axes.T @ function.frame)


def _cost_of(certificate: Certificate) -> Cost:
    conditions = certificate.all_conditions()
    try:
        return estimated_cost(open_systems(certificate.field, certificate.equilibrium, conditions))
    except Unproved as failure:
        raise NotCertifiedError(str(failure)) from None


def _witness_of(verdict: Verdict) -> Floats:
    """The point at which a check has failed. Without one, no further fit would help."""
    if verdict.witness is None:
        raise NotCertifiedError(str(verdict))
    return verdict.witness
