"""What certificates claim, in words."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from pwageom import Cell, Field
from pwageom.files.problem import describe_cell


def claim_of(field: Field, unsafe: Sequence[Cell], fate: str) -> str:
    """The claim that every solution from a set stays clear and has this fate, with its premises."""
    clear = f", clear of the {len(unsafe)} unsafe cell(s)," if unsafe else ""
    angles = ", ".join(compress(field.states, field.angles.mask))
    turns = f", up to whole turns of {angles}" if angles else ""
    start = " at a sampling instant" if field.hold else ""
    stays = f"Every solution that starts in the set{start} stays in the domain{clear}"
    claim = f"{stays} and {fate}{turns}."
    terms = _circumstances(field)
    return f"{claim} That holds {'; '.join(terms)}." if terms else claim


def _circumstances(field: Field) -> list[str]:
    terms = []
    if field.loop and field.loop.parameters:
        ranges = zip(field.loop.parameters, *field.loop.parameter_ranges.tolist(), strict=True)
        each = " and ".join(f"{name} from {lower} to {upper}" for name, lower, upper in ranges)
        terms.append(f"for every constant {each}")
    if field.loop and field.hold:
        held = ", ".join(field.loop.held)
        terms.append(f"with {held} held for {field.hold.period} at a time, and between samples too")
    return terms + ([] if field.disturbance is None else [f"under {disturbances(field)}"])


def described(cell: Cell, role: str) -> str:
    """A cell in words."""
    stated = describe_cell(cell)
    if "lower" in stated:
        return f"the {role} box from {stated['lower']} to {stated['upper']}"
    return f"the {role} polytope E x + e >= 0, for E = {stated['E']} and e = {stated['e']}"


def disturbances(field: Field) -> str:
    """The disturbances of a field, in words."""
    lower, upper = np.asarray(field.disturbance).tolist()
    kind = "measurable disturbance of dx/dt"
    kind = "disturbance of the next state" if field.time.is_discrete else kind
    return f"every {kind} from {lower} to {upper}"
