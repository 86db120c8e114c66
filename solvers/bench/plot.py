"""A benchmark's figure: the certified share against time and against cells, for each problem."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from pwageom.arrays import Floats
from pwageom.files.access import write_atomically
from solvers.bench.table import BenchmarkRow, printable

_PANEL_INCHES = 3.4, 2.5
"""Two panels are as wide as the text of a journal's page."""

_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
"""Okabe and Ito's colours, which readers with any kind of colour vision can tell apart."""

_MARKERS = "os^Dv<>PX*"
"""Strategies differ in these too, for print in grey and for when the colours run out."""

_ONE_COLUMN = 3
"""Up to so many problems stand one below the other. More stand in two columns."""

_LABEL_LENGTH = 40
"""A longer name would not fit a panel."""

_STYLE: Any = {"font.size": 9, "pdf.fonttype": 42, "text.parse_math": False}
"""Publishers ask for fonts of type 42, and a user's names are never read as mathematics."""


def write_plots(rows: Sequence[BenchmarkRow], folder: Path) -> None:
    """Write results.png, results.pdf and results.svg."""
    with rc_context(_STYLE):
        figure = _figure(rows)
        for kind in ("png", "pdf", "svg"):
            image = io.BytesIO()
            figure.savefig(image, format=kind, dpi=150)
            write_atomically(folder / f"results.{kind}", image.getvalue())


def _figure(rows: Sequence[BenchmarkRow]) -> Figure:
    problems = list(dict.fromkeys(row.problem for row in rows))
    styles = {
        strategy: {"color": _COLOURS[k % len(_COLOURS)], "marker": _MARKERS[k % len(_MARKERS)]}
        for k, strategy in enumerate(dict.fromkeys(row.strategy for row in rows))
    }
    columns = 1 if len(problems) <= _ONE_COLUMN else 2
    lines, (width, height) = -(-len(problems) // columns), _PANEL_INCHES
    figure = Figure(figsize=(2 * columns * width, lines * height + 0.5), layout="constrained")
    for place, problem in enumerate(problems):
        by_time, by_cells = (figure.add_subplot(lines, 2 * columns, 2 * place + k) for k in (1, 2))
        for strategy, style in styles.items():
            runs = [row for row in rows if (row.problem, row.strategy) == (problem, strategy)]
            if runs := [row for row in runs if row.curve and row.share]:
                _draw_times(runs, by_time, style)
                _draw_cells(max(runs, key=lambda row: len(row.curve)), by_cells, style)
        _label(by_time, problem, "seconds")
        _label(by_cells, problem, "cells, facets or terms")
    keys = [Line2D([], [], markersize=4, **style) for style in styles.values()]  # type: ignore[arg-type]
    # A legend passes over a label that starts with an underscore.
    labels = [" " + printable(strategy)[:_LABEL_LENGTH] for strategy in styles]
    figure.legend(keys, labels, loc="outside lower center", ncols=3 * columns, frameon=False)
    return figure


def _shares(row: BenchmarkRow) -> Floats:
    volumes = np.array([volume for _, volume in row.curve])
    return volumes * (row.share or 0.0) / volumes[-1]


def _draw_times(runs: Sequence[BenchmarkRow], ax: Axes, style: dict[str, Any]) -> None:
    """The median share of some repeats at each time, in a band from the least to the greatest."""
    own_times = [np.array([seconds for seconds, _ in run.curve]) for run in runs]
    times = np.unique(np.concatenate(own_times))
    shares = [
        np.append(0.0, _shares(run))[np.searchsorted(own, times, side="right")]
        for run, own in zip(runs, own_times, strict=True)
    ]
    median = np.quantile(shares, 0.5, axis=0, method="lower")
    ax.step(
        times, median, where="post", markersize=3, markevery=np.diff(median, prepend=0) > 0, **style
    )
    band = np.min(shares, axis=0), np.max(shares, axis=0)
    ax.fill_between(times, *band, step="post", color=style["color"], alpha=0.2, linewidth=0)


def _draw_cells(run: BenchmarkRow, ax: Axes, style: dict[str, Any]) -> None:
    """The sets that no later one beats with as few cells."""
    counts = np.array(run.cell_counts)
    is_lean = counts < np.append(np.minimum.accumulate(counts[:0:-1])[::-1], np.inf)
    ax.plot(counts[is_lean], _shares(run)[is_lean], markersize=3, **style)


def _label(ax: Axes, problem: str, quantity: str) -> None:
    title = printable(problem)[:_LABEL_LENGTH]
    ax.set(title=title, xlabel=quantity, ylabel="share of the simulated basin", ylim=(0, 1.03))
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    ax.grid(alpha=0.3)
    if not ax.lines:
        ax.set_xticks([])
        ax.text(0.5, 0.5, "no set", transform=ax.transAxes, horizontalalignment="center")
        return
    ax.set_xscale("log")
    least, most = ax.get_xlim()
    ax.set_xlim(least / 1.2, most * 1.2)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if most < 100 * least else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
