"""Pictures of a certified set that are drawn from its `contains` alone."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from numpy.typing import ArrayLike

from certificates.barrier import CertifiedSet
from certificates.basin import Basin, core_of
from certificates.cores import CoreWithOwnProof
from certificates.functions.stored_types import init_fields
from certificates.trap import Trap
from pwageom import Cell, InputError, converges
from pwageom.dynamics.simulation import settles_in
from pwageom.plotting import FILL, View, draw_cell, outline

BASIN, UNSAFE = "#fdae6b", "#de2d26"
_CORE = "#3182bd"

_PIXELS = 401
_COARSENING = 2
"""The basin is simulated at every second pixel, since that is the slow part."""


def draw_slice(
    certified: CertifiedSet,
    ax: Axes,
    states: Sequence[int] | None = None,
    through: ArrayLike | None = None,
    basin: bool = True,
    pixels: int = _PIXELS,
) -> list[Patch | Line2D]:
    """Draw the core, the set and the simulated basin in one plane. Returns the legend's keys."""
    field, center, unsafe = certified.field, certified.equilibrium, certified.avoided
    core = core_of(certified)
    goal = core.goal if isinstance(core, CoreWithOwnProof) else None
    middle = goal.centroid if goal and center is None else center
    view = View.of(field.domain.bounds, states, middle if through is None else through)
    if not field.domain.slice(view.states, view.through):
        raise InputError(f"the slice through {view.through.tolist()} misses the domain")
    across, up, points = view.grid(pixels)
    shades = 2 * certified.contains(points).reshape(pixels, pixels)
    keys: list[Patch | Line2D] = [Patch(color=FILL, label="certified")]
    if isinstance(certified, Basin):
        shades += certified.core.contains(points).reshape(pixels, pixels)
        keys.append(Patch(color=_CORE, label="its core"))
    if basin and middle is not None and (goal or field.disturbance is None):
        # A pixel takes the fate of the coarse one beside it, unless that one is certified.
        coarse = points.reshape(pixels, pixels, -1)[::_COARSENING, ::_COARSENING]
        if goal:
            starts = coarse.reshape(-1, field.dimension)
            labels = settles_in(field, starts, goal, unsafe, certified.contains)
            labels = labels.reshape(coarse.shape[:2])
        else:
            labels = converges(field, coarse, middle, unsafe=unsafe, captured=certified.contains)
        labels = labels.repeat(_COARSENING, 0).repeat(_COARSENING, 1)[:pixels, :pixels]
        shades = np.maximum(shades, labels)
        keys.append(Patch(color=BASIN, label="simulated basin"))
    colors = ListedColormap(["white", BASIN, FILL, _CORE])
    ax.pcolormesh(across, up, shades, cmap=colors, vmin=-0.5, vmax=3.5, rasterized=True)
    for cell in field.angles.in_every_turn(unsafe):
        draw_cell(cell, ax, view.states, view.through, color=UNSAFE)
    keys += [Patch(color=UNSAFE, label="unsafe")] * bool(unsafe)
    if isinstance(core, Trap):
        keys += _outlined(core.target, ax, view, "target", "--")
    keys += draw_named_cells(certified, ax, view)
    fixed = [k for k in range(field.dimension) if k not in view.states]
    if center is not None and (center[fixed] == view.through[fixed]).all():
        keys += ax.plot(*np.append(center[view.states], 0.5)[:2], "k*", label="equilibrium")
    ax.set(xlim=(view.lower[0], view.upper[0]), ylim=(view.lower[1], view.upper[1]))
    view.label(ax, field.states)
    return keys


def draw_named_cells(certified: CertifiedSet, ax: Axes, view: View) -> list[Patch | Line2D]:
    """Outline the cells that a type with conditions of its own holds as fields, such as a goal."""
    if isinstance(certified, Basin | CoreWithOwnProof):
        return []
    parts = {name: getattr(certified, name) for name in init_fields(type(certified))}
    cells = [(name, part) for name, part in parts.items() if isinstance(part, Cell)]
    styled = zip(cells, itertools.cycle(("--", "-", ":", "-.")))
    return [key for (name, cell), line in styled for key in _outlined(cell, ax, view, name, line)]


def _outlined(cell: Cell, ax: Axes, view: View, label: str, line: str) -> list[Patch | Line2D]:
    """Outline a cell's slice, and return its key; none if the slice misses it."""
    flat = cell.slice(view.states, view.through)
    if flat is None:
        return []
    return [ax.add_patch(Polygon(outline(flat), fill=False, linestyle=line, label=label, zorder=3))]


def title_of(certified: CertifiedSet) -> str:
    """A set's name, as far as it can be printed."""
    return "".join(filter(str.isprintable, certified.name[:80]))
