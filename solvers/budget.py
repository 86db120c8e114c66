"""How much a search may still do."""

import math
import time
from functools import cache
from importlib import import_module

import numpy as np

from certificates.checker.cones import Cones
from pwageom import Cell, Field, InputError, simulate
from solvers.polytopes.simplex import minimise

DEFAULT_SECONDS = 30.0


def require_time_limit(seconds: float | None) -> None:
    """Refuse a limit that leaves no time."""
    if seconds is not None and not seconds > 0:
        raise InputError("the time limit must be positive")


class Budget:
    """A clock and a count of iterations, both running from construction.

    A search that the count stops is repeatable. One that the clock stops is not.
    """

    def __init__(self, time_limit: float | None = None, iterations: int | None = None) -> None:
        require_time_limit(time_limit)
        if iterations is not None and iterations < 0:
            raise InputError("the number of iterations must not be negative")
        self.time_limit = math.inf if time_limit is None else time_limit
        self.iterations = math.inf if iterations is None else iterations
        _start_up()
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


@cache
def _start_up() -> None:
    """Load libraries and compile kernels, which happens once and is no part of any search."""
    for module in ("piqp", "scipy.optimize", "scipy.sparse", "scipy.spatial"):
        import_module(module)
    field = Field.from_equations(["x"], ["-x"], Cell.box([-1], [1]))
    field.regions()[0].locate(simulate(field, [1.0], 1.0))
    minimise(Cones.over(np.array([[1.0], [-1.0]]), np.ones(1), np.arange(2)), np.ones((2, 2)))
