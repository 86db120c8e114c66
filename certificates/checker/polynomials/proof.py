"""The check of conditions on polynomials, which proves none twice."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certificates.checker.equilibrium import MAX_SHIFT
from certificates.checker.polynomials.forms import implies
from certificates.checker.polynomials.systems import Coordinates
from certificates.conditions import Condition
from certificates.functions.polynomial import PolynomialFunction
from certificates.verdict import Unproved
from pwageom import Field, limits
from pwageom.arrays import Floats
from pwageom.models import Circuit
from pwageom.rigorous.taylor.branch_and_bound import System


class _Fact(NamedTuple):
    """A condition that has been proved."""

    field: Field
    has_equilibrium: bool
    condition: Condition


_PROVED: deque[_Fact] = deque(maxlen=64)
"""The latest facts. A barrier, its Lyapunov function and their region share one proof by them."""


def check_polynomials(
    field: Field, equilibrium: Floats | None, conditions: Sequence[Condition]
) -> None:
    """Prove conditions on polynomials that share their coordinates, or raise `Unproved`."""
    coordinates = _coordinates(field, equilibrium, conditions)
    setting = field, equilibrium is not None
    known = [fact.condition for fact in _PROVED.copy() if fact[:2] == setting]
    for condition in _open_conditions(conditions, known):
        for system in coordinates.systems(condition):
            most_boxes = limits.MAX_PROOF_STEPS / len(system.tape.instructions)
            if (point := system.suspect(most_boxes)) is not None:
                witness = coordinates.center + coordinates.axes.mid @ point
                raise Unproved(condition.name, "it may not hold here", witness=witness)
        _PROVED.append(_Fact(*setting, condition))


def open_systems(
    field: Field, equilibrium: Floats | None, conditions: Sequence[Condition]
) -> list[System]:
    """The systems that a first check works through. A search can estimate their cost."""
    coordinates = _coordinates(field, equilibrium, conditions)
    unproved = _open_conditions(conditions, known=[])
    return [system for each in unproved for system in coordinates.systems(each)]


def _open_conditions(conditions: Sequence[Condition], known: list[Condition]) -> list[Condition]:
    """Conditions from which, with those that are `known`, all of these follow."""
    found: list[Condition] = []
    # Only a condition that spares the equilibrium is apt to give others, so those come first.
    for condition in sorted(conditions, key=lambda each: not each.except_equilibrium):
        if not any(implies(each, condition) for each in known + found):
            found.append(condition)
    # They also take the longest, so a false claim is refused sooner if they are proved last.
    return found[::-1]


def _coordinates(
    field: Field, equilibrium: Floats | None, conditions: Sequence[Condition]
) -> Coordinates:
    mentioned = [function for each in conditions for function in each.functions]
    functions = [each for each in mentioned if isinstance(each, PolynomialFunction)]
    first = functions[0]
    if len(functions) < len(mentioned) or not all(
        np.array_equal(each.frame, first.frame) and np.array_equal(each.center, first.center)
        for each in functions
    ):
        raise Unproved("form", "the functions must all be polynomials, with one frame and centre")
    if not all(np.array_equal(f.domain.constraints, field.domain.constraints) for f in functions):
        raise Unproved("form", "the polynomial has another domain than the field")
    if not isinstance(field.model, Circuit):
        raise Unproved("form", "a polynomial's proof takes equations and networks, but no pieces")
    if equilibrium is not None and not np.array_equal(equilibrium, first.center):
        raise Unproved("equilibrium", "the polynomial has another centre", witness=equilibrium)
    if equilibrium is not None and not field.domain.contains(equilibrium):
        raise Unproved("equilibrium", "it lies outside the domain", witness=equilibrium)
    coordinates = Coordinates(field, functions, equilibrium is not None)
    for function in functions:
        _require_wide_set(function, coordinates)
    return coordinates


def _require_wide_set(function: PolynomialFunction, coordinates: Coordinates) -> None:
    """A function's zeros must be far from its centre, compared with the exact equilibrium."""
    shift = ((coordinates.origin - function.center) @ function.frame.T).magnitude.max()
    powers = (shift / MAX_SHIFT) ** function.exponents.sum(axis=1)
    change = abs(function.scale) * np.abs(function.coefficients) @ powers
    if function.offset and not change < abs(function.offset):
        problem = "the centre is too far from it for so small a set"
        raise Unproved("equilibrium", problem, witness=function.center)
