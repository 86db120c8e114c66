"""What the command writes to the terminal."""

import json
import logging
import math
import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from certificates import CertifiedSet
from pwageom import Cell, Field, InputError

START_UP_LOGGER = "solvers.startup"

_SECONDS_BETWEEN_TICKS, _SECONDS_BETWEEN_LINES = 0.2, 5.0
"""A bar that moves this often looks alive, and a log with lines this far apart stays short."""

_CLUSTER_LOGGERS = ("distributed", "tornado")
"""Dask tells of a lost worker in its own terms. pwageom has a note that says what follows."""


def plain(text: str) -> str:
    """A user's text, without the control characters that a terminal would act on."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


class Notes(logging.Handler):
    """Shows what the start-up says, and each warning once. It keeps those for the summary."""

    def __init__(self) -> None:
        super().__init__()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        text = record.getMessage()
        is_note = record.levelno >= logging.WARNING and not record.name.startswith(_CLUSTER_LOGGERS)
        if is_note and text not in self.messages:
            self.messages.append(text)
            text = f"note: {plain(text)}"
        elif record.name != START_UP_LOGGER:
            return
        with suppress(OSError):  # A terminal that has closed must not end the search.
            tqdm.write(f"pwageom: {text}", file=sys.stderr)


def write(text: str) -> None:
    """Write to the standard output. A reader that has left, as `head` does, is no error."""
    try:
        print(text, end="", flush=True)
    except OSError as error:
        # Python would try to write the rest again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write the output: {error.strerror}") from None


def write_json(facts: dict[str, Any]) -> None:
    """Write one object, on a line of its own."""
    write(f"{json.dumps(facts)}\n")


def complain(reason: str, status: str, as_json: bool) -> None:
    """Say why a command failed."""
    print(f"pwageom: {plain(reason)}", file=sys.stderr)
    if as_json:
        with suppress(InputError):
            write_json({"status": status, "reason": reason})


def how_to_repeat(result: CertifiedSet) -> str:
    """The flag with which the same command gives the same set."""
    return f"pass --stop-at {result.set_number} in place of any limit"


def volume_text(volume: float, error: float | None) -> str:
    """A volume. If it is sampled, it is marked so, and has no more digits than its error."""
    if not error:
        return f"{volume:.6g}"
    last_place = math.floor(math.log10(error)) - 1
    return f"{round(volume, -last_place):.6g} +/- {float(f'{error:.2g}'):g} (sampled)"


def show(**lines: object) -> None:
    """Print labelled lines, leaving out those that are None."""
    for label, value in lines.items():
        if value is not None:
            write(f"{label + ':':13}{plain(str(value))}\n")


def bound_text(field: Field, target: Cell | None) -> str | None:
    """The range that each state ends up in, where signals or a disturbance keep it moving."""
    if target is None or not field.has_signals:
        return None
    ranges = zip(field.states, *target.bounds, strict=True)
    return ", ".join(f"{name} from {lower:.6g} to {upper:.6g}" for name, lower, upper in ranges)


def terminal_bar(total: float, **layout: str) -> Any:
    """A tqdm bar that shows only on a terminal, and leaves no trace there."""
    from tqdm import tqdm

    # tqdm would hide the bar on a terminal that reports no size, as a container's may.
    columns, rows = shutil.get_terminal_size()
    return tqdm(total=total, ncols=columns - 1, nrows=rows, disable=None, leave=False, **layout)


@contextmanager
def progress_bar(
    seconds: float, elapsed: Callable[[], float]
) -> Iterator[Callable[[CertifiedSet], None]]:
    """On a terminal, a bar of the time used. Yields the callback that shows the volume.

    While kernels compile, the bar stands still and counts those seconds. A log gets a line instead.
    """
    from solvers.startup import compiling_seconds

    layout = "{desc} {bar} {n:.0f}/{total:.0f} s{postfix}"
    logger, done = logging.getLogger(START_UP_LOGGER), threading.Event()
    with terminal_bar(seconds, desc="searching", bar_format=layout) as bar:

        def tick() -> None:
            next_line = _SECONDS_BETWEEN_LINES
            while not done.wait(_SECONDS_BETWEEN_TICKS):
                waited = compiling_seconds()
                if not bar.disable:
                    bar.n = min(elapsed(), seconds)
                    bar.set_postfix_str(f"compiling for {waited:.0f} s" if waited else "")
                elif waited and waited >= next_line:
                    logger.info("Still compiling, after %.0f s.", waited)
                    next_line += _SECONDS_BETWEEN_LINES

        def show_volume(result: CertifiedSet) -> None:
            if not bar.disable:
                bar.set_description_str(f"certified volume {result.volume:.5g}")

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield show_volume
        finally:
            done.set()
            ticker.join()
