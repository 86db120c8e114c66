"""What a search has to show, at any moment."""

import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import Generic, TypeVar

from threadpoolctl import threadpool_limits

from certificates import (
    BarrierFunction,
    Basin,
    CertifiedSet,
    ContractingCore,
    EllipsoidGauge,
    Gauge,
    Iteration,
    PolynomialFunction,
    Trap,
)
from pwageom import InputError, NotCertifiedError
from pwageom.deadlines import OutOfTime, deadline
from pwageom.geometry.sections import section, zero_segments
from pwageom.sharing import working_on
from solvers.running.budget import NO_TIME_FOR_A_ROUND, Budget, is_overdue
from solvers.running.schedule import Round

logger = logging.getLogger(__name__)

Result = TypeVar("Result", bound=CertifiedSet)


def cell_count(certified: CertifiedSet) -> int:
    """The number of a set's simplices, facets, proved parts or terms, and of its tubes."""
    if isinstance(certified, Basin):
        return len(certified.tree.claimed) + cell_count(certified.core)
    if isinstance(certified, Trap):
        return len(certified.tree.claimed)
    if isinstance(certified, ContractingCore):
        return len(certified.centers)
    function = certified.function
    if isinstance(function, PolynomialFunction):
        return len(function.coefficients)
    if isinstance(function, EllipsoidGauge):
        return len(function.outer.cases)
    return len(function.normals if isinstance(function, Gauge) else function.partition)


class _LastSet(BaseException):
    """Ends a search at the set that it was to stop at."""


class SearchRecord(Generic[Result]):
    """The largest checked result so far, and the invariant sets that led to it."""

    def __init__(
        self,
        budget: Budget,
        progress: Callable[[Result], object] | None,
        stop_at: int | None = None,
    ) -> None:
        if stop_at is not None and stop_at < 1:
            raise InputError("the number of the set to stop at must be positive")
        self.best: Result | None = None
        self.history: tuple[Iteration, ...] = ()
        self._budget, self._progress, self._stop_at = budget, progress, stop_at
        self._set_number = 0
        self._history_of_best: tuple[Iteration, ...] = ()

    def noted(self, steps: Iterable[Round | BarrierFunction]) -> Iterator[Round | BarrierFunction]:
        """Pass rounds and checked invariant sets on, and add each largest set to the history."""
        for step in steps:
            if not isinstance(step, Round):
                self.note(step)
            yield step

    def note(self, barrier: CertifiedSet) -> None:
        """Add a checked invariant set to the history, if it is the largest."""
        if self.history and barrier.volume <= self.history[-1].volume:
            return
        function, field = barrier.function, barrier.field
        cells = cell_count(barrier)
        center = field.domain.centroid if barrier.equilibrium is None else barrier.equilibrium
        plane = section(function, field.domain.bounds, range(min(field.dimension, 2)), center, 65)
        step = Iteration(cells, barrier.volume, self._budget.elapsed, zero_segments(plane))
        logger.info("%.2f s: volume %.6g on %d cells", step.seconds, step.volume, cells)
        self.history += (step,)

    def is_beaten_by(self, result: Result) -> bool:
        """Whether a result is larger than any so far."""
        return self.best is None or result.volume > self.best.volume

    def keep(self, result: Result) -> None:
        """Hold a checked result, if it is the largest."""
        if self.is_beaten_by(result):
            self.advance_to(result)

    def advance_to(self, result: Result) -> None:
        """Hold a checked result that is known to be the largest."""
        self.best, self._history_of_best = result, self.history
        self._set_number += 1
        if self._progress:
            self._progress(result)
        if self._set_number == self._stop_at:
            raise _LastSet

    @contextmanager
    def searching(self, start: CertifiedSet | None, executor: Executor | None) -> Iterator[None]:
        """Let an overrun of the time end the search, and Ctrl-C too once there is a result.

        The threads of NumPy's and SciPy's linear algebra are off meanwhile. Their rounding depends
        on their number, and they spin while they wait, which slows a fit threefold.

        A `start` is always checked to the end, so that a short limit does not lose it.
        """

        def has_passed() -> bool:
            return is_overdue(self._budget) and (start is None or self.best is not None)

        try:
            with deadline(has_passed), working_on(executor), threadpool_limits(1):
                yield
        except _LastSet:
            pass
        except KeyboardInterrupt:
            if self.best is None:
                raise
            logger.warning("Interrupted: this is the largest set checked so far.")
        except OutOfTime:
            if self.best is None:
                raise NotCertifiedError(NO_TIME_FOR_A_ROUND) from None

    def result(self) -> Result:
        """The best set, with its history and its number. There must be one."""
        assert self.best is not None
        return replace(self.best, history=self._history_of_best, set_number=self._set_number)
