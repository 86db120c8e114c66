"""How much a search may still do."""

import copy
import math
from dataclasses import dataclass

from pwageom import InputError
from solvers.startup import search_clock

DEFAULT_SECONDS = 30.0

_GRACE_SHARE, _GRACE_SECONDS = 0.15, 1.0
"""A round that is under way may pass the limit by this share of it and so many seconds more, since
it mostly ends in a check whose result would be lost."""

NO_TIME_FOR_A_ROUND = "the time ran out before a first result: allow more, as a large model needs"


@dataclass
class _Count:
    left: float


class Budget:
    """A clock and a count of iterations, both running from construction.

    Both only say where a search stops. Neither changes the sets that it passes through.
    """

    is_pause_due = False
    """No search is paused within a round. Strategies written for release 3 may still ask."""

    def __init__(self, time_limit: float | None = None, iterations: int | None = None) -> None:
        if time_limit is not None and not time_limit > 0:
            raise InputError("the time limit must be positive")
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
        return self.time_limit - self.elapsed

    @property
    def iterations(self) -> float:
        """The iterations that remain."""
        return self._count.left - self._reserve

    def may_go_on(self) -> bool:
        """Whether there is time left."""
        return self.left > 0

    def spend(self) -> bool:
        """Take one iteration, if there is time and one is left."""
        if self.iterations < 1 or self.left <= 0:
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


def has_time_for(budget: Budget, seconds: float) -> bool:
    """Whether a round of about this length may begin. Half of the grace is for a wrong guess."""
    return budget.left > 0 and seconds < budget.left + _grace(budget) / 2


def seconds_to_cut_off(budget: Budget) -> float:
    """How long a round that is under way may still take."""
    return budget.left + _grace(budget)


def is_overdue(budget: Budget) -> bool:
    """Whether even a round that is under way must end."""
    return seconds_to_cut_off(budget) < 0


def _grace(budget: Budget) -> float:
    return _GRACE_SHARE * budget.time_limit + _GRACE_SECONDS


def with_own_count(budget: Budget) -> Budget:
    """A budget with the same clock, whose iterations are not taken from this one's."""
    fork = copy.copy(budget)
    fork._count = copy.copy(budget._count)
    return fork
