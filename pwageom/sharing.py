"""Sharing a batch of compiled work between the cores of this machine, or with an executor."""

import logging
import os
import pickle
import queue
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np

from pwageom.arrays import Indices
from pwageom.deadlines import require_time
from pwageom.interrupts import interrupts_deferred, next_in

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_WORTHWHILE = 2e6
"""Arithmetic operations in a batch, past which starting threads pays."""

_SLICES = 16

_PARTS_PER_CORE = 4
"""Items differ in cost, so each core takes several parts to even that out."""

_LEAST_ITEMS = 8
_REMOTE_ITEMS, _MOST_REMOTE_PARTS = 100, 64
"""A remote part must be worth sending."""

_ROWS_PER_ITEM = 300
"""Sending so many rows of common data takes a fraction of the time that one item does."""

_PATIENCE = 2.0
"""Seconds without an answer, after which this machine joins in. Most parts take far less."""

_unanswered: dict[int, Executor] = {}
"""The executors that have fallen silent, by identity. They get no more work until they answer."""

_executor: ContextVar[Executor | None] = ContextVar("executor", default=None)

_spare: OrderedDict[Hashable, list[Any]] = OrderedDict()
"""Memory that no thread is using, by what it is for. The latest use comes last."""

_lending = threading.Lock()

_MOST_KINDS = 6
"""Spare memory is kept for this many purposes, which is enough for two searches."""


@contextmanager
def borrowed(purpose: Hashable, make: Callable[[], Result]) -> Iterator[Result]:
    """A kernel's memory, for this thread alone. Making it anew costs more than a short call."""
    with _lending:
        _spare[purpose] = spare = _spare.pop(purpose, [])
        memory = spare.pop() if spare else None
        while len(_spare) > _MOST_KINDS:
            _spare.popitem(last=False)
    memory = make() if memory is None else memory
    yield memory
    spare.append(memory)


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_slices(task: Callable[[slice], None], count: int, work: float) -> None:
    """Run a kernel on `count` independent items, of about `work` operations each."""
    if count * work < _WORTHWHILE:
        task(slice(None))
        return
    step = count // int(min(2 * count * work / _WORTHWHILE, _SLICES)) + 1
    _in_threads(task, [slice(k, k + step) for k in range(0, count, step)])


@contextmanager
def working_on(executor: Executor | None) -> Iterator[None]:
    """Send the large pieces of a block's proofs to an executor, or with None keep them here."""
    token = _executor.set(executor)
    try:
        yield
    finally:
        _executor.reset(token)


def current_executor() -> Executor | None:
    """The executor of the innermost `working_on`, if there is one."""
    return _executor.get()


def is_remote(executor: Executor | None) -> bool:
    """Whether work would now be sent to the executor."""
    return executor is not None and id(executor) not in _unanswered


def parts_of(count: int, executor: Executor | None, common_rows: int = 0) -> list[Indices]:
    """The numbers up to `count`, in runs that suit the executor or this machine.

    Each remote part needs a copy of the common data, which has this many rows.
    """
    if is_remote(executor):
        parts = min(count // max(_REMOTE_ITEMS, common_rows // _ROWS_PER_ITEM), _MOST_REMOTE_PARTS)
    else:
        parts = min(count // _LEAST_ITEMS, _PARTS_PER_CORE * cores())
    return np.array_split(np.arange(count), max(parts, 1))


def shared_out(
    task: Callable[..., Result],
    common: tuple[Any, ...],
    parts: Sequence[tuple[Any, ...]],
    executor: Executor | None,
) -> list[Result]:
    """task(*common, *part) for each part, in order.

    A part that an executor refuses, loses or leaves waiting is done here.
    """
    if executor is None or not is_remote(executor):
        return _in_threads(lambda part: task(*common, *part), parts)
    packed = pickle.dumps(common, protocol=4)
    futures = [submitted(executor, _unpack_and_run, task, packed, part) for part in parts]

    def result(number: int) -> Result:
        future = futures[number]
        if future.done() and not future.cancelled():
            if (error := future.exception()) is None:
                return future.result()
            logger.warning("A worker failed (%s), so its part is done here.", type(error).__name__)
        elif future is not awaited:
            future.cancel()
        return task(*common, *parts[number])

    try:
        awaited = _wait_while_answering(executor, futures)
    except BaseException:
        for future in futures:
            future.cancel()
        raise
    # The workers start at the first part, so they and this machine meet in the middle.
    return _in_threads(result, reversed(range(len(parts))))[::-1]


def submitted(executor: Executor, task: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """As `executor.submit`, but a refusal becomes the future's exception."""
    try:
        return executor.submit(task, *arguments)
    except Exception as error:
        refused: Future[Result] = Future()
        refused.set_exception(error)
        return refused


def _wait_while_answering(executor: Executor, futures: list[Future[Any]]) -> Future[Any] | None:
    """A future whose answer will show that the executor works; None once all are done."""
    answers: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(answers.put)
    try:
        for _ in futures:
            require_time()
            answers.get(timeout=_PATIENCE)
    except queue.Empty:
        logger.warning("The workers do not answer, so the work is done here until they do.")
        awaited = next((future for future in futures if not future.done()), futures[0])
        _unanswered[id(executor)] = executor
        awaited.add_done_callback(lambda _: _unanswered.pop(id(executor), None))
        return awaited
    return None


def _in_threads(task: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """On every core. Each thread takes the next item that is left.

    A kernel hears no signal, so the main thread only waits. Ctrl-C then ends that at once.
    """
    waiting = deque(enumerate(items))
    results: list[Any] = [None] * len(waiting)
    reports: queue.SimpleQueue[int | BaseException] = queue.SimpleQueue()

    def work() -> None:
        finished = 0
        try:
            while job := _next_of(waiting):
                require_time()
                results[job[0]] = task(job[1])
                finished += 1
            reports.put(finished)
        except BaseException as error:
            waiting.clear()
            reports.put(error)

    joins_in = threading.current_thread() is not threading.main_thread()
    try:
        # An interrupt inside the pool could leave one of its locks held for good.
        with interrupts_deferred():
            for _ in range(min(cores(), len(results)) - joins_in):
                _pool(os.getpid()).submit(copy_context().run, work)  # It has the deadline.
        if joins_in:
            work()
        unfinished = len(results)
        while unfinished:
            if isinstance(report := next_in(reports), BaseException):
                raise report
            unfinished -= report
    finally:
        waiting.clear()
    return results


def _next_of(waiting: deque[tuple[int, Any]]) -> tuple[int, Any] | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """A process's lasting pool, since a new thread takes milliseconds to get a core."""
    return ThreadPoolExecutor(cores(), f"pwageom-{process}")


def _unpack_and_run(task: Callable[..., Result], packed: bytes, part: tuple[Any, ...]) -> Result:
    """The bytes are `shared_out`'s own. They are packed once for all parts."""
    return task(*pickle.loads(packed), *part)
