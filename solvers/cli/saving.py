"""Saving while a search goes on, so that a run that is killed leaves its last checked set."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from certificates import CertifiedSet
from pwageom import InputError

logger = logging.getLogger(__name__)

_LEAST_PAUSE = 1.0
"""Seconds between two looks for a new set. Early sets follow each other far more quickly."""

_PAUSE_PER_SECOND = 30.0
"""A pause is also this many times as long as the last save, which leaves the search its time."""


@contextmanager
def kept_current(path: str | None, name: str) -> Iterator[Callable[[CertifiedSet], None]]:
    """Yields the callback for each checked set. A thread saves the latest, under this name."""
    latest: deque[CertifiedSet] = deque(maxlen=1)
    has_ended = threading.Event()

    def save_now_and_then() -> None:
        pause = _LEAST_PAUSE
        while path and not has_ended.wait(pause):
            began = time.monotonic()
            try:
                if latest and (result := latest.pop()).volume > 0:
                    replace(result, name=name).save(path)
            except InputError as error:
                logger.warning("The set so far is not saved: %s.", error)
            pause = max(_LEAST_PAUSE, _PAUSE_PER_SECOND * (time.monotonic() - began))

    saver = threading.Thread(target=save_now_and_then, daemon=True)
    saver.start()
    try:
        yield latest.append
    finally:
        has_ended.set()
        saver.join()
