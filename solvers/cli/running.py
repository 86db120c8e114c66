"""Running a command, and turning its outcome into an exit status."""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pwageom import NotCertifiedError, PwageomError
from solvers.cli.arguments import parser
from solvers.cli.terminal import Announcements, Notes, complain

_NOT_CERTIFIED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


def run(argv: Sequence[str] | None) -> int:
    """The status of a command that ends as commands are meant to."""
    arguments = parser().parse_args(argv)
    arguments.notes, as_json = Notes(), getattr(arguments, "json", False)
    try:
        with _listening(arguments.notes):
            arguments.command(arguments)
        sys.stdout.flush()
    except NotCertifiedError as error:
        complain(str(error), "not certified", as_json)
        return _NOT_CERTIFIED
    except PwageomError as error:
        complain(str(error), "bad input", as_json)
        return _BAD_INPUT
    except KeyboardInterrupt:
        complain("interrupted", "interrupted", as_json)
        return _INTERRUPTED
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
