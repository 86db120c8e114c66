"""Ending work that has run past its time, even in the middle of a long step.

A search asks its budget only between rounds, and one round on a large model may take minutes. So
every walk through a circuit, and every batch of simulation, looks at the deadline too. That can
only end a computation, and never changes a result.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_has_passed: ContextVar[Callable[[], bool] | None] = ContextVar("has_passed", default=None)


class OutOfTime(BaseException):
    """The deadline has passed. Like Ctrl-C it is no error, so no handler of errors takes it."""


@contextmanager
def deadline(has_passed: Callable[[], bool]) -> Iterator[None]:
    """Set the deadline of a block. A thread has it too if it runs in a copy of the context.

    `has_passed` may itself simulate. It runs under the deadline around this one, so that it is
    never entered a second time.
    """
    enclosing = _has_passed.get()

    def ask() -> bool:
        with _asking(enclosing):
            return has_passed()

    with _asking(ask):
        yield


@contextmanager
def _asking(has_passed: Callable[[], bool] | None) -> Iterator[None]:
    token = _has_passed.set(has_passed)
    try:
        yield
    finally:
        _has_passed.reset(token)


def require_time() -> None:
    """Raise `OutOfTime` if there is a deadline, and it has passed."""
    if (has_passed := _has_passed.get()) and has_passed():
        raise OutOfTime
