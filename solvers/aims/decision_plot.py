"""The picture of a decision."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from certificates.plots.slices import BASIN, UNSAFE
from pwageom.arrays import Floats
from pwageom.geometry import draw
from pwageom.plotting import EDGE, FILL, View, draw_cell
from solvers.aims.decision import Decision

_DOMAIN = "#f0f0f0"


@draw.register
def draw_decision(decision: Decision, ax: Axes, states: Sequence[int] | None = None) -> None:
    """Draw projections of the required set, and of the counterexample or of what is left.

    By default these are on the two states in which the counterexample goes furthest.
    """
    field, center, failure = (
        decision.aim.field,
        decision.aim.center,
        decision.counterexample,
    )
    if states is None and failure is not None:
        excursions = np.nanmax(np.abs(failure.path - field.domain.centroid), axis=0) / field.extent
        states = sorted(np.argsort(-excursions)[:2].tolist())
    view = View.of(field.domain.bounds, states, center)

    def flat(points: Floats) -> Floats:
        return np.column_stack([points[:, view.states], np.full(len(points), 0.5)]).T[:2]

    draw_cell(field.domain, ax, view.states, color=_DOMAIN)
    draw_cell(decision.required, ax, view.states)
    keys: list = [
        Patch(color=_DOMAIN, label="domain"),
        Patch(facecolor=FILL, edgecolor=EDGE, label="required"),
    ]
    for cell in decision.aim.unsafe:
        draw_cell(cell, ax, view.states, color=UNSAFE, alpha=0.5)
    keys += [Patch(color=UNSAFE, alpha=0.5, label="unsafe")] * bool(decision.aim.unsafe)
    title = f"The required set: {decision.answer}"
    if failure is not None:
        keys += ax.plot(*flat(failure.path), color=UNSAFE, label="counterexample")
        keys += ax.plot(*flat(failure.path[:1]), "o", color=UNSAFE, label="its start")
        title = f"This solution {failure.reason}"
    elif len(decision.left):
        keys += ax.plot(*flat(decision.left), ".", color=BASIN, markersize=2, label="not certified")
    mark = "target" if decision.aim.target else "equilibrium"
    keys += ax.plot(*flat(view.through[None]), "k*", label=mark)
    view.label(ax, field.states)
    ax.set_title(title, parse_math=False)
    ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
