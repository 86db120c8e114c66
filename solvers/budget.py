"""How much a search may still do."""

import math
import time

from pwageom import InputError

DEFAULT_SECONDS = 30.0


class Budget:
    """A clock and a count of iterations, both running from construction.

    A search that the count stops is repeatable. One that the clock stops is not.
    """

    def __init__(self, time_limit: float | None = None, iterations: int | None = None) -> None:
        if time_limit is not None and not time_limit > 0:
            raise InputError("the time limit must be positive")
        if iterations is not None and iterations < 0:
            raise InputError("the number of iterations must not be negative")
        self.time_limit = math.inf if time_limit is None else time_limit
        self.iterations = math.inf if iterations is None else iterations
        self._start = time.monotonic()

    @property
    def elapsed(self) -> float:
        """The seconds used."""
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        """The seconds that remain."""
        return self.time_limit - self.elapsed

    def spend(self) -> bool:
        """Take one iteration, if there is time and one is left."""
        if self.iterations < 1 or self.left <= 0:
            return False
        self.iterations -= 1
        return True
