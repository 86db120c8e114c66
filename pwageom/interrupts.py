"""Ctrl-C, and the signals by which a scheduler or a closing terminal ends a process."""

import queue
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NoReturn, TypeVar

Message = TypeVar("Message")

_ENDING = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]

_LISTENING_SECONDS = 0.1
"""A waiting thread looks for signals this often, which a person takes for at once."""


class Terminated(KeyboardInterrupt):
    """Another signal than Ctrl-C, which ends a search in the same way. It holds its number."""


def next_in(inbox: queue.SimpleQueue[Message]) -> Message:
    """Wait for a message. One long wait would miss a signal that comes just as it begins."""
    while True:
        with suppress(queue.Empty):
            return inbox.get(timeout=_LISTENING_SECONDS)


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Let a block finish before the handler of an ending signal runs."""
    received: list[int] = []
    try:
        with _handled_by(lambda number, _: received.append(number), in_place_of=callable):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Raise `Terminated` on an ending signal that would otherwise kill the process."""

    def terminate(number: int, _: object) -> NoReturn:
        raise Terminated(number)

    with _handled_by(terminate, in_place_of=lambda handler: handler == signal.SIG_DFL):
        yield


@contextmanager
def _handled_by(handler: Callable[..., Any], in_place_of: Callable[[Any], bool]) -> Iterator[None]:
    """Python runs handlers in the main thread alone, so other threads have nothing to replace."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in _ENDING:
                if in_place_of(signal.getsignal(number)):
                    restore.callback(signal.signal, number, signal.signal(number, handler))
        yield
