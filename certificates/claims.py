"""What certificates claim, in words."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from pwageom import Cell, Field
from pwageom.files.problem import describe_cell
from pwageom.models import Loop


def claim_of(field: Field, unsafe: Sequence[Cell], fate: str) -> str:
    """The claim that every solution from a set stays clear and has this fate, with its premises."""
    clear = f", clear of the {len(unsafe)} unsafe cell(s)," if unsafe else ""
    angles = ", ".join(compress(field.states, field.angles.mask))
    turns = f", up to whole turns of {angles}" if angles else ""
    start = " at a sampling instant" if field.hold else ""
    stays = f"Every solution that starts in the set{start} stays in the domain{clear}"
    return in_circumstances(f"{stays} and {fate}{turns}.", field)


def in_circumstances(claim: str, field: Field) -> str:
    """A claim, followed by the parameters, signals, sampling and disturbance that it holds for."""
    terms = _circumstances(field)
    return f"{claim} That holds {'; '.join(terms)}." if terms else claim


def _circumstances(field: Field) -> list[str]:
    terms = [] if field.loop is None else _of_loop(field.loop, field.states)
    return terms + ([] if field.disturbance is None else [f"under {disturbances(field)}"])


def _of_loop(loop: Loop, states: list[str]) -> list[str]:
    terms = []
    for kind, names, bounds in (
        ("constant", loop.parameters, loop.parameter_ranges),
        ("signal", loop.signals, loop.signal_ranges),
    ):
        ranges = zip(names, *bounds.tolist(), strict=True)
        each = " and ".join(f"{name} from {lower} to {upper}" for name, lower, upper in ranges)
        terms += [f"for every {kind} {each}"] * bool(names)
    if hold := loop.hold:
        late = f" and acting {hold.delay} late" if hold.delay else ""
        held = f"{', '.join(loop.held)} held for {hold.period} at a time{late}"
        updated = f"{', '.join(compress(states, hold.in_software))} updated once in {hold.period}"
        sampled = [held] * bool(loop.held) + [updated] * bool(hold.in_software.any())
        terms.append(f"with {', with '.join(sampled)}, and between samples too")
    return terms


def settling_in(target: Cell) -> str:
    """The fate of solutions that end up in a target."""
    return f"is in {described(target, 'target')} from some time on"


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
