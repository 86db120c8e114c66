"""Terms in floats, in the order in which the function itself computes them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.special

from pwageom.arrays import Floats
from pwageom.models.tracing.terms import Term, under

_ROUNDING = 2.0**-44
"""The relative error of a disturbed step. That is hundreds of roundings, for a long sum."""

_TRIES = 1000
"""So many random inputs give each of two or three names every size beside the others'."""

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{">": np.greater, "==": np.equal, "and": np.logical_and, "or": np.logical_or},
    **{"not": np.logical_not, "minus": np.negative, "max": np.maximum, "min": np.minimum},
    "sigmoid": scipy.special.expit,
    "exprel": scipy.special.exprel,
    "softplus": lambda x: np.logaddexp(0, x),
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    "list": lambda *entries: np.stack(entries, axis=-1),
    "interp": lambda x, points, heights: [*map(np.interp, x, points, heights)],
}
"""Any other operation of a term has NumPy's name."""


def values_of(
    terms: Sequence[Term], inputs: Mapping[str, Floats], random: np.random.Generator | None = None
) -> Floats:
    """The values (N, len(terms)), where each name has its N inputs. NaN stands for unknown.

    With `random`, every step is disturbed by more than its rounding, as in Monte Carlo arithmetic.
    The values then move by more than rounding can move the function's.
    """
    shape = next(iter(inputs.values())).shape
    values: dict[int, Floats] = {}
    with np.errstate(all="ignore"):
        for term in under(terms):
            arguments = [values[each.number] for each in term.arguments]
            if term.constant is not None:
                value = np.full(shape, float(term.constant))
            elif not arguments or term.number in term.graph.failures:
                value = inputs.get(term.operation, np.full(shape, np.nan))
            else:
                function = _FUNCTIONS.get(term.operation) or getattr(np, term.operation)
                value = np.asarray(function(*arguments), dtype=float)
            if random and term.constant is None:
                value = value * (1 + _ROUNDING * random.uniform(-1, 1, value.shape))
            values[term.number] = value
    return np.column_stack([values[term.number] for term in terms])


def seems_between(middle: Term, first: Term, second: Term) -> bool:
    """Whether a term lies between two others for random inputs, of all sizes from 1e-4 to 1e4."""
    random, terms = np.random.default_rng(0), [middle, first, second]
    names = [term.operation for term in under(terms) if not term.arguments]
    inputs = random.choice([-1, 1], (len(names), _TRIES)) * np.logspace(-4, 4, _TRIES)
    values = values_of(terms, dict(zip(names, random.permuted(inputs, axis=1), strict=True)))
    return not ((values[:, 0] - values[:, 1]) * (values[:, 0] - values[:, 2]) > 0).any()


def switches_of(term: Term) -> list[Term]:
    """The terms that change sign where this one has a kink or a jump."""
    arguments = term.arguments
    match term.operation:
        case ">" | "==" | "max" | "min":
            return [arguments[0] - arguments[1]]
        case "clip":
            return [arguments[0] - bound for bound in arguments[1:]]
        case "interp":
            return [arguments[0] - point for point in arguments[1].arguments]
        case "abs" | "sign" | "heaviside" | "copysign":
            return list(arguments)
    return []
