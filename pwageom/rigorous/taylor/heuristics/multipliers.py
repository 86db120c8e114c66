"""The multipliers of the inequalities, whose sum should be negative all over a box.

The first inequality has the multiplier one. That of another rises while the sum peaks where that
inequality fails, by the step that would move the peak onto its edge.
"""

from pwageom.kernels.lanes import Lanes, if_positive, larger, largest, load, repeated, store
from pwageom.kernels.subroutines import subroutine, unsigned
from pwageom.rigorous.taylor.arithmetic import TaylorModel, add_to
from pwageom.rigorous.taylor.bounds import times
from pwageom.rigorous.taylor.heuristics.peak import Peak, move, spread_out
from pwageom.rigorous.taylor.inequalities import Inequalities
from pwageom.rigorous.taylor.monomials import Monomials
from pwageom.rigorous.taylor.rounding import UNDERFLOW

_PASSES, _OVERSHOOT = 6, 1.5
"""Steps fall short, since the pivots grow with the multipliers. Longer ones settle this soon."""

_ERROR_SHARE = 0.7
"""An inequality brings this share of its errors into the sum. The rest cancels, or is leaned on."""


@subroutine
def choose_multipliers(system: Inequalities, peak: Peak, basis: Monomials) -> None:
    """Fill in the multipliers. The peak is left near that of their sum."""
    spread_out(peak, basis)
    binding = 0
    for j in range(len(system.numbers)):
        store(system.multipliers[j], repeated(0.0 if j else 1.0))
        if j == 0 or largest(_may_fail(system, j)) > 0:
            system.binding[binding], binding = j, binding + 1
    for _ in range(_PASSES if binding > 1 else 0):
        for a in range(basis.starts[3]):
            store(peak.quadratic[unsigned(a)], repeated(0.0))
        for j in system.binding[:binding]:
            model = system.models[system.numbers[j]]
            factor = load(system.multipliers[j]) * load(system.signs[j])
            for a in range(basis.starts[min(model.extent.degree, 2) + 1]):
                add_to(peak.quadratic[unsigned(a)], factor * load(model.terms[unsigned(a)]))
        move(peak, basis)
        for j in system.binding[1:binding]:
            _step(system, j, peak, basis)


@subroutine
def _may_fail(system: Inequalities, j: int) -> Lanes:
    """It is positive where an inequality may fail on a part of the box."""
    model, sign = system.models[system.numbers[j]], load(system.signs[j])
    return abs(sign) * load(model.variation) - sign * load(model.terms[0])


@subroutine
def _step(system: Inequalities, j: int, peak: Peak, basis: Monomials) -> None:
    model, sign = system.models[system.numbers[j]], load(system.signs[j])
    variables = basis.dimension + 1 if model.extent.degree else 1
    errors = load(model.uncertainty)
    if model.extent.degree > 2:
        errors += load(model.sizes[3])
    height = sign * _height_at(peak, model, basis) + _ERROR_SHARE * errors
    response = repeated(UNDERFLOW)
    for i in range(1, variables):
        response += 0.5 * load(model.terms[i]) * load(model.terms[i]) / load(peak.pivots[i])
    old = load(system.multipliers[j])
    new = larger(old - _OVERSHOOT * height / response, repeated(0.0))
    new = if_positive(_may_fail(system, j), new, repeated(0.0))
    store(system.multipliers[j], new)
    shift = 0.5 * (new - old) * sign
    for i in range(1, variables):
        add_to(peak.mean[i], shift * load(model.terms[i]) / load(peak.pivots[i]))


@subroutine
def _height_at(peak: Peak, model: TaylorModel, basis: Monomials) -> Lanes:
    """The mean of a model's quadratic part over the cloud."""
    height = load(model.terms[0])
    for i in range(1, basis.dimension + 1 if model.extent.degree else 0):
        slope = load(model.terms[i])
        if model.extent.degree > 1:
            for j in range(1, i + 1):
                slope += load(model.terms[times(i, j, basis)]) * load(peak.mean[j])
            height += load(model.terms[times(i, i, basis)]) * load(peak.variance[i])
        height += slope * load(peak.mean[i])
    return height
