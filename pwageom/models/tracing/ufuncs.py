"""What each of NumPy's ufuncs makes of terms. Its other operands are numbers."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from pwageom.models.text import vocabulary
from pwageom.models.text.advice import WRAPPING
from pwageom.models.tracing import phasors
from pwageom.models.tracing.floats import seems_between
from pwageom.models.tracing.terms import Graph, Symbol, Term

_ROUNDING = ("floor", "ceil", "rint", "trunc", "remainder", "fmod", "floor_divide", "divmod")


def term_of(name: str, *operands: Any) -> Any:
    """The result of the ufunc of that name."""
    graph = graph_of(*operands)
    if any(map(phasors.is_complex, operands)):
        return phasors.result_of(name, graph, *operands)
    if name in _RULES:
        return _RULES[name](graph, *operands)
    known = vocabulary.ALIASES.get(name, name)
    if known in vocabulary.NAMES:
        return graph.term(known, *operands)
    unknown = f"it applies {name} to the state, which equations do not have"
    return graph.unsupported(name, WRAPPING if name in _ROUNDING else unknown, *operands)


def graph_of(*operands: Any) -> Graph:
    """The graph of the first symbol among the operands."""
    return next(each.graph for each in operands if isinstance(each, Symbol))


def chosen(condition: Any, then: Any, otherwise: Any) -> Any:
    """np.where, for one entry. If a side is no real number, such as NaN, it is a branch."""
    if not (isinstance(condition, Term) and _is_real(then) and _is_real(otherwise)):
        return then if condition else otherwise
    graph, test = condition.graph, condition.as_condition()
    if graph.lifted(then) is graph.lifted(otherwise):
        return then
    if test.operation == "not":
        test, then, otherwise = ~test, otherwise, then
    by_sign = _by_sign(test, then, otherwise)
    return graph.term("where", test, then, otherwise) if by_sign is None else by_sign


def _is_real(value: Any) -> bool:
    return isinstance(value, Term) or (not phasors.is_complex(value) and math.isfinite(value))


def _by_sign(test: Term, then: Any, otherwise: Any) -> Term | None:
    """A choice between a > b, a == b and a < b, without the ==; None for any other choice.

    The value at a == b must lie between the others, as that of a step does, so that it is one of
    Filippov's. That of static friction does not.
    """
    if not isinstance(otherwise, Term) or otherwise.operation != "where":
        return None
    graph, (inner, second, third) = test.graph, otherwise.arguments
    cases = {test.operation: (test, then), inner.operation: (inner, second)}
    if set(cases) != {">", "=="} or {*map(id, test.arguments)} != {*map(id, inner.arguments)}:
        return None
    (is_above, above), (_, equal) = cases[">"], cases["=="]
    if not seems_between(graph.lifted(equal), graph.lifted(above), third):
        return None
    is_below = graph.term(">", *reversed(is_above.arguments))
    return graph.term("where", is_above, above, chosen(is_below, third, equal))


def _add(graph: Graph, first: Any, second: Any) -> Term:
    first, second = graph.lifted(first), graph.lifted(second)
    if first.constant == 0 or second.constant == 0:
        return second if first.constant == 0 else first
    is_negated = second.operation == "minus"
    return graph.term("-", first, -second) if is_negated else graph.term("+", first, second)


def _multiply(graph: Graph, first: Any, second: Any) -> Term:
    first, second = graph.lifted(first), graph.lifted(second)
    for factor, other in ((first, second), (second, first)):
        if factor.constant in (0, 1, -1):
            return factor if factor.constant == 0 else other if factor.constant == 1 else -other
    if first.operation == "minus":
        return -_multiply(graph, -first, second)
    return graph.term("and" if first.is_condition and second.is_condition else "*", first, second)


def _divide(graph: Graph, first: Any, second: Any) -> Term:
    return (
        graph.lifted(first)
        if graph.lifted(second).constant == 1
        else graph.term("/", first, second)
    )


def _power(graph: Graph, base: Any, exponent: Any) -> Term:
    """The square of a norm is smooth at zero, which its root would hide."""
    base, exponent = graph.lifted(base), graph.lifted(exponent)
    is_undone = base.operation == "sqrt" and exponent.constant == 2
    return base.arguments[0] if is_undone else graph.term("^", base, exponent)


def _is_infinite(value: Any) -> bool:
    return not isinstance(value, Term) and math.isinf(value)


def _greater(graph: Graph, first: Any, second: Any) -> Any:
    if _is_infinite(first) or _is_infinite(second):
        return bool(first > 0 if _is_infinite(first) else second < 0)
    return graph.term(">", first, second)


def _equal(graph: Graph, first: Any, second: Any) -> Any:
    if _is_infinite(first) or _is_infinite(second):
        return False
    first, second = graph.lifted(first), graph.lifted(second)
    for one, other in ((first, second), (second, first)):
        if one.is_condition and other.constant in (0, 1):
            return one if other.constant else ~one
        # Anti-windup asks in this way whether a demand is within its limits.
        if one.operation == "clip" and one.arguments[0] is other:
            return (one.arguments[1] <= other) & (other <= one.arguments[2])
    return first is second or graph.term("==", first, second)


def _not(value: Any) -> Any:
    return ~value if isinstance(value, Term) else not value


def _extreme(name: str, graph: Graph, first: Any, second: Any) -> Any:
    for bound, other in ((first, second), (second, first)):
        if _is_infinite(bound):
            return bound if (bound > 0) == (name == "max") else other
    return graph.term(name, first, second)


def _clip(graph: Graph, value: Any, lower: Any, upper: Any) -> Any:
    if not (_is_infinite(lower) or _is_infinite(upper)):
        return graph.term("clip", value, lower, upper)
    return _extreme("min", graph, _extreme("max", graph, value, lower), upper)


def _joined(name: str, graph: Graph, first: Any, second: Any) -> Any:
    """A plain truth value either decides an "and" or an "or", or leaves it to the other."""
    for truth, other in ((first, second), (second, first)):
        if not isinstance(truth, Term):
            return other.as_condition() if bool(truth) == (name == "and") else bool(truth)
    return graph.term(name, first.as_condition(), second.as_condition())


_RULES: dict[str, Callable[..., Any]] = {
    "add": _add,
    "subtract": lambda graph, a, b: _add(graph, a, -graph.lifted(b)),
    "multiply": _multiply,
    "divide": _divide,
    "negative": lambda graph, a: -a,
    "reciprocal": lambda graph, a: 1 / a,
    "square": lambda graph, a: a**2,
    "exp2": lambda graph, a: 2**a,
    "cbrt": lambda graph, a: graph.term("copysign", abs(a) ** graph.term("/", 1, 3), a),
    "logaddexp": lambda graph, a, b: a + graph.term("softplus", b - a),
    "clip": _clip,
    "greater": _greater,
    "less": lambda graph, a, b: _greater(graph, b, a),
    "greater_equal": lambda graph, a, b: _not(_greater(graph, b, a)),
    "less_equal": lambda graph, a, b: _not(_greater(graph, a, b)),
    "equal": _equal,
    "not_equal": lambda graph, a, b: _not(_equal(graph, a, b)),
    "isfinite": lambda graph, a: True,
    **dict.fromkeys(("isnan", "isinf"), lambda graph, a: False),
    **dict.fromkeys(("positive", "conjugate"), lambda graph, a: a),
    **dict.fromkeys(("power", "float_power", "pow"), _power),
    **dict.fromkeys(("maximum", "fmax"), partial(_extreme, "max")),
    **dict.fromkeys(("minimum", "fmin"), partial(_extreme, "min")),
    **dict.fromkeys(("logical_and", "bitwise_and"), partial(_joined, "and")),
    **dict.fromkeys(("logical_or", "bitwise_or"), partial(_joined, "or")),
    **dict.fromkeys(("logical_not", "invert"), lambda graph, a: ~a),
}
