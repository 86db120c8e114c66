"""How much a search may still do."""

import copy
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from threading import Event

from pwageom import InputError
from solvers.startup import search_clock

DEFAULT_SECONDS = 30.0

_GRACE_SHARE, _GRACE_SECONDS = 0.2, 1.0
"""A round that is under way may pass the limit by this share of it and so many seconds more, since
it mostly ends in a check whose result would be lost."""

NO_TIME_FOR_A_ROUND = "the time ran out before a first result: allow more, as a large model needs"


def require_time_limit(seconds: float | None) -> None:
    """Refuse a limit that leaves no time."""
    if seconds is not None and not seconds > 0:
        raise InputError("the time limit must be positive")


@dataclass
class _Count:
    left: float


class Budget:
    """A clock and a count of iterations, both running from construction.

    A search that the count stops is repeatable. One that the clock stops is not.
    """

    _may_go_on: Callable[[], bool] = staticmethod(lambda: True)
    _has_turn: Callable[[], bool] = staticmethod(lambda: True)
    _is_cancelled: Callable[[], bool] = staticmethod(lambda: False)

    def __init__(self, time_limit: float | None = None, iterations: int | None = None) -> None:
        require_time_limit(time_limit)
        if iterations is not None and iterations < 0:
            raise InputError("the number of iterations must not be negative")
        self.time_limit = math.inf if time_limit is None else time_limit
        self._count = _Count(math.inf if iterations is None else iterations)
        self._reserve = 0
        self._start = search_clock()

    @property
    def elapsed(self) -> float:
        """The seconds used."""
        return search_clock() - self._start

    @property
    def left(self) -> float:
        """The seconds that remain."""
        return 0.0 if self._is_cancelled() else self.time_limit - self.elapsed

    @property
    def iterations(self) -> float:
        """The iterations that remain."""
        return self._count.left - self._reserve

    @property
    def is_pause_due(self) -> bool:
        """Whether a scheduler would pause at the next `spend`. A long round may then end early."""
        return not self._has_turn()

    def may_go_on(self) -> bool:
        """Whether there is time to go on with a long round. A scheduler may pause here too."""
        return (not self.is_pause_due or self._may_go_on()) and self.left > 0

    def spend(self) -> bool:
        """Take one iteration, if there is time and one is left. A scheduler may pause here."""
        if self.iterations < 1 or self.left <= 0 or not self._may_go_on() or self.left <= 0:
            return False
        self._count.left -= 1
        return True

    def part(self, share: float, of_iterations: float | None = None) -> "Budget":
        """A budget for this share of the time left, and by default of the iterations left.

        What it spends, this one has spent too.
        """
        part = copy.copy(self)
        part.time_limit = self.elapsed + share * self.left
        if math.isfinite(self.iterations):
            kept = 1 - (share if of_iterations is None else of_iterations)
            part._reserve += math.floor(kept * self.iterations)
        return part


def is_overdue(budget: Budget) -> bool:
    """Whether even a round that is under way must end."""
    return budget.elapsed > (1 + _GRACE_SHARE) * budget.time_limit + _GRACE_SECONDS


def forked(
    budget: Budget,
    may_go_on: Callable[[], bool],
    cancelled: Event,
    has_turn: Callable[[], bool] = lambda: True,
) -> Budget:
    """A budget with the same clock and its own count, which asks `may_go_on` before each round.

    That call waits while `has_turn` is false. Once `cancelled` is set, it has no time left.
    """
    fork = copy.copy(budget)
    fork._count = copy.copy(budget._count)
    fork._may_go_on = may_go_on
    fork._has_turn = has_turn
    fork._is_cancelled = lambda: cancelled.is_set() or budget._is_cancelled()
    return fork


def rejoin(budget: Budget, forks: Iterable[Budget]) -> None:
    """Charge a budget with the most iterations that one of its forks has spent."""
    budget._count.left = min(each._count.left for each in (budget, *forks))
