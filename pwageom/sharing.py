"""Sharing a batch of compiled work between the cores of this machine, or with an executor."""

import logging
import os
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from pwageom.arrays import Indices

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_PARTS_PER_CORE = 4
"""Items differ in cost, so each core takes several parts to even that out."""

_LEAST_ITEMS = 8
_REMOTE_ITEMS, _MOST_REMOTE_PARTS = 100, 64
"""Each remote part carries a copy of the common data, so it must be worth sending."""


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parts_of(count: int, executor: Executor | None) -> list[Indices]:
    """The numbers up to `count`, in runs that suit the executor or this machine."""
    if executor is None:
        parts = min(count // _LEAST_ITEMS, _PARTS_PER_CORE * cores())
    else:
        parts = min(count // _REMOTE_ITEMS, _MOST_REMOTE_PARTS)
    return np.array_split(np.arange(count), max(parts, 1))


def shared_out(
    task: Callable[..., Result],
    common: tuple[Any, ...],
    parts: Sequence[tuple[Any, ...]],
    executor: Executor | None,
) -> list[Result]:
    """task(*common, *part) for each part, in order. A part that an executor loses is done here."""
    if executor is None and len(parts) == 1:
        return [task(*common, *parts[0])]
    if executor is None:
        with ThreadPoolExecutor(cores()) as pool:
            return list(pool.map(lambda part: task(*common, *part), parts))
    packed = pickle.dumps(common, protocol=4)
    futures = [executor.submit(_unpack_and_run, task, packed, part) for part in parts]
    results = []
    for part, future in zip(parts, futures, strict=True):
        try:
            results.append(future.result())
        except (Exception, CancelledError) as error:
            logger.warning("A worker failed (%s), so its part is done here.", type(error).__name__)
            results.append(task(*common, *part))
    return results


def _unpack_and_run(task: Callable[..., Result], packed: bytes, part: tuple[Any, ...]) -> Result:
    """The bytes are `shared_out`'s own. They are packed once for all parts."""
    return task(*pickle.loads(packed), *part)
