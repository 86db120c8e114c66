"""The schedule: one sequence of rounds, which depends on the problem alone.

A strategy is a generator. It announces each round with the work that it will take, and waits there
for its turn. The turn goes to the strategy that has lately gained most for its work. Work is
counted, so the clock only decides where the sequence stops.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from certificates import Certificate
from pwageom import LimitError, NotCertifiedError
from pwageom.deadlines import OutOfTime, deadline, require_time
from solvers.running.budget import Budget, has_time_for, is_overdue

logger = logging.getLogger(__name__)

Result = TypeVar("Result", bound=Certificate)

USUAL_HOPE = 0.1
"""A strategy is credited with this gain beside its own, since a set may leap after a stall."""

_UNCOUNTED_WORK = 5e7
"""The work of a first set whose search does not count its work. The k-th takes k times as much."""


class Round(NamedTuple):
    """What a strategy is about to do."""

    task: str
    """Rounds with the same task take about the same time for each unit of work."""
    work: float
    """About how many operations it takes, at a billion a second. Those that the cores share count
    half, as on a small machine."""
    is_iteration: bool = True
    """Whether it begins a new iteration, and does not only go on with the last."""


_START = Round("start", 1.0, is_iteration=False)
"""What a strategy does before it announces its first round, such as checking an earlier result."""


@dataclass(frozen=True)
class Strategy(Generic[Result]):
    """Something that announces rounds, and yields the checked sets that they find.

    Attributes
    ----------
    promise
        The gain that is expected of it until its first set, as a share of the best set. With zero,
        it starts only after all others have ended.
    hope
        The gain that it is credited with from then on, beside its own.
    may_improve
        Whether it may still improve on a set that another strategy holds. If not, it ends.
    needs_result
        Whether it builds on what the others find, and so waits for their first set.
    """

    run: Callable[[Budget], Iterator[Round | Result]]
    promise: float = 1.0
    hope: float = USUAL_HOPE
    may_improve: Callable[[Any], bool] = lambda best: True
    needs_result: bool = False


class _Run(Generic[Result]):
    """A strategy's progress: its next round, its work so far, and what each of its sets added."""

    def __init__(self, strategy: Strategy[Result], budget: Budget) -> None:
        self.strategy, self.next = strategy, _START
        self.iterations, self.has_ended = 0, False
        self._budget, self._steps = budget, strategy.run(budget)
        self._work, self._settled_work = 0.0, 0.0
        self._gains: list[tuple[float, float]] = []
        self._paces: dict[str, float] = {}

    def priority(self, best_volume: float) -> float:
        """What it has lately gained, over its work after the next round.

        Lately is the later half of its work. An iteration that has no set yet does not count there,
        so that a fit is not left waiting for its proof.
        """
        gain = self.strategy.promise
        if self._gains and best_volume:
            lately = sum(added for work, added in self._gains if work > self._settled_work / 2)
            gain = self.strategy.hope + lately / best_volume
        return gain / (self._work + self.next.work)

    def credit(self, added_volume: float) -> None:
        """Note what a set has added to the best one."""
        self._settled_work = self._work
        self._gains.append((self._work, max(added_volume, 0.0)))

    def has_had(self, iterations: float) -> bool:
        """Whether it has finished so many iterations."""
        return self.iterations > iterations - self.next.is_iteration

    def is_in_time(self) -> bool:
        """Whether the next round should end in time, at the pace of the last such round."""
        seconds = self.next.work * self._paces.get(self.next.task, 0.0)
        return self.next is _START or has_time_for(self._budget, seconds)

    def take_round(self) -> Iterator[Result]:
        """The sets of the next round."""
        (task, work, is_iteration), began = self.next, self._budget.elapsed
        self._work += work
        self.iterations += is_iteration
        while (step := self._step()) is not None and not isinstance(step, Round):
            yield step
        seconds = self._budget.elapsed - began
        self._paces[task] = seconds / work
        logger.debug("%s: %.2g operations in %.2f s", task, work, seconds)
        if step is None:
            self.has_ended = True
        else:
            self.next = step
            self._settled_work = self._work if step.is_iteration else self._settled_work

    def _step(self) -> Round | Result | None:
        if self.next is _START:
            return next(self._steps, None)
        with deadline(partial(is_overdue, self._budget)):
            return next(self._steps, None)


def scheduled(strategies: Sequence[Strategy[Result]], budget: Budget) -> Iterator[Result]:
    """The results of all strategies, as they come.

    It stops once each strategy has had the budget's iterations, or the next round would not end in
    time. A strategy's refusal of the problem is raised only if none has a result.
    """
    runs, iterations = [_Run(each, budget) for each in strategies], budget.iterations
    best: Result | None = None
    leader, refusals = None, []
    while ready := _ready(runs, best, leader):
        run = max(ready, key=lambda each: each.priority(_volume_of(best)))
        if all(each.has_had(iterations) for each in ready) or not run.is_in_time():
            break
        if run.next.is_iteration and run.iterations == max(each.iterations for each in runs):
            budget.spend()
        try:
            for result in run.take_round():
                run.credit(_volume_of(result) - _volume_of(best))
                if best is None or _volume_of(result) > _volume_of(best):
                    best, leader = result, run
                yield result
        except (NotCertifiedError, LimitError) as refusal:
            refusals.append(refusal)
            run.has_ended = True
        except OutOfTime:
            require_time()
            break
    if best is None and refusals:
        raise refusals[0]


def _volume_of(result: Certificate | None) -> float:
    """It is zero for a certificate that is about no set."""
    return getattr(result, "volume", 0.0)


def _ready(
    runs: list[_Run[Result]], best: Result | None, leader: _Run[Result] | None
) -> list[_Run[Result]]:
    """The strategies that may take the next round. One that cannot improve on the best set ends."""
    for run in runs:
        if best is not None and run is not leader and not run.has_ended:
            run.has_ended = not run.strategy.may_improve(best)
    waiting = [run for run in runs if not run.has_ended]
    ready = [run for run in waiting if best is not None or not run.strategy.needs_result]
    return [run for run in ready if run.strategy.promise or run.iterations] or ready[:1]


def uncounted(results: Iterable[Result]) -> Iterator[Round | Result]:
    """A search that announces no rounds, and asks its budget itself. It waits after each set."""
    for count, result in enumerate(results, 1):
        yield result
        yield Round("set", count * _UNCOUNTED_WORK, is_iteration=False)
