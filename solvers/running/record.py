"""What a search has to show, at any moment."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Generic, TypeVar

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
from pwageom import NotCertifiedError
from pwageom.deadlines import OutOfTime, deadline
from pwageom.geometry.sections import section, zero_segments
from solvers.running.budget import NO_TIME_FOR_A_ROUND, Budget, is_overdue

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


class SearchRecord(Generic[Result]):
    """The largest checked result so far, and the invariant sets that led to it."""

    def __init__(self, budget: Budget, progress: Callable[[Result], object] | None) -> None:
        self.best: Result | None = None
        self.history: tuple[Iteration, ...] = ()
        self._budget, self._progress = budget, progress
        self._noting = threading.Lock()

    def noted(self, barriers: Iterable[BarrierFunction]) -> Iterator[BarrierFunction]:
        """Pass checked invariant sets on, and add each that is the largest to the history."""
        for barrier in barriers:
            with self._noting:
                if not self.history or barrier.volume > self.history[-1].volume:
                    self._note(barrier)
            yield barrier

    def _note(self, barrier: CertifiedSet) -> None:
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
        self.best = result
        if self._progress:
            self._progress(result)

    @contextmanager
    def interruptible(self, start: CertifiedSet | None = None) -> Iterator[None]:
        """Let an overrun of the time end the search, and Ctrl-C too once there is a result.

        A `start` is always checked to the end, so that a short limit does not lose it.
        """

        def has_passed() -> bool:
            return is_overdue(self._budget) and (start is None or self.best is not None)

        try:
            with deadline(has_passed):
                yield
        except KeyboardInterrupt:
            if self.best is None:
                raise
            logger.warning("Interrupted: this is the largest set checked so far.")
        except OutOfTime:
            if self.best is None:
                raise NotCertifiedError(NO_TIME_FOR_A_ROUND) from None

    def result(self, reason: str) -> Result:
        """The result with its history. Without one, raises `NotCertifiedError` for `reason`."""
        if self.best is None:
            raise NotCertifiedError(reason)
        return replace(self.best, history=self.history)
