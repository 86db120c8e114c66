"""What the command shows while it waits for the compiler."""

import os
import subprocess
import sys
from contextlib import suppress

import pytest

WAIT = """
import logging, time
from numba.core import event
import solvers.cli.terminal as shown

logging.basicConfig(level=logging.INFO)
shown._SECONDS_BETWEEN_LINES = 0.1
with shown.progress_bar(3, lambda: 1), event.trigger_event("numba:compile"):
    time.sleep(1)
"""


def test_a_log_hears_that_compiling_goes_on():
    log = subprocess.run([sys.executable, "-c", WAIT], capture_output=True, text=True, check=True)
    assert "Still compiling" in log.stderr
    assert "searching" not in log.stderr


@pytest.mark.parametrize("size", [(24, 80), (0, 0)])
def test_a_terminal_of_any_size_sees_the_bar_count_the_seconds(size):
    termios = pytest.importorskip("termios")
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, size)
    subprocess.run([sys.executable, "-c", WAIT], stdout=terminal, stderr=terminal, check=True)
    os.close(terminal)
    seen = b""
    with suppress(OSError):  # So Linux tells of the end.
        while more := os.read(screen, 4096):
            seen += more
    os.close(screen)
    assert b"1/3 s, compiling for" in seen
