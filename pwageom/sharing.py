"""Sharing a batch of compiled work between the cores of this machine, or with an executor."""

import logging
import os
import pickle
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from pwageom.arrays import Indices

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_WORTHWHILE = 2e6
"""Arithmetic operations in a batch, past which starting threads pays."""

_SLICES = 16

_PARTS_PER_CORE = 4
"""Items differ in cost, so each core takes several parts to even that out."""

_LEAST_ITEMS = 8
_REMOTE_ITEMS, _MOST_REMOTE_PARTS = 100, 64
"""Each remote part carries a copy of the common data, so it must be worth sending."""

_PATIENCE = 2.0
"""Seconds without an answer, after which this machine joins in. Most parts take far less."""

_unanswered: dict[int, Executor] = {}
"""The executors that have fallen silent, by identity. They get no more work until they answer."""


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


def is_remote(executor: Executor | None) -> bool:
    """Whether work would now be sent to the executor."""
    return executor is not None and id(executor) not in _unanswered


def parts_of(count: int, executor: Executor | None) -> list[Indices]:
    """The numbers up to `count`, in runs that suit the executor or this machine."""
    if is_remote(executor):
        parts = min(count // _REMOTE_ITEMS, _MOST_REMOTE_PARTS)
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

    awaited = _wait_while_answering(executor, futures)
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
    """None once all are done. Else one of them, whose answer will show that the executor works."""
    while pending := [future for future in futures if not future.done()]:
        if not wait(pending, _PATIENCE, FIRST_COMPLETED).done:
            logger.warning("The workers do not answer, so the work is done here until they do.")
            _unanswered[id(executor)] = executor
            pending[0].add_done_callback(lambda _: _unanswered.pop(id(executor), None))
            return pending[0]
    return None


def _in_threads(task: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """A kernel hears no signal, so the calling thread only waits. Ctrl-C then ends that at once."""
    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(task, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _unpack_and_run(task: Callable[..., Result], packed: bytes, part: tuple[Any, ...]) -> Result:
    """The bytes are `shared_out`'s own. They are packed once for all parts."""
    return task(*pickle.loads(packed), *part)
