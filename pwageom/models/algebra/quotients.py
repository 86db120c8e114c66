"""Quotients that are 0/0 on a surface, written so that they take their limit there.

Lemma. Let g be a sum with a pivot, and write v0 for a value v that is moved along the pivot until
g is zero. Then v = v0 + g * slope(v), and the chain rule holds for such slopes exactly. If a factor
above and one below the line both have v0 = 0, their quotient is that of their slopes.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, partial, reduce

from pwageom.errors import UndefinedError
from pwageom.models.algebra.expansion import PRODUCTS, is_zero
from pwageom.models.algebra.linear import CONSTANT, ONE, ZERO, Atom, Linear
from pwageom.models.algebra.normal_form import NormalRecorder, moved
from pwageom.models.algebra.recorder import CONDITIONS, Node, Recorder, Replay
from pwageom.rigorous.functions import SMOOTH

_MOST_FACTORS = 32
"""A longer product is not taken apart. Each definition could double its length."""

_FLAT_PARTS = ("relu", "network", *CONDITIONS)
"""These can make a value zero all over a region, where 0/0 has no limit."""

_HALF = Fraction(1, 2)

_INVERSES = {"log": "exp", "sqrt": "square", "asin": "sin", "acos": "cos", "atan": "tan"}


def with_limits(recorder: NormalRecorder, values: Sequence[Linear]) -> list[Linear]:
    """The same values wherever they are defined, with each 0/0 cancelled that can be."""
    quotients = _Quotients(recorder)

    def cancel(node: Node, arguments: Sequence[Linear]) -> list[Linear]:
        outputs = recorder.apply(node, arguments)
        return [quotients.cancelled(outputs[0])] if node.operation in PRODUCTS else outputs

    return [*map(Replay(recorder, cancel), values)]


class _Quotients:
    def __init__(self, recorder: NormalRecorder) -> None:
        self._recorder = recorder
        self._slopes = cache(partial(_Slopes, recorder))

    def cancelled(self, value: Linear) -> Linear:
        recorder, text = self._recorder, self._recorder.text
        for _ in range(_MOST_FACTORS):
            above, below = _factors(recorder, value)
            if not self._cancel_one(above, below):
                break
            recorder.text = text
            value = reduce(recorder.multiply, [*above, *map(recorder.reciprocal, below)])
        return value

    def _cancel_one(self, above: list[Linear], below: list[Linear]) -> bool:
        """Put their slopes in the place of two factors that vanish together, if any do."""
        for bottom, denominator in enumerate(below):
            for slopes in self._surfaces(denominator, above):
                if (divisor := slopes.of_vanishing(denominator)) in (None, ZERO):
                    continue
                for top, numerator in enumerate(above):
                    if (dividend := slopes.of_vanishing(numerator)) is not None:
                        assert divisor is not None
                        above[top], below[bottom] = dividend, divisor
                        return True
        return False

    def _surfaces(self, denominator: Linear, above: list[Linear]) -> Iterator["_Slopes"]:
        """Where a denominator may vanish: with a factor, or where a function in it is rational."""
        recorder, levels = self._recorder, [denominator, *above]
        for node in map(recorder.nodes.__getitem__, recorder.needed([denominator])):
            if node.operation in SMOOTH and (exact := SMOOTH[node.operation].exact):
                levels.append(node.arguments[0] - Linear.number(exact[0]))
        for level in dict.fromkeys(each.split()[1] for each in levels):
            if not recorder.uses(_FLAT_PARTS, level):
                yield from (self._slopes(level, pivot) for pivot in recorder.pivots(level))


def _factors(recorder: Recorder, value: Linear) -> tuple[list[Linear], list[Linear]]:
    """The factors of a value's numerator, and those of its denominator."""
    sides: tuple[list[Linear], list[Linear]] = [], []
    waiting, scale = [(value, False)], Fraction(1)
    while waiting:
        factor, is_below = waiting.pop()
        is_single = len(factor.terms) == len(factor.atoms) == 1
        operation = recorder.operation_of(factor.atoms[0]) if is_single else "sum"
        has_room = len(waiting) + sum(map(len, sides)) < _MOST_FACTORS
        if not (has_room and operation in (*PRODUCTS, "reciprocal")):
            sides[is_below].append(factor)
            continue
        scale *= factor.leading ** (-1 if is_below else 1)
        arguments = recorder.nodes[factor.atoms[0][0]].arguments
        if operation == "reciprocal":
            waiting.append((arguments[0], not is_below))
        else:
            waiting += [(arguments[0], is_below), (arguments[-1], is_below)]
    return [*sides[0], Linear.number(scale)], sides[1]


class _Slopes:
    """The lemma's slopes, for one sum g and its pivot."""

    def __init__(self, recorder: NormalRecorder, level: Linear, pivot: Atom) -> None:
        self._recorder, self._pivot = recorder, pivot
        self._at_zero = Replay(recorder, recorder.apply, moved(level, pivot, ZERO))
        self._known = {CONSTANT: ZERO, pivot: Linear.number(1 / level.coefficient(pivot))}
        self.of_vanishing = cache(self._of_vanishing)

    def _of_vanishing(self, value: Linear) -> Linear | None:
        """The slope of a value that is zero on the surface; None if it is not, or has no slope."""
        recorder = self._recorder
        try:
            if not is_zero(recorder, self._at_zero(value)):
                return None
            for number in recorder.needed([value]):
                if (number, 0) not in self._known:
                    self._known[number, 0] = self._of_node(recorder.nodes[number])
        except UndefinedError:
            return None
        return self._of_sum(value)

    def _of_sum(self, value: Linear) -> Linear:
        return Linear.sum(self._known.get(key, ZERO).scaled(factor) for key, factor in value.terms)

    def _of_node(self, node: Node) -> Linear:
        recorder, slopes = self._recorder, [*map(self._of_sum, node.arguments)]
        if all(slope == ZERO for slope in slopes):
            return ZERO
        first, start = node.arguments[0], self._at_zero(node.arguments[0])
        recorder.text = node.text
        if node.operation == "product":
            by_first = recorder.multiply(slopes[0], node.arguments[1])
            return by_first + recorder.multiply(start, slopes[1])
        chord = _chord(recorder, node.operation, first, start, node.parameter)
        return recorder.multiply(slopes[0], chord)


def _chord(
    recorder: Recorder, name: str, a: Linear, b: Linear, exponent: Fraction = Fraction(0)
) -> Linear:
    """(f(a) - f(b)) / (a - b), in a form that is also defined where a is b."""
    smooth, multiply, divide = recorder.smooth, recorder.multiply, recorder.divide
    gap, half_gap, middle = a - b, (a - b).scaled(_HALF), (a + b).scaled(_HALF)
    match name:
        case "square":
            return a + b
        case "reciprocal":
            return -recorder.reciprocal(multiply(a, b))
        case "exp":
            return divide(smooth("exp", b), smooth("bernoulli", gap))
        case "sin" if b == ZERO:
            return smooth("sinc", a)
        case "sin":
            return multiply(smooth("cos", middle), smooth("sinc", half_gap))
        case "cos":
            return -multiply(smooth("sin", middle), smooth("sinc", half_gap))
        case "tan":
            return divide(smooth("sinc", gap), multiply(smooth("cos", a), smooth("cos", b)))
        case "sinh" | "cosh":
            slope = smooth("cosh" if name == "sinh" else "sinh", middle)
            return multiply(slope, _chord(recorder, "exp", half_gap, -half_gap))
        case "tanh":
            # u / tanh(u) is the mean of the Bernoulli function at 2 u and at -2 u.
            total = smooth("bernoulli", gap.scaled(2)) + smooth("bernoulli", gap.scaled(-2))
            return divide(ONE - multiply(smooth("tanh", a), smooth("tanh", b)), total).scaled(2)
        case "sigmoid":
            return _chord(recorder, "tanh", a.scaled(_HALF), b.scaled(_HALF)).scaled(_HALF**2)
        case "power" if b != ZERO:
            log_a, log_b = (smooth("log", each).scaled(exponent) for each in (a, b))
            outer = _chord(recorder, "exp", log_a, log_b).scaled(exponent)
            return multiply(outer, _chord(recorder, "log", a, b))
        case _ if name in _INVERSES:
            inverse = _chord(recorder, _INVERSES[name], smooth(name, a), smooth(name, b))
            return recorder.reciprocal(inverse)
    raise UndefinedError(f"'{recorder.text}' has no known slope")
