"""A benchmark's results, as rows, tables and a plot."""

import csv
import dataclasses
import io
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pwageom.files.access import write_atomically


@dataclass(frozen=True)
class BenchmarkRow:
    """One strategy on one problem.

    Attributes
    ----------
    status
        "certified", "not certified", "error" or "timeout". `detail` gives the reason.
    share
        The certified share of the simulated basin, which is an estimate.
    initial_cells, final_cells
        The cells between the model's kinks, if few enough to count; and the result's simplices or
        facets.
    curve
        The seconds at which each larger result was checked, and its volume.
    check_seconds, file_megabytes
        How long the saved result takes to load and check, and its size.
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

    def seconds_to(self, volume: float) -> float | None:
        """When this volume was first certified; None if it never was."""
        return next((seconds for seconds, reached in self.curve if reached >= volume), None)


_COLUMNS = [each.name for each in dataclasses.fields(BenchmarkRow) if each.name != "curve"]


def _text(value: object) -> str:
    text = "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
    return "".join(letter if letter.isprintable() else " " for letter in text)


def markdown(rows: Sequence[BenchmarkRow]) -> str:
    """The rows as a Markdown table, in which names stay plain text."""
    header = [name.replace("_", " ") for name in _COLUMNS]
    return _table(header, [[getattr(row, name) for name in _COLUMNS] for row in rows])


def report(rows: Sequence[BenchmarkRow]) -> str:
    """The table of rows and, for several problems, each strategy's median and worst share."""
    if len({row.problem for row in rows}) < 2:
        return markdown(rows)
    lines = []
    for strategy in dict.fromkeys(row.strategy for row in rows):
        shares = [(row.share or 0.0, row.problem) for row in rows if row.strategy == strategy]
        lines.append([strategy, statistics.median(share for share, _ in shares), *min(shares)])
    return f"{markdown(rows)}\n{_table(['strategy', 'median share', 'worst share', 'on'], lines)}"


def _table(header: list[str], body: Sequence[Sequence[object]]) -> str:
    def escaped(value: object) -> str:
        text = re.sub(r"[\\`*_\[\]|~$!]", r"\\\g<0>", _text(value))
        return text.replace("&", "&amp;").replace("<", "&lt;").replace("://", "\\://")

    lines = [header, ["---"] * len(header), *([*map(escaped, line)] for line in body)]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def write_tables(rows: Sequence[BenchmarkRow], folder: Path) -> None:
    """Write results.csv and results.md. A spreadsheet reads no name in them as a formula."""
    table = io.StringIO()
    cells = [[_text(getattr(row, name)) for name in _COLUMNS] for row in rows]
    inert = [[re.sub(r"^(?=\s*[=+\-@])", "'", cell) for cell in row] for row in cells]
    csv.writer(table).writerows([_COLUMNS, *inert])
    write_atomically(folder / "results.csv", table.getvalue().encode())
    write_atomically(folder / "results.md", report(rows).encode())


def write_plot(rows: Sequence[BenchmarkRow], folder: Path) -> None:
    """Write results.png: certified share against time, one panel per problem."""
    from matplotlib.figure import Figure

    problems = list(dict.fromkeys(row.problem for row in rows))
    strategies = list(dict.fromkeys(row.strategy for row in rows))
    columns = min(len(problems), 4)
    lines = -(-len(problems) // columns)
    figure = Figure(figsize=(3.6 * columns + 1, 3 * lines), layout="constrained")
    for place, problem in enumerate(problems, 1):
        ax = figure.add_subplot(lines, columns, place)
        ax.set(
            xlabel="seconds", ylabel="share of the simulated basin", xscale="log", ylim=(0, 1.02)
        )
        ax.tick_params(which="minor", labelbottom=False)
        ax.set_title(_text(problem)[:40], parse_math=False)
        drawn = [row for row in rows if row.problem == problem and row.curve and row.share]
        for row in drawn:
            times, volumes = zip(*row.curve, strict=True)
            shares = [volume * (row.share or 0) / volumes[-1] for volume in volumes]
            ax.step(times, shares, ".-", where="post", color=f"C{strategies.index(row.strategy)}")
        if drawn:
            labels = [" " + _text(row.strategy)[:40] for row in drawn]
            legend = ax.legend(ax.lines, labels, fontsize=7)
            for label in legend.get_texts():
                label.set_parse_math(False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    write_atomically(folder / "results.png", image.getvalue())
