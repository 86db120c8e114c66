"""Exact values of a continuous circuit on a plane, as polynomials.

Lemma. Give a symbol to each state, and to each output of a stage that is not known exactly. Sums
and products of the others are then polynomials in the symbols with rational coefficients, and the
identity holds at every point of the plane. So a polynomial with no terms is exactly zero there,
which outward rounding could never show.

A symbol names a source of the circuit, 0 for the state and k for the k-th stage, and an output.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pwageom.arrays import Mask, Rationals
from pwageom.limits import MAX_FRACTION_BITS
from pwageom.models.circuit import Circuit
from pwageom.models.stage import Stage
from pwageom.rigorous import combined
from pwageom.rigorous.polynomials import (
    ONE,
    Polynomial,
    Symbol,
    has_small_product,
    product,
    variable,
)

_MAX_TERMS = 400
"""A product with more terms than this becomes a symbol, so that powers cannot blow up."""

_MAX_WEIGHTS = 2000
"""A nonlinear layer with more weights than this is too slow in fractions, and gives symbols."""


@dataclass(frozen=True)
class Expansion:
    """A weighted sum of a circuit's outputs on a plane, and the stages that it depends on."""

    polynomial: Polynomial
    stages: tuple[Stage, ...]


def states_on(planes: Iterable[Rationals], size: int) -> list[Polynomial]:
    """The states where rows (E, e) vanish. Each row but for a single one must lie along an axis."""
    states: list[Polynomial] = [variable((0, k)) for k in range(size)]
    for row in planes:
        pivot = int(np.abs(row[:-1]).argmax())
        others = np.where(np.arange(size + 1) == pivot, 0, -row / row[pivot])
        states[pivot] = combined(others, [*states, ONE])
    return states


def expand(
    circuit: Circuit, states: list[Polynomial], weights: Rationals, flipped: Collection[Symbol] = ()
) -> Expansion:
    """weights @ f, for these polynomials in place of the states.

    A `flipped` ReLU of u is written as u + relu(-u), and its symbol stands for the second term.
    """
    needed, outputs = _needed(circuit, weights != 0), [states]
    for number, stage in enumerate(circuit.stages, 1):
        inputs = [each for k in stage.sources for each in outputs[k]] + [ONE]
        opaque = stage.operation != "linear" and stage.table.size > _MAX_WEIGHTS
        outputs.append([variable((number, row)) for row in range(stage.width)])
        for row in np.flatnonzero(needed[number]).tolist():
            if (number, row) in flipped:
                outputs[number][row] |= combined(stage.exact[row], inputs)
            elif not opaque:
                known = _output(stage, row, inputs)
                outputs[number][row] = outputs[number][row] if known is None else known
    used = (stage for stage, rows in zip(circuit.stages, needed[1:], strict=True) if rows.any())
    return Expansion(combined(weights, outputs[-1]), tuple(used))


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
    if rows := stage.function.factors(row):
        first, *others = (combined(stage.exact[k], inputs) for k in rows)
        return _product(first, *others) if others else first
    argument = combined(stage.exact[row], inputs)
    constant = np.array([argument.get((), Fraction(0))])
    value = None if any(argument) else stage.function.exact_value(constant, 0)
    return None if value is None else combined([value], [ONE])


def _product(first: Polynomial, second: Polynomial) -> Polynomial | None:
    is_small = has_small_product(first, second, _MAX_TERMS, MAX_FRACTION_BITS)
    return product(first, second) if is_small or not (first and second) else None
