"""How much a search may still do."""

import copy
import math
from dataclasses import dataclass

from pwageom import InputError
from solvers.startup import search_clock

DEFAULT_SECONDS = 30.0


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
        return self.time_limit - self.elapsed

    @property
    def iterations(self) -> float:
        """The iterations that remain."""
        return self._count.left - self._reserve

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
