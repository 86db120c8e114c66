"""The proof that an argument touches an end of its function's domain, but does not pass it.

Outward rounding cannot show that, so this works in fractions. Each value on a polytope is held as
an affine function of the state and of unknowns with known ranges, one for each nonlinear step.
"""

import itertools
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial

import numpy as np

from pwageom.arrays import Floats, Rationals
from pwageom.limits import ROUNDING
from pwageom.models.circuit import Circuit
from pwageom.models.prism import Prism
from pwageom.models.stage import Stage
from pwageom.rigorous import Interval, Polyhedron, combined, rationals
from pwageom.rigorous.operations import Range

Form = dict[int, Fraction]
"""Coefficients by symbol: -1 is the constant, then come the states, then the unknowns."""

Heights = Callable[[Rationals], Rationals]
"""Gives values of a linear function on a polytope, among which are its least and its greatest."""

_LEANS = (Fraction(1, 2), Fraction(0), Fraction(1))
"""Slopes for a ReLU across its kink. In turn they suit abs(u), max(0, u) and max(u, 0)."""


def stays_defined(
    circuit: Circuit,
    number: int,
    domain: Prism,
    corners: tuple[Floats, Floats],
    bounds: Mapping[Stage, Interval],
) -> bool:
    """Whether a stage's argument stays in its function's domain, in a box and the field's domain.

    `bounds` has those of every stage's argument on the box.

    It may pass an end by the rounding of its constant term, because the decimal in sqrt(x - 0.3)
    is exact while a bound of 0.3 is a float. The function is continued as a constant there.
    """
    if (heights := _heights(domain, *corners)) is None:
        return True
    stage = circuit.stages[number]
    low, high = stage.function.domain
    slack = Fraction(ROUNDING) * np.abs(stage.exact[:, -1]).max()
    needed = _needed_for(circuit, number)
    has_relu = any(earlier.operation == "relu" for earlier in needed.values())
    for chords, lean in itertools.product((False, True), _LEANS if has_relu else _LEANS[:1]):
        forms = _Forms(heights, domain.dimension, lean, chords)
        try:
            for source, earlier in needed.items():
                forms.add(source, earlier, bounds[earlier])
        except (ValueError, OverflowError):  # A bound is NaN or infinite.
            return False
        ranges = map(forms.range, forms.argument(stage))
        if all(least + slack >= low and most - slack <= high for least, most in ranges):
            return True
    return False


def _needed_for(circuit: Circuit, number: int) -> dict[int, Stage]:
    """The earlier stages that a stage depends on, in order, by their numbers as sources."""
    sources = set(circuit.stages[number].sources)
    for source in range(number, 0, -1):
        if source in sources:
            sources.update(circuit.stages[source - 1].sources)
    return {source: circuit.stages[source - 1] for source in sorted(sources - {0})}


def _heights(domain: Prism, lower: Floats, upper: Floats) -> Heights | None:
    """For the part of the domain in a box; None if there is none."""
    if (np.count_nonzero(domain.constraints[:, :-1], axis=1) == 1).all():
        ends = rationals([lower, upper])
        return lambda slopes: np.sort(ends * slopes, axis=0).sum(axis=1)
    axes = np.eye(len(lower))
    sides = np.column_stack([np.vstack([axes, -axes]), np.concatenate([-lower, upper])])
    part = Polyhedron.from_rows(np.vstack([domain.constraints, sides]))
    return None if part.is_empty else partial(np.matmul, part.exact_vertices)


class _Forms:
    """The outputs of the stages so far. A square is bounded by its chord if `chords` is set."""

    def __init__(self, heights: Heights, size: int, lean: Fraction, chords: bool) -> None:
        self._heights, self._size, self._lean, self._chords = heights, size, lean, chords
        self._unknowns: list[Range] = []
        self._outputs = {0: [{k: Fraction(1)} for k in range(self._size)]}

    def argument(self, stage: Stage) -> list[Form]:
        inputs = [form for source in stage.sources for form in self._outputs[source]]
        return [combined(row, [*inputs, {-1: Fraction(1)}]) for row in stage.exact]

    def range(self, form: Form) -> Range:
        least = most = form.get(-1, Fraction(0))
        if any(slopes := [form.get(k, 0) for k in range(self._size)]):
            heights = self._heights(np.array(slopes, dtype=object))
            least, most = least + heights.min(), most + heights.max()
        for symbol, factor in form.items():
            if symbol >= self._size:
                low, high = self._unknowns[symbol - self._size][:: 1 if factor > 0 else -1]
                least, most = least + factor * low, most + factor * high
        return least, most

    def add(self, source: int, stage: Stage, argument: Interval) -> None:
        # A network's layer is too large for fractions, and its bounds in floats will do.
        form = self._apply(stage, self.argument(stage)) if stage.width == 1 else None
        if form is None:
            output = stage.function.bounds(argument)
            ends = zip(rationals(output.lower), rationals(output.upper), strict=True)
            self._outputs[source] = [self._unknown(*each) for each in ends]
        else:
            self._outputs[source] = [form]

    def _apply(self, stage: Stage, rows: list[Form]) -> Form | None:
        ranges = [self.range(row) for row in rows]
        form, (low, high) = rows[0], ranges[0]
        match stage.operation:
            case "linear":
                return form
            case "relu" if low >= 0 or high <= 0:
                return form if low >= 0 else {}
            case "relu":
                excess = max(-self._lean * low, (1 - self._lean) * high)
                return combined([self._lean, 1], [form, self._unknown(Fraction(0), excess)])
            case "square" if self._chords:
                sag = self._unknown(-((high + low) ** 2) / 4, -low * high)
                return combined([low + high, 1], [form, sag])
        ends = stage.function.exact_range(ranges)
        return None if ends is None else self._unknown(*ends)

    def _unknown(self, least: Fraction, most: Fraction) -> Form:
        self._unknowns.append((least, most))
        return {self._size + len(self._unknowns) - 1: Fraction(1)}
