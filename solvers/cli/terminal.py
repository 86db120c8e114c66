"""What the command writes to the terminal."""

import json
import logging
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

from certificates import CertifiedSet

_CLUSTER_LOGGERS = ("distributed", "tornado")
"""Dask tells of a lost worker in its own terms. pwageom has a note that says what follows."""


def plain(text: str) -> str:
    """A user's text, without the control characters that a terminal would act on."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


class Notes(logging.Handler):
    """Shows the library's warnings once each, and keeps them for the summary."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        """Show a warning."""
        is_chatter = record.name.partition(".")[0] in _CLUSTER_LOGGERS
        if not is_chatter and (message := record.getMessage()) not in self.messages:
            self.messages.append(message)
            _remark(f"note: {plain(message)}")


class Announcements(logging.Handler):
    """Shows what the start-up says of itself, which is no part of the summary."""

    def emit(self, record: logging.LogRecord) -> None:
        """Show a message."""
        _remark(record.getMessage())


def _remark(text: str) -> None:
    """Write above the progress bar. A terminal that has closed must not end the search."""
    from tqdm import tqdm

    with suppress(OSError):
        tqdm.write(f"pwageom: {text}", file=sys.stderr)


def complain(reason: str, status: str, as_json: bool) -> None:
    """Say why a command failed."""
    print(f"pwageom: {plain(reason)}", file=sys.stderr)
    if as_json:
        print(json.dumps({"status": status, "reason": reason}))


def volume_text(volume: float, error: float | None) -> str:
    """A volume, marked if it is sampled."""
    return f"{volume:.6g}" + (f" +/- {error:.2g} (sampled)" if error else "")


def show(lines: Mapping[str, object]) -> None:
    """Print labelled lines, leaving out those that are None."""
    for label, value in lines.items():
        if value is not None:
            print(f"{label + ':':13}{plain(str(value))}")


@contextmanager
def progress_bar(
    seconds: float, elapsed: Callable[[], float]
) -> Iterator[Callable[[CertifiedSet], None]]:
    """On a terminal, a bar of the time used. Yields the callback that shows the volume."""
    from tqdm import tqdm

    layout = "{desc} {bar} {n:.0f}/{total:.0f} s"
    done = threading.Event()
    with tqdm(desc="searching", total=seconds, bar_format=layout, disable=None, leave=False) as bar:

        def tick() -> None:
            while not done.wait(0.2):
                bar.n = min(elapsed(), seconds)
                bar.refresh()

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
