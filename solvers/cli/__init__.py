"""The `pwageom` command."""

import sys
import traceback
from collections.abc import Sequence

_INTERRUPTED, _FAULT = 130, 3


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 if certified or valid, 1 if not, and 2 for bad input.

    Any other error gives 3, so that it is never taken for a verdict.
    """
    try:
        from solvers.cli.running import run  # Slow to import, so Ctrl-C must be caught here too.

        return run(argv)
    except KeyboardInterrupt:
        print("pwageom: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except Exception:
        traceback.print_exc()
        print("pwageom: this is a fault in pwageom or its installation", file=sys.stderr)
        return _FAULT
