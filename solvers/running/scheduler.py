"""Sharing the time and the cores between strategies, by what each has lately gained.

Each strategy runs in a thread of its own, and is paused where it asks its budget for a round. The
results come back in the calling thread. With a limit on the iterations, the strategies run one
after another instead, so that the result is repeatable.
"""

import contextvars
import math
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Generic, TypeVar, cast

from certificates import CertifiedSet
from pwageom import LimitError, NotCertifiedError
from pwageom.interrupts import next_in
from pwageom.sharing import cores
from solvers.running.budget import Budget, forked, rejoin

Result = TypeVar("Result", bound=CertifiedSet)
Other = TypeVar("Other", bound=CertifiedSet)

Prospect = Callable[[CertifiedSet], float]

_LATELY = 0.5
"""A strategy is judged by how its set grew in this last share of its own running time."""

_HOPE = 0.1
"""It is credited with this share of its prospect besides, since many gain nothing at first."""

_FIRST_LOOK = 1.0
"""Prospects rest on simulation, so they are not asked for until after this many seconds."""

_BESIDE = 0.25
"""Threads take turns at Python's lock. So one runs beside a better one only at this share
of that one's rate, or more."""

_POLL_SECONDS = 0.05
"""Rates fall as time passes, so a paused strategy looks at them again this often."""

_BEFORE_BUILDERS = 0.5
"""One after another, a strategy leaves this share of the time to those that build on its result."""


@dataclass(frozen=True)
class Strategy(Generic[Result]):
    """Something that yields checked sets within a budget.

    Attributes
    ----------
    delay
        It starts after this many seconds, or once those before it in the list have ended. Early
        rounds are short and hold Python's lock, so a strategy beside them only slows them.
    prospect
        About how much volume it may add to the best set. It ends if that is nothing and another
        strategy holds the set.
    is_awaited
        Whether the others wait for its first result, as that is a start which must not be lost.
    needs_result
        Whether it builds on what the others find, and so waits for their first result.
    uses_every_core
        If so, no strategy that gains less runs beside it.
    first_round
        About how many seconds a first result takes. With a delay, it is judged as if it had run
        that long at least, since a shorter turn would bring nothing.
    patience
        Until its first result, its prospect counts this many times. That is for a strategy that
        has nothing to show for some seconds, and then mostly attains its prospect at once.
    """

    run: Callable[[Budget], Iterator[Result]]
    delay: float = 0.0
    prospect: Prospect = lambda best: best.volume
    is_awaited: bool = False
    needs_result: bool = False
    uses_every_core: bool = False
    first_round: float = 1.0
    patience: float = 1.0

    def running(self, run: Callable[[Budget], Iterator[Other]]) -> "Strategy[Other]":
        """Another search in the same place in the schedule."""
        return replace(cast(Strategy[Other], self), run=run)


def scheduled(strategies: Sequence[Strategy[Result]], budget: Budget) -> Iterator[Result]:
    """The results of all strategies, as they come. Each has the budget's iterations to itself.

    A strategy's refusal of the problem is raised only if none has a result.
    """
    scheduler = _Scheduler(strategies, budget)
    in_turn = len(strategies) == 1 or math.isfinite(budget.iterations)
    yield from scheduler.in_turn() if in_turn else scheduler.side_by_side()
    if scheduler.best is None and scheduler.refusals:
        raise scheduler.refusals[0]


@dataclass(eq=False)
class _Run(Generic[Result]):
    """A strategy's progress. `volumes` holds running times, and its largest volume by each."""

    strategy: Strategy[Result]
    prospect: float | None = None
    volumes: list[tuple[float, float]] = field(default_factory=list)
    seconds: float = 0.0
    running_since: float | None = None
    has_ended: bool = False

    def own_time(self, now: float) -> float:
        return self.seconds + (0.0 if self.running_since is None else now - self.running_since)

    def note(self, now: float, volume: float, best_volume: float) -> None:
        """Record a result. A first one has grown from the best set, if it is larger than that."""
        if not self.volumes:
            self.volumes.append((-math.inf, min(volume, best_volume)))
        self.volumes.append((self.own_time(now), max(volume, self.volumes[-1][1])))

    def look_beyond(self, best: CertifiedSet) -> float:
        """Renew the prospect, and return it."""
        self.prospect = max(self.strategy.prospect(best), 0.0)
        return self.prospect

    def rate(self, now: float, best_volume: float) -> float:
        """The volume that it is expected to add to the best set in a second."""
        own_time = self.own_time(now)
        prospect = (best_volume or 1.0) if self.prospect is None else self.prospect
        gain = self._next_gain(own_time, best_volume, prospect) if self.volumes else 0.0
        seconds = max(own_time, self.strategy.first_round if self.strategy.delay else 0.0)
        hope = _HOPE * (1.0 if self.volumes else self.strategy.patience)
        return (gain + hope * prospect) / seconds if seconds > 0 else math.inf

    def _next_gain(self, own_time: float, best_volume: float, prospect: float) -> float:
        """What it adds to the best set, if its own grows once more by the same factor as lately.

        It is not expected to pass both its prospect and its last gain.
        """
        latest = self.volumes[-1][1]
        earlier = max(volume for when, volume in self.volumes if when < (1 - _LATELY) * own_time)
        expected = latest * (latest / earlier) if earlier > 0 else math.inf
        return min(max(expected - best_volume, 0.0), max(prospect, latest - earlier))


class _Scheduler(Generic[Result]):
    def __init__(self, strategies: Sequence[Strategy[Result]], budget: Budget) -> None:
        self.best: Result | None = None
        self.refusals: list[Exception] = []
        self._runs = [_Run(each) for each in strategies]
        self._budget = budget
        self._leader: _Run[Result] | None = None
        self._changed, self._cancelled = threading.Condition(), threading.Event()

    def in_turn(self) -> Iterator[Result]:
        """Each strategy to its end, in the order given."""
        budgets = []
        for number, run in enumerate(self._runs):
            is_built_on = any(each.strategy.needs_result for each in self._runs[number + 1 :])
            part = self._budget.part(1 - _BEFORE_BUILDERS * is_built_on, of_iterations=1.0)
            if self._is_ready(run) and self._may_lead(run):
                budgets.append(forked(part, partial(self._may_lead, run), self._cancelled))
                yield from self._results(run, budgets[-1])
            run.has_ended = True
        rejoin(self._budget, budgets)

    def side_by_side(self) -> Iterator[Result]:
        """Each strategy in a thread. If the caller stops early, their budgets have no time left."""
        inbox: queue.SimpleQueue[Result | BaseException | None] = queue.SimpleQueue()
        try:
            for run in self._runs:
                in_context = contextvars.copy_context().run  # It has the deadline.
                threading.Thread(target=in_context, args=(self._work, run, inbox.put)).start()
            for _ in self._runs:
                while (message := next_in(inbox)) is not None:
                    if isinstance(message, BaseException):
                        raise message
                    yield message
        finally:
            self._cancelled.set()

    def _work(
        self, run: _Run[Result], send: Callable[[Result | BaseException | None], None]
    ) -> None:
        def is_promising() -> bool:
            is_early = self._budget.elapsed < _FIRST_LOOK and not run.strategy.delay
            return is_early or self._may_lead(run)

        def may_go_on() -> bool:
            # The prospect decides how long it waits, and may be gone once it has waited.
            has_begun = run.running_since is not None
            return (not has_begun or is_promising()) and self._await_turn(run) and is_promising()

        try:
            if may_go_on():
                own = forked(self._budget, may_go_on, self._cancelled, partial(self._has_turn, run))
                for result in self._results(run, own):
                    send(result)
        except BaseException as error:
            send(error)
        finally:
            with self._changed:
                run.has_ended, run.running_since = True, None
                self._changed.notify_all()
            send(None)

    def _results(self, run: _Run[Result], budget: Budget) -> Iterator[Result]:
        try:
            for result in run.strategy.run(budget):
                self._note(run, result, result.volume)
                yield result
        except (NotCertifiedError, LimitError) as refusal:
            self.refusals.append(refusal)

    def _note(self, run: _Run[Result], result: Result, volume: float) -> None:
        with self._changed:
            run.note(self._budget.elapsed, volume, self.best.volume if self.best else 0.0)
            if self.best is None or volume > self.best.volume:
                self.best, self._leader = result, run
                self._update_prospects(result)
            self._changed.notify_all()

    def _update_prospects(self, best: Result) -> None:
        """Update the prospects of paused strategies too, which would otherwise fall ever further
        behind."""
        for run in self._runs:
            if run.prospect is not None and not run.has_ended:
                run.look_beyond(best)

    def _may_lead(self, run: _Run[Result]) -> bool:
        return self.best is None or run.look_beyond(self.best) > 0 or self._leader is run

    def _is_ready(self, run: _Run[Result]) -> bool:
        earlier = self._runs[: self._runs.index(run)]
        is_waiting = any(each.strategy.is_awaited and not each.has_ended for each in earlier)
        if self.best is None and (is_waiting or run.strategy.needs_result):
            return False
        return self._budget.elapsed >= run.strategy.delay or self._is_first(run)

    def _is_first(self, run: _Run[Result]) -> bool:
        return all(each.has_ended for each in self._runs[: self._runs.index(run)])

    def _await_turn(self, run: _Run[Result]) -> bool:
        """Pause a strategy until it is among the best. False if its turn will not come."""
        with self._changed:
            run.seconds = run.own_time(self._budget.elapsed)
            run.running_since = None
            self._changed.notify_all()
            while not self._has_turn(run):
                is_stranded = self._is_first(run) and not self._is_ready(run)
                if self._budget.left <= 0 or self._cancelled.is_set() or is_stranded:
                    return False
                self._changed.wait(_POLL_SECONDS)
            run.running_since = self._budget.elapsed
            return True

    def _has_turn(self, run: _Run[Result]) -> bool:
        """Whether a core is left for a strategy, after those that gain faster have taken theirs."""
        with self._changed:
            now = self._budget.elapsed
            volume = self.best.volume if self.best else 0.0
            ready = [each for each in self._runs if not each.has_ended and self._is_ready(each)]
            rates = {each: each.rate(now, volume) for each in ready}
        if run not in ready:
            return False
        ranked = sorted(ready, key=lambda each: -rates[each])
        ahead = ranked[: ranked.index(run)]
        is_far_behind = any(rates[run] < _BESIDE * rates[each] < math.inf for each in ahead)
        is_crowded = len(ahead) >= cores() or any(each.strategy.uses_every_core for each in ahead)
        return not (is_far_behind or is_crowded)
