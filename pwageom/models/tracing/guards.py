"""The proof that no state of the domain takes a way on which the function fails.

Each question becomes a term that is defined only if the answer is yes. So it is settled by the
proof that a model's terms are defined.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pwageom.models.tracing.terms import Term
from pwageom.models.tracing.tracer import Trace


def require_unreachable(trace: Trace, is_defined: Callable[[Term], bool]) -> None:
    """Raise the error of any guard that the domain may meet. `is_defined` is about all of that."""

    answers: dict[int, bool] = {}

    def never(condition: Term) -> bool:
        if condition.number not in answers:
            answers[condition.number] = is_shown_never(condition)
        return answers[condition.number]

    def is_shown_never(condition: Term) -> bool:
        is_negated = condition.operation == "not"
        inner = ~condition if is_negated else condition
        if inner.operation not in ("and", "or"):
            is_strict = (inner.operation == ">") != is_negated
            return is_defined((np.sqrt if is_strict else np.log)(-_margin(condition)))
        parts = [~each if is_negated else each for each in reversed(inner.arguments)]
        if (inner.operation == "or") != is_negated:
            return all(map(never, parts))
        return any(map(never, parts)) or is_defined(np.sqrt(-_margin(condition)))

    for condition, error in trace.guards:
        if not never(condition):
            raise error


def _margin(condition: Term) -> Any:
    """A term that is positive only where the condition holds, and negative only where it fails."""
    arguments = condition.arguments
    match condition.operation:
        case ">":
            return arguments[0] - arguments[1]
        case "==":
            return -abs(arguments[0] - arguments[1])
        case "not":
            return -_margin(arguments[0])
    first, second = map(_margin, arguments)
    return np.minimum(first, second) if condition.operation == "and" else np.maximum(first, second)
