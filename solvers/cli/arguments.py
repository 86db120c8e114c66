"""The command line's grammar."""

import argparse
import math
import re
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, NoReturn

from pwageom import EXAMPLES
from solvers.bench.running import DEFAULT_SECONDS_A_CASE
from solvers.bench.strategies import NAMED
from solvers.cli import certify, files, sweep
from solvers.running.budget import DEFAULT_SECONDS


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would break as soon as a later release adds a similar flag.
        super().__init__(allow_abbrev=False, **options)
        # Without this, the value in "--equilibrium -1,0" would be taken for a flag.
        self._negative_number_matcher = re.compile(r"-\.?[0-9]")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pwageom: {message} (see '{self.prog} --help')\n")


def _kind(convert: Callable[[str], Any], wanted: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return convert(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}") from None

    return parse


def _positive(number: float) -> float:
    if not 0 < number < math.inf:
        raise ValueError
    return number


def _named(text: str) -> str:
    if not text.strip():
        raise ValueError
    return text


def _bounds(text: str) -> tuple[list[float], list[float]]:
    lower, upper = zip(*(map(float, pair.split(":")) for pair in text.split(",")), strict=True)
    return list(lower), list(upper)


_DASK = "work on the cluster of this Dask scheduler"
_SECONDS = _kind(lambda text: _positive(float(text)), "a positive number of seconds")
_NAME = _kind(_named, "the name of a file")
_COUNT = _kind(lambda text: _positive(int(text)), "a positive whole number")
_POINT = _kind(lambda text: [*map(float, text.split(","))], "a point such as 1.5,0")
_BOX = _kind(_bounds, "a box such as -3:3,-2:2")


def parser() -> argparse.ArgumentParser:
    """The parser. Its result's `command` runs on the result, and gives False for a no."""
    root = _Parser(
        prog="pwageom",
        description="Prove where a control system is stable.",
        epilog="Exit status: 0 certified or valid, 1 not so, 2 bad input, 3 a fault.",
    )
    root.add_argument("--version", action="version", version=version("pwageom"))
    commands = root.add_subparsers(required=True, metavar="COMMAND", parser_class=_Parser)

    def command(run: Callable[[argparse.Namespace], bool | None]) -> argparse.ArgumentParser:
        added = commands.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
        added.set_defaults(command=run)
        return added

    roa, basin, invariant = map(command, (certify.roa, certify.basin, certify.invariant))
    for search in (roa, basin, invariant):
        _search_arguments(search)
    asked = "only decide whether every state of this box converges"
    basin.add_argument("--require", type=_BOX, metavar="LOW:HIGH,...", help=asked)

    add = command(files.check).add_argument
    add("file", metavar="FILE")
    _plugin_argument(add)
    add("--against", type=_NAME, metavar="PROBLEM", help="require that it is about this problem")
    _model_arguments(add)
    add("--json", action="store_true", help="print the result as JSON")
    add("--dask", metavar="ADDRESS", help=_DASK)

    add = command(files.contains).add_argument
    add("file", metavar="FILE")
    _plugin_argument(add)
    add("points", metavar="POINTS.csv")

    add = command(files.plot).add_argument
    add("file", metavar="FILE")
    _plugin_argument(add)
    add("--out", metavar="IMAGE", help="a .png, .svg or .pdf file (default: FILE.png)")
    add("--states", metavar="A,B", help="the two states to show (default: every pair)")
    add("--through", type=_POINT, metavar="POINT", help="where to slice (default: the equilibrium)")

    add = command(sweep.bench).add_argument
    sources = "files, folders, examples, or collections such as 'textbook' (default: all examples)"
    add("problems", nargs="*", metavar="PROBLEM", help=sources)
    strategies = f"module:Class or one of {', '.join(NAMED)}; repeatable"
    add("--strategy", action="append", help=strategies)
    per_case = f"per case (default: {DEFAULT_SECONDS_A_CASE:g})"
    add("--time-limit", type=_SECONDS, metavar="SECONDS", help=per_case)
    add("--iterations", type=_COUNT, help="stop each case after so many iterations instead")
    add(
        "--repeats", type=_COUNT, default=1, help="runs of each case, for their spread (default: 1)"
    )
    add("--timeout", type=_SECONDS, metavar="SECONDS", help="when to kill a case")
    add("--out", default="bench-results", metavar="FOLDER", help="(default: %(default)s)")
    add("--jobs", type=_COUNT, default=1, help="cases to run at once (default: 1)")
    add("--dask", metavar="ADDRESS", help=_DASK)
    return root


def _plugin_argument(add: Callable[..., object]) -> None:
    own = "import this module, which defines certificate types of your own; repeatable"
    add("--plugin", action="append", default=[], metavar="MODULE", help=own)


def _model_arguments(add: Callable[..., object]) -> None:
    add("--box", type=_BOX, metavar="LOW:HIGH,...", help="the domain, if PROBLEM is a network file")
    add("--activations", metavar="relu,...,linear", help="for a network file that records none")


def _search_arguments(command: argparse.ArgumentParser) -> None:
    add, source = command.add_argument, command.add_mutually_exclusive_group().add_argument
    source("problem", nargs="?", metavar="PROBLEM", help="a problem file, or a network with --box")
    source("--example", metavar="NAME", help=f"a built-in problem, such as {', '.join(EXAMPLES)}")
    _model_arguments(add)
    add("--out", metavar="FILE", help="where to save the certificate")
    limit = f"for search and check (default: {DEFAULT_SECONDS:g})"
    add("--time-limit", type=_SECONDS, metavar="SECONDS", help=limit)
    add("--iterations", type=_COUNT, help="stop after so many iterations instead")
    add("--stop-at", type=_COUNT, metavar="N", help="stop at the N-th set, to repeat a search")
    add("--dask", metavar="ADDRESS", help=_DASK)
    add("--method", choices=["default", "paper"], default="default")
    add("--equilibrium", type=_POINT, metavar="POINT", help="aim for the stable one nearest to it")
    add("--resume", type=_NAME, metavar="FILE", help="grow this certificate further")
    _plugin_argument(add)
    add("--plot", metavar="IMAGE", help="also draw it, to a .png, .svg or .pdf file")
    add("--json", action="store_true", help="print the summary as JSON")
