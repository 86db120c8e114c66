"""The check of conditions on polynomials, which proves none twice."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certificates.checker.equilibrium import MAX_SHIFT
from certificates.checker.polynomials.forms import Scaled, implies
from certificates.checker.polynomials.systems import Coordinates
from certificates.conditions import Condition, Exits
from certificates.functions.polynomial import PolynomialFunction
from certificates.verdict import Unproved
from pwageom import Cell, Field, limits
from pwageom.arrays import Floats
from pwageom.models import Pieces
from pwageom.rigorous.taylor.branch_and_bound import System


class _Fact(NamedTuple):
    """A condition that has been proved."""

    field: Field
    equilibrium: bytes | None
    condition: Condition


_PROVED: deque[_Fact] = deque(maxlen=64)
"""The latest facts. A barrier, its Lyapunov function and their region share one proof by them."""


def check_polynomials(
    field: Field, equilibrium: Floats | None, conditions: Sequence[Condition]
) -> None:
    """Prove conditions on polynomials and gauges with one centre, or raise `Unproved`."""
    coordinates = _coordinates(field, equilibrium, conditions)
    setting = field, None if equilibrium is None else equilibrium.tobytes()
    known = [fact.condition for fact in _PROVED.copy() if fact[:2] == setting]
    for condition in _open_conditions(conditions, known, field.domain):
        for system in coordinates.systems(condition):
            most_boxes = limits.MAX_PROOF_STEPS / len(system.tape.instructions)
            if (point := system.suspect(most_boxes)) is not None:
                witness = coordinates.center + coordinates.axes.mid @ point[: field.dimension]
                raise Unproved(condition.name, "it may not hold here", witness=witness)
        _PROVED.append(_Fact(*setting, condition))


def open_systems(
    field: Field, equilibrium: Floats | None, conditions: Sequence[Condition]
) -> list[System]:
    """The systems that a first check works through. A search can estimate their cost."""
    coordinates = _coordinates(field, equilibrium, conditions)
    unproved = _open_conditions(conditions, [], field.domain)
    return [system for each in unproved for system in coordinates.systems(each)]


def _open_conditions(
    conditions: Sequence[Condition], known: list[Condition], domain: Cell
) -> list[Condition]:
    """Conditions from which, with those that are `known`, all of these follow."""
    found: list[Condition] = []
    # Only a condition that spares the equilibrium is apt to give others, so those come first.
    for condition in sorted(conditions, key=lambda each: not each.except_equilibrium):
        if not any(implies(each, condition, domain) for each in known + found):
            found.append(condition)
    # They also take the longest, so a false claim is refused sooner if they are proved last.
    return found[::-1]


def _coordinates(
    field: Field, equilibrium: Floats | None, conditions: Sequence[Condition]
) -> Coordinates:
    mentioned = [function for each in conditions for function in each.functions]
    functions = [each for each in mentioned if isinstance(each, Scaled)]
    polynomials = [each for each in functions if isinstance(each, PolynomialFunction)]
    if not functions:
        raise Unproved(conditions[0].name, "it speaks of no function, and does not hold")
    center = functions[0].center
    if (
        len(functions) < len(mentioned)
        or not all(np.array_equal(each.center, center) for each in functions)
        or not all(np.array_equal(each.frame, polynomials[0].frame) for each in polynomials)
    ):
        raise Unproved("form", "the functions must have one centre, and polynomials one frame")
    if not all(np.array_equal(p.domain.constraints, field.domain.constraints) for p in polynomials):
        raise Unproved("form", "the polynomial has another domain than the field")
    if equilibrium is not None and not np.array_equal(equilibrium, center):
        raise Unproved("equilibrium", "the polynomial has another centre", witness=equilibrium)
    if equilibrium is not None and not field.domain.contains(equilibrium):
        raise Unproved("equilibrium", "it lies outside the domain", witness=equilibrium)
    for condition in conditions:
        _require_modes(field, condition)
    coordinates = Coordinates(field, [*polynomials, *functions], equilibrium is not None)
    for function in polynomials:
        _require_wide_set(function, coordinates)
    return coordinates


def _require_modes(field: Field, condition: Condition) -> None:
    """Refuse pieces whose modes leave out some of the motion that a condition speaks of."""
    model = field.model
    if isinstance(model, Pieces) and condition.needs_model:
        if model.outside:
            raise Unproved(condition.name, "a piece touches the domain from outside: leave it out")
        if model.partial and Exits() in condition.region.atoms:
            raise Unproved(condition.name, "the exits of partial pieces are proved only of a gauge")


def _require_wide_set(function: PolynomialFunction, coordinates: Coordinates) -> None:
    """A function's zeros must be far from its centre, compared with the exact equilibrium."""
    shift = ((coordinates.origin - function.center) @ function.frame.T).magnitude.max()
    powers = (shift / MAX_SHIFT) ** function.exponents.sum(axis=1)
    change = abs(function.scale) * np.abs(function.coefficients) @ powers
    if function.offset and not change < abs(function.offset):
        problem = "the centre is too far from it for so small a set"
        raise Unproved("equilibrium", problem, witness=function.center)
