"""The `pwageom` command."""

import logging
import os
import sys
from collections.abc import Sequence

from pwageom import NotCertifiedError, PwageomError
from solvers.cli.arguments import parser
from solvers.cli.terminal import Notes, complain

_NOT_CERTIFIED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 if certified or valid, 1 if not, and 2 for bad input."""
    arguments = parser().parse_args(argv)
    arguments.notes = notes = Notes()
    logging.getLogger().addHandler(notes)
    try:
        arguments.command(arguments)
        sys.stdout.flush()
    except NotCertifiedError as error:
        complain(str(error), "not certified", getattr(arguments, "json", False))
        return _NOT_CERTIFIED
    except PwageomError as error:
        complain(str(error), "bad input", getattr(arguments, "json", False))
        return _BAD_INPUT
    except KeyboardInterrupt:
        complain("interrupted", "interrupted", getattr(arguments, "json", False))
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        logging.getLogger().removeHandler(notes)
    return 0
