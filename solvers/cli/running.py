"""Running a command, and turning its outcome into an exit status."""

import io
import logging
import signal
import sys
from collections.abc import Sequence

from pwageom import NotCertifiedError, PwageomError
from pwageom.interrupts import Terminated, termination_as_interrupt
from solvers.cli.arguments import parser
from solvers.cli.terminal import START_UP_LOGGER, Notes, complain

_NOT_CERTIFIED, _BAD_INPUT, _BY_SIGNAL = 1, 2, 128
"""Statuses. As in a shell, a signal's number is added to the last."""


def run(argv: Sequence[str] | None) -> int:
    """The status of a command that ends as commands are meant to."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # As on stderr, a letter that the encoding lacks is written as an escape.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = parser().parse_args(argv)
    arguments.notes, as_json = Notes(), getattr(arguments, "json", False)
    logging.getLogger(START_UP_LOGGER).setLevel(logging.INFO)
    logging.getLogger().addHandler(arguments.notes)
    is_certified = True
    try:
        with termination_as_interrupt():
            is_certified = arguments.command(arguments) is not False
    except NotCertifiedError as error:
        complain(str(error), "not certified", as_json)
        return _NOT_CERTIFIED
    except PwageomError as error:
        complain(str(error), "bad input", as_json)
        return _BAD_INPUT
    except KeyboardInterrupt as stop:
        complain("interrupted", "interrupted", as_json)
        return _BY_SIGNAL + (stop.args[0] if isinstance(stop, Terminated) else signal.SIGINT)
    finally:
        logging.getLogger().removeHandler(arguments.notes)
    return 0 if is_certified else _NOT_CERTIFIED
