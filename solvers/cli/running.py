"""Running a command, and turning its outcome into an exit status."""

import io
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pwageom import NotCertifiedError, PwageomError
from pwageom.interrupts import Terminated, termination_as_interrupt
from solvers.cli.arguments import parser
from solvers.cli.terminal import Announcements, Notes, complain

_NOT_CERTIFIED, _BAD_INPUT, _BY_SIGNAL = 1, 2, 128
"""Statuses. As in a shell, a signal's number is added to the last."""


def run(argv: Sequence[str] | None) -> int:
    """The status of a command that ends as commands are meant to."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # As on stderr, a letter that the encoding lacks is written as an escape.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = parser().parse_args(argv)
    arguments.notes, as_json = Notes(), getattr(arguments, "json", False)
    try:
        with termination_as_interrupt(), _listening(arguments.notes):
            arguments.command(arguments)
        sys.stdout.flush()
    except NotCertifiedError as error:
        complain(str(error), "not certified", as_json)
        return _NOT_CERTIFIED
    except PwageomError as error:
        complain(str(error), "bad input", as_json)
        return _BAD_INPUT
    except KeyboardInterrupt as stop:
        complain("interrupted", "interrupted", as_json)
        return _BY_SIGNAL + (stop.args[0] if isinstance(stop, Terminated) else signal.SIGINT)
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


@contextmanager
def _listening(notes: Notes) -> Iterator[None]:
    everything, start_up = logging.getLogger(), logging.getLogger("solvers.startup")
    announcements = Announcements()
    everything.addHandler(notes)
    start_up.addHandler(announcements)
    start_up.setLevel(logging.INFO)
    try:
        yield
    finally:
        everything.removeHandler(notes)
        start_up.removeHandler(announcements)
