"""Writing a system of inequalities down, as a list of operations on Taylor models.

Every value is a sum of terms. A `Recorder` numbers the values as they are stated, and then makes a
`Tape` of those that the inequalities need.
"""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pwageom.errors import LimitError
from pwageom.kernels.bundles import Bundle, Indices1D
from pwageom.kernels.records import Record
from pwageom.limits import MAX_PROOF_SUMMANDS
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.taylor.arithmetic import NO_SYMBOL, ORDER
from pwageom.rigorous.taylor.expansion import Derivatives
from pwageom.rigorous.taylor.monomials import Monomials, monomials

CLEAR, FINISH, CONSTANT, VARIABLE, MULTIPLE, PRODUCT, DERIVATIVE, SMOOTH, RELU, SIGN = range(10)
"""What an instruction does to its target."""

Value = int
"""The number of a sum."""

_NONE = -1


class Term(NamedTuple):
    """One term of a sum. The functions below make each kind."""

    operation: int
    first: Value = _NONE
    second: Value = _NONE
    number: int = 0
    monomial: int = 0
    weight: float = 0.0
    radius: float = 0.0


def constant(value: float, radius: float = 0.0) -> Term:
    """Any number within a radius of a value."""
    return Term(CONSTANT, weight=value, radius=radius)


def multiple(value: Value, weight: float = 1.0, radius: float = 0.0) -> Term:
    """A value times any factor within a radius of the weight."""
    return Term(MULTIPLE, value, weight=weight, radius=radius)


def product(first: Value, second: Value) -> Term:
    """The product of two values."""
    return Term(PRODUCT, first, second)


def derivative(polynomial: int, monomial: int) -> Term:
    """A polynomial's derivative by the monomial z^a, divided by a!. Monomial 0 gives its value."""
    return Term(DERIVATIVE, number=polynomial, monomial=monomial)


def smooth(code: int, parameter: float, argument: Value) -> Term:
    """A function of the table `SMOOTH`."""
    return Term(SMOOTH, argument, number=code, weight=parameter)


def relu(argument: Value) -> Term:
    """max(argument, 0). A proof may take the two sides of its kink one by one."""
    return Term(RELU, argument)


def sign(argument: Value) -> Term:
    """The sign, which at zero is any number from -1 to 1."""
    return Term(SIGN, argument)


class Instruction(Record):
    """A `Term` for the model `target`, with models in place of values.

    The `number` of a ReLU is that of its kink, and the `number` of `FINISH` is a symbol.
    """

    target: int
    operation: int
    first: int
    second: int
    number: int
    monomial: int
    weight: float
    radius: float


class Tape(Bundle):
    """Instructions, after which some models hold functions g_j. The system is: all g_j >= 0."""

    basis: Monomials
    polynomials: tuple[Derivatives, ...]
    polynomial_count: int
    instructions: Sequence[Instruction]
    model_count: int
    symbol_count: int
    inequalities: Indices1D
    """The model of each g_j. The arguments of the kinks come last, and count times their sides."""
    kink_symbols: Indices1D
    """The symbol of each kink's error."""

    @cached_property
    def layout(self) -> Hashable:
        """Tapes with the same layout can run in the same memory."""
        counts = self.polynomial_count, self.model_count, self.symbol_count, len(self.kink_symbols)
        return self.basis, *counts, self.inequalities.tobytes()


class Recorder:
    """States values of so many variables z, with polynomials up to a degree."""

    def __init__(self, dimension: int, degree: int) -> None:
        self.basis = monomials(dimension, max(degree, ORDER))
        self._polynomials: list[Derivatives] = []
        self._steps: list[tuple[Value, Term]] = []
        self._count = 0
        self.variables = [self.sum([Term(VARIABLE, number=i)]) for i in range(dimension)]

    def polynomial(self, coefficients: Interval) -> int:
        """The number of a new polynomial, which has a coefficient for each monomial of `basis`."""
        self._polynomials.append(Derivatives.of(coefficients, self.basis))
        return len(self._polynomials) - 1

    def degree_of(self, polynomial: int) -> int:
        """The degree of a polynomial."""
        return self._polynomials[polynomial].degree

    def sum(self, terms: Iterable[Term], has_symbol: bool = False) -> Value:
        """A new value. With a symbol, its error can cancel in the values that use it.

        The terms are added as they come. So values that a generator states are needed only briefly.
        """
        value, self._count = self._count, self._count + 1
        self._steps.append((value, Term(CLEAR)))
        for count, term in enumerate(terms, start=1):
            _require_few(count)
            self._steps.append((value, term))
        self._steps.append((value, Term(FINISH, number=0 if has_symbol else NO_SYMBOL)))
        return value

    def unit(self, term: Term) -> Value:
        """A new value of one term, with a symbol."""
        return self.sum([term], has_symbol=True)

    def affine(self, row: Interval, values: Sequence[Value]) -> Value:
        """row[:-1] @ values + row[-1]."""
        weights, radii = row.mid.tolist(), row.radius.tolist()
        terms = [*map(multiple, values, weights[:-1], radii), constant(weights[-1], radii[-1])]
        terms = [term for term in terms if term.weight != 0 or term.radius != 0]
        # Whatever uses a copy allows for the rounding of its weight too.
        is_copy = len(terms) == 1 and terms[0] == multiple(terms[0].first)
        return terms[0].first if is_copy else self.sum(terms)

    def tape(self, inequalities: Sequence[Value]) -> Tape:
        """The system in which all these values are at least zero. A proof starts from the first."""
        steps, kinks, symbols = _numbered(_needed(self._steps, inequalities))
        kept = [*inequalities, *(argument for argument, _ in kinks)]
        _require_few(len(kept))
        models = _models_for(steps, kept)
        instructions = Instruction.array(len(steps))
        np.asarray(instructions)[:] = [
            (models[value], term.operation, models[term.first], models[term.second], *term[3:])
            for value, term in steps
        ]
        return Tape(
            basis=self.basis,
            polynomials=tuple(self._polynomials),
            polynomial_count=len(self._polynomials),
            instructions=instructions,
            model_count=max(models.values()) + 1,
            symbol_count=symbols,
            inequalities=np.array([models[value] for value in kept], np.intp),
            kink_symbols=np.array([symbol for _, symbol in kinks], np.intp),
        )


Steps = list[tuple[Value, Term]]


def _require_few(summands: int) -> None:
    """The allowance for rounding holds for sums up to this length."""
    if summands > MAX_PROOF_SUMMANDS:
        raise LimitError(f"a proof takes {MAX_PROOF_SUMMANDS} terms or inequalities at most")


def _needed(steps: Steps, values: Iterable[Value]) -> Steps:
    """The steps that lead to some values."""
    needed = set(values)
    for value, term in reversed(steps):
        if value in needed:
            needed |= {term.first, term.second}
    return [(value, term) for value, term in steps if value in needed]


def _numbered(steps: Steps) -> tuple[Steps, list[tuple[Value, int]], int]:
    """The steps with their symbols and kinks numbered; each kink's argument and symbol; a count."""
    numbered: Steps = []
    kinks: list[tuple[Value, int]] = []
    symbols = 0
    for value, term in steps:
        if term.operation == RELU:
            numbered.append((value, term._replace(number=len(kinks))))
            kinks.append((term.first, symbols))
        elif term.operation == FINISH and term.number != NO_SYMBOL:
            numbered.append((value, term._replace(number=symbols)))
            symbols += 1
        else:
            numbered.append((value, term))
    return numbered, kinks, symbols


def _models_for(steps: Steps, kept: Sequence[Value]) -> dict[Value, int]:
    """The model that holds each value. One is used again once its value is no longer needed.

    That keeps the models of a batch within the processor's cache.
    """
    last_use = {each: k for k, (_, term) in enumerate(steps) for each in (term.first, term.second)}
    last_use |= dict.fromkeys([*kept, _NONE], len(steps))
    models, count = {_NONE: 0}, 0
    free: list[int] = []
    for k, (value, term) in enumerate(steps):
        if term.operation == CLEAR:
            models[value], count = (free.pop(), count) if free else (count, count + 1)
        free += [models[each] for each in {term.first, term.second} if last_use[each] == k]
    return models
