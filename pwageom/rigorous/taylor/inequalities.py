"""Inequalities g_j >= 0 on a batch of boxes, as Taylor models.

Lemma. They have no solution in a box on which some sum of the g_j, with multipliers that are not
negative, is negative. That is the S-procedure. Leaving an inequality out keeps every solution.
"""

from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats2D, Indices1D
from pwageom.kernels.lanes import Lanes, if_positive, largest, load, repeated, store
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.taylor.arithmetic import (
    NO_SYMBOL,
    ORDER,
    TaylorModel,
    add_multiple,
    clear,
    extend,
    finish,
    radius_of,
    size_of,
)
from pwageom.rigorous.taylor.monomials import Monomials
from pwageom.rigorous.taylor.rounding import UNDERFLOW


class Inequalities(Bundle):
    """Each g_j is signs[j] times the function of the model that has the number numbers[j]."""

    models: tuple[TaylorModel, ...]
    numbers: Indices1D
    signs: Floats2D
    multipliers: Floats2D
    binding: Indices1D
    """Memory for a list of the inequalities that are worth a multiplier."""


@subroutine
def one_fails(system: Inequalities) -> Lanes:
    """It is one where a single inequality is seen to fail on the whole box, and else zero."""
    found = repeated(0.0)
    for j, number in enumerate(system.numbers):
        model, sign = system.models[number], load(system.signs[j])
        gap = -1.0 * sign * load(model.terms[0]) - abs(sign) * radius_of(model)
        found = if_positive(gap, repeated(1.0), found)
    return found


@subroutine
def drop_unbounded(model: TaylorModel, basis: Monomials) -> None:
    """Make a model zero where it gives no bound, so that its inequality says nothing there.

    That happens where a box reaches out of the domain, to where the equations are undefined.
    """
    room = repeated(1 / UNDERFLOW) - size_of(model)
    if largest(if_positive(room, repeated(0.0), repeated(1.0))) > 0:
        _keep_where(room, model.terms)
        _keep_where(room, model.errors)
        store(model.remainder, if_positive(room, load(model.remainder), repeated(0.0)))
        finish(model, NO_SYMBOL, basis)


@subroutine
def _keep_where(test: Lanes, rows: Floats) -> None:
    for a in range(len(rows)):
        store(rows[a], if_positive(test, load(rows[a]), repeated(0.0)))


@subroutine
def fill_sum(system: Inequalities, total: TaylorModel, basis: Monomials) -> None:
    """The model of the sum, with all its terms and symbols written out."""
    clear(total)
    extend(total, ORDER, len(total.errors), basis)
    for j, number in enumerate(system.numbers):
        multiplier = if_positive(
            load(system.multipliers[j]), load(system.multipliers[j]), repeated(0.0)
        )
        if largest(multiplier) > 0:
            add_multiple(total, multiplier * load(system.signs[j]), system.models[number], basis)
    finish(total, NO_SYMBOL, basis)
