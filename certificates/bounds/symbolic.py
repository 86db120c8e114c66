"""Exact values of a continuous circuit on a plane, as polynomials.

Lemma. Give a symbol to each state, and to each output of a stage that is not known exactly. Sums
and products of the others are then polynomials in the symbols with rational coefficients, and the
identity holds at every point of the plane. So a polynomial with no terms is exactly zero there,
which outward rounding could never show.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pwageom.arrays import Mask, Rationals
from pwageom.dynamics.circuit import Circuit, Stage

Symbol = tuple[int, int]
"""A source of the circuit (0 for the state, k for the k-th stage), and one of its outputs."""

Polynomial = dict[tuple[Symbol, ...], Fraction]
"""The nonzero coefficient of each sorted product of symbols."""

_ONE: Polynomial = {(): Fraction(1)}

_MAX_TERMS = 400
"""A product with more terms than this becomes a symbol, so that powers cannot blow up."""

_MAX_WEIGHTS = 2000
"""A nonlinear layer with more weights than this is too slow in fractions, and gives symbols."""

_MAX_BITS = 20_000
"""Products double the length of fractions. Past this length they become symbols."""


@dataclass(frozen=True)
class Expansion:
    """A weighted sum of a circuit's outputs on a plane, and the stages that it depends on."""

    polynomial: Polynomial
    stages: tuple[Stage, ...]


def exact_value(stage: Stage, argument: Fraction) -> Fraction | None:
    """A stage's function of one number, where that is known to be rational."""
    match stage.operation:
        case "relu":
            return max(argument, Fraction(0))
        case "reciprocal" if argument:
            return 1 / argument
        case "sqrt" | "power" if argument == 0 and stage.parameter >= 0:
            return argument
    known = stage.function.exact
    return Fraction(known[1]) if known and argument == known[0] else None


def states_on(planes: Iterable[Rationals], size: int) -> list[Polynomial]:
    """The states where rows (E, e) vanish. Each row but for a single one must lie along an axis."""
    states: list[Polynomial] = [{((0, k),): Fraction(1)} for k in range(size)]
    for row in planes:
        pivot = int(np.abs(row[:-1]).argmax())
        others = np.where(np.arange(size + 1) == pivot, 0, -row / row[pivot])
        states[pivot] = _combined(others, [*states, _ONE])
    return states


def expand(
    circuit: Circuit, states: list[Polynomial], weights: Rationals, flipped: Collection[Symbol] = ()
) -> Expansion:
    """weights @ f, for these polynomials in place of the states.

    A `flipped` ReLU of u is written as u + relu(-u), and its symbol stands for the second term.
    """
    needed, outputs = _needed(circuit, weights != 0), [states]
    for number, stage in enumerate(circuit.stages, 1):
        inputs = [each for k in stage.sources for each in outputs[k]] + [_ONE]
        opaque = stage.operation != "linear" and stage.table.size > _MAX_WEIGHTS
        outputs.append([{((number, row),): Fraction(1)} for row in range(stage.width)])
        for row in np.flatnonzero(needed[number]).tolist():
            if (number, row) in flipped:
                outputs[number][row] |= _combined(stage.exact[row], inputs)
            elif not opaque:
                known = _output(stage, row, inputs)
                outputs[number][row] = outputs[number][row] if known is None else known
    used = (stage for stage, rows in zip(circuit.stages, needed[1:], strict=True) if rows.any())
    return Expansion(_combined(weights, outputs[-1]), tuple(used))


def _needed(circuit: Circuit, last: Mask) -> list[Mask]:
    """For each source, the outputs that the marked outputs of the last stage depend on."""
    widths = [circuit.dimension, *(stage.width for stage in circuit.stages)]
    needed = [*(np.zeros(width, dtype=bool) for width in widths[:-1]), last]
    for number, stage in reversed(list(enumerate(circuit.stages, 1))):
        rows = np.broadcast_to(needed[number], len(stage.table))
        read = (stage.table[rows, :-1] != 0).any(axis=0)
        ends = np.cumsum([widths[source] for source in stage.sources])
        for source, part in zip(stage.sources, np.split(read, ends[:-1]), strict=True):
            needed[source] |= part
    return needed


def _output(stage: Stage, row: int, inputs: list[Polynomial]) -> Polynomial | None:
    """One output of a stage; None if it needs a symbol of its own."""
    argument = _combined(stage.exact[row], inputs)
    match stage.operation:
        case "linear":
            return argument
        case "product":
            return _product(argument, _combined(stage.exact[1], inputs))
        case "square":
            return _product(argument, argument)
    value = None if any(argument) else exact_value(stage, argument.get((), Fraction(0)))
    return None if value is None else _combined([value], [_ONE])


def _combined(factors: Iterable[Fraction], parts: Sequence[Polynomial]) -> Polynomial:
    total: Polynomial = {}
    for factor, part in zip(factors, parts, strict=True):
        for term, coefficient in part.items() if factor else ():
            total[term] = total.get(term, 0) + factor * coefficient
    return {term: coefficient for term, coefficient in total.items() if coefficient}


def _product(first: Polynomial, second: Polynomial) -> Polynomial | None:
    sizes = (
        len(term) + abs(number.numerator).bit_length() + number.denominator.bit_length()
        for term, number in (*first.items(), *second.items())
    )
    if first and second and (len(first) * len(second) > _MAX_TERMS or max(sizes) > _MAX_BITS):
        return None
    shifted = [{tuple(sorted(a + b)): value for b, value in second.items()} for a in first]
    return _combined(first.values(), shifted)
