"""Making a certificate type's number small or large, by bisection."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from certificates import Certificate
from certificates.certificate import Objective
from pwageom import InputError, NotCertifiedError
from pwageom.deadlines import OutOfTime
from solvers.running.budget import Budget
from solvers.running.schedule import Round, Strategy

logger = logging.getLogger(__name__)

_TOLERANCE = 1.02
"""The bisection ends once a proved number and one that was not are within this factor."""

_STRIDES = 2.0, 2.0, 4.0, 16.0, 256.0
"""Until a search fails, the number is tightened by these factors in turn."""

_DIGITS = 3
"""The numbers that are tried have so many significant digits, so that a claim reads well."""

_MORE_EFFORT, _LEAST_EFFORT = 3.0, 1e9
"""A search for a better number is given up after this many times the work of any that succeeded,
but not before so many operations times its strategy's promise. They take about a second."""


class Effort:
    """The work after which a strategy is given up. There is no limit until one has succeeded."""

    def __init__(self) -> None:
        self._successes: list[float] = []

    def limited(self, strategy: Strategy[Certificate]) -> Strategy[Certificate]:
        """The same strategy, up to the limit."""
        hardest = max(self._successes, default=math.inf)
        most = max(_MORE_EFFORT * hardest, _LEAST_EFFORT * strategy.promise)

        def run(budget: Budget) -> Iterator[Round | Certificate]:
            work = 0.0
            for step in strategy.run(budget):
                if not isinstance(step, Round):
                    self._successes.append(work)
                elif (work := work + step.work) > most:
                    return
                yield step

        return replace(strategy, run=run)


def require_objective(draft: Certificate) -> None:
    """Refuse a type whose named number is none of its fields, or is not positive."""
    if (objective := draft._objective) is not None:
        number = getattr(draft, objective.name, None)
        if not (isinstance(number, int | float) and 0 < number < math.inf):
            raise InputError(
                f"{draft.kind} names '{objective.name}' to optimise, which must be a field with a "
                "positive number: the worst that you accept"
            )


def optimised(first: Certificate, search: Callable[[str, float], Certificate]) -> Certificate:
    """The certificate with the best number that a search finds, before the time ends or Ctrl-C.

    The search is given the number's name and a value, and raises `NotCertifiedError` if it fails.
    """
    best = first
    if first._objective is not None:
        with suppress(OutOfTime, KeyboardInterrupt):
            for best in _better(first, first._objective, search):
                logger.info("%s", best.claim)
    return best


def _better(
    first: Certificate, objective: Objective, search: Callable[[str, float], Certificate]
) -> Iterator[Certificate]:
    proved, failed = float(getattr(first, objective.name)), None
    strides = [1 / each if objective.is_minimised else each for each in _STRIDES]
    while strides if failed is None else max(proved / failed, failed / proved) > _TOLERANCE:
        wanted = proved * strides.pop(0) if failed is None else math.sqrt(proved * failed)
        wanted = float(f"{wanted:.{_DIGITS}g}")
        try:
            yield search(objective.name, wanted)
            proved = wanted
        except NotCertifiedError:
            failed = wanted
