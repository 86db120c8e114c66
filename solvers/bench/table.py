"""A benchmark's results, as rows and tables."""

import csv
import dataclasses
import io
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pwageom.files.access import write_atomically

DOES_NOT_APPLY = "does not apply"
"""The status of a strategy that refuses a problem, as a mesh does a map. It counts in no median."""


@dataclass(frozen=True)
class BenchmarkRow:
    """One strategy on one problem.

    Attributes
    ----------
    status
        "certified", "not certified", "does not apply", "error" or "timeout". `detail` gives the
        reason, or the warnings of a search that has certified a set.
    share
        The certified share of the simulated basin, which is an estimate.
    initial_cells, final_cells
        The cells between the model's kinks, if few enough to count; and the result's simplices or
        facets.
    curve
        The seconds at which each larger result was checked, and its volume.
    check_seconds, file_megabytes
        How long the saved result takes to load and check, and its size.
    found_by
        The way to grow a set that made this one.
    repeat
        The number of this run of the strategy on the problem, from one.
    cell_counts
        The cells of each result of the `curve`, as in `final_cells`.
    """

    problem: str
    strategy: str
    status: str
    share: float | None = None
    volume: float | None = None
    initial_cells: int | None = None
    final_cells: int | None = None
    seconds: float | None = None
    peak_megabytes: float | None = None
    detail: str = ""
    curve: tuple[tuple[float, float], ...] = ()
    check_seconds: float | None = None
    file_megabytes: float | None = None
    found_by: str = ""
    repeat: int = 1
    cell_counts: tuple[int, ...] = ()

    def seconds_to(self, volume: float) -> float | None:
        """When this volume was first certified; None if it never was."""
        return next((seconds for seconds, reached in self.curve if reached >= volume), None)


_SPREADS = "share", "seconds"
_CURVES = "curve", "cell_counts"
_COLUMNS = [each.name for each in dataclasses.fields(BenchmarkRow) if each.name not in _CURVES]


def printable(value: object) -> str:
    """A value as one line of text."""
    text = "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
    return "".join(letter if letter.isprintable() else " " for letter in text)


def markdown(rows: Sequence[BenchmarkRow]) -> str:
    """The rows as a Markdown table, in which names stay plain text."""
    header = [name.replace("_", " ") for name in _COLUMNS]
    return _table(header, [[getattr(row, name) for name in _COLUMNS] for row in rows])


def report(rows: Sequence[BenchmarkRow]) -> str:
    """The table of rows; the spread of any repeats; and each strategy's median and worst share."""
    runs: dict[tuple[str, str], list[BenchmarkRow]] = {}
    for row in rows:
        runs.setdefault((row.problem, row.strategy), []).append(row)
    tables = [markdown(rows)]
    if any(row.repeat > 1 for row in rows):
        header = ["problem", "strategy", "runs", *(f"{each}: median (range)" for each in _SPREADS)]
        lines = [
            [*case, len(own), *(_spread([getattr(row, each) for row in own]) for each in _SPREADS)]
            for case, own in runs.items()
        ]
        tables.append(_table(header, lines))
    if len({problem for problem, _ in runs}) > 1:
        shares: dict[str, list[tuple[float, str]]] = {}
        for (problem, strategy), own in runs.items():
            if own[0].status != DOES_NOT_APPLY:
                share = statistics.median(row.share or 0.0 for row in own)
                shares.setdefault(strategy, []).append((share, problem))
        lines = [
            [strategy, len(own), statistics.median(share for share, _ in own), *min(own)]
            for strategy, own in shares.items()
        ]
        tables.append(_table(["strategy", "problems", "median share", "worst share", "on"], lines))
    return "\n".join(tables)


def _spread(values: Sequence[float | None]) -> str:
    """The median and the range of the runs that have a result, and how many have none."""
    known = [each for each in values if each is not None]
    missing = f"; {len(values) - len(known)} without" if len(known) < len(values) else ""
    if not known:
        return ""
    return f"{statistics.median(known):.4g} ({min(known):.4g} to {max(known):.4g}{missing})"


def _table(header: list[str], body: Sequence[Sequence[object]]) -> str:
    def escaped(value: object) -> str:
        text = re.sub(r"[\\`*_\[\]|~$!]", r"\\\g<0>", printable(value))
        return text.replace("&", "&amp;").replace("<", "&lt;").replace("://", "\\://")

    lines = [header, ["---"] * len(header), *([*map(escaped, line)] for line in body)]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def write_tables(rows: Sequence[BenchmarkRow], folder: Path) -> None:
    """Write results.csv and results.md. A spreadsheet reads no name in them as a formula."""
    table = io.StringIO()
    cells = [[printable(getattr(row, name)) for name in _COLUMNS] for row in rows]
    inert = [[re.sub(r"^(?=\s*[=+\-@])", "'", cell) for cell in row] for row in cells]
    csv.writer(table).writerows([_COLUMNS, *inert])
    write_atomically(folder / "results.csv", table.getvalue().encode())
    write_atomically(folder / "results.md", report(rows).encode())
