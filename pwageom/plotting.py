"""Pictures of cells, partitions, functions and fields, behind their `plot` methods."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, finite_array
from pwageom.dynamics.field import Field
from pwageom.errors import InputError
from pwageom.geometry import Cell, Partition, PWAFunction, Triangulation, draw
from pwageom.geometry.sections import embedded, grid, plane_bounds

FILL, EDGE = "#9ecae1", "#08519c"


class View(NamedTuple):
    """The states on a picture's axes, and the point that fixes the others."""

    states: list[int]
    through: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(
        cls, bounds: tuple[Floats, Floats], states: Sequence[int] | None, through: ArrayLike | None
    ) -> "View":
        """By default the first two states, through the middle of the bounds."""
        size = len(bounds[0])
        chosen = list(range(min(size, 2)) if states is None else states)
        if len(set(chosen) & set(range(size))) != len(chosen) or len(chosen) != min(size, 2):
            raise InputError(
                f"states must be {min(size, 2)} different numbers from 0 to {size - 1}"
            )
        point = np.mean(bounds, axis=0) if through is None else through
        lower, upper = plane_bounds(bounds, chosen)
        return cls(chosen, finite_array(point, (size,), "through"), lower, upper)

    def grid(self, size: int) -> tuple[Floats, Floats, Floats]:
        """The two axes of a grid over the picture, and its points in all states, row by row."""
        across, up = np.linspace(self.lower, self.upper, size).T
        points = grid(self.lower, self.upper, size).vertices
        return across, up, embedded(points, self.states, self.through)

    def label(self, ax: Axes, names: Sequence[str] | None = None) -> None:
        """Name the axes. A name is never read as mathematics."""
        for axis, state in zip((ax.xaxis, ax.yaxis), self.states, strict=False):
            axis.set_label_text(names[state] if names else f"x{state + 1}", parse_math=False)


def outline(cell: Cell) -> Floats:
    """The corners of a planar cell in order; an interval becomes a strip of height one."""
    if cell.dimension == 1:
        (left,), (right,) = cell.bounds
        return np.array([[left, 0], [right, 0], [right, 1], [left, 1]])
    offsets = (cell.vertices - cell.vertices.mean(axis=0)) / np.ptp(cell.vertices, axis=0)
    return cell.vertices[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))]


def fill(ax: Axes, polygons: Any, **style: Any) -> None:
    """Add polygons, and make room for them."""
    defaults = {} if "color" in style else {"facecolor": FILL, "edgecolor": EDGE}
    ax.add_collection(PolyCollection(polygons, **{**defaults, "linewidth": 0.6, **style}))
    ax.autoscale_view()


@draw.register
def draw_cell(
    cell: Cell,
    ax: Axes,
    states: Sequence[int] | None = None,
    through: ArrayLike | None = None,
    **style: Any,
) -> None:
    """Draw a cell's projection, or its slice `through` a point."""
    view = View.of(cell.bounds, states, through)
    flat = (
        cell.projection(view.states) if through is None else cell.slice(view.states, view.through)
    )
    fill(ax, [outline(flat)] if flat else [], **style)
    view.label(ax)


@draw.register
def draw_partition(
    partition: Partition,
    ax: Axes,
    states: Sequence[int] | None = None,
    through: ArrayLike | None = None,
    **style: Any,
) -> None:
    """Draw the cells, or their slices."""
    if not partition:
        return
    view = View.of(partition.bounds, states, through)
    if isinstance(partition, Triangulation) and partition.dimension == 2:
        fill(ax, partition.corners[..., view.states], **{"linewidth": 0.3, **style})
    else:
        slices = (cell.slice(view.states, view.through) for cell in partition)
        fill(ax, [outline(flat) for flat in slices if flat], **style)
    view.label(ax)


@draw.register
def draw_function(
    function: PWAFunction,
    ax: Axes,
    states: Sequence[int] | None = None,
    through: ArrayLike | None = None,
    output: int = 0,
    **style: Any,
) -> None:
    """Draw one output: its graph in one dimension, and else its level sets."""
    view = View.of(function.bounds, states, through)
    across, up, points = view.grid(201)
    values = function(points).reshape(len(up), len(across), -1)[..., output]
    if function.dimension == 1:
        ax.plot(across, values[0], **style)
    elif np.isfinite(values).any():
        ax.figure.colorbar(ax.contourf(across, up, values, **{"levels": 16, **style}), ax=ax)
    view.label(ax)


@draw.register
def draw_field(
    field: Field,
    ax: Axes,
    states: Sequence[int] | None = None,
    through: ArrayLike | None = None,
    **style: Any,
) -> None:
    """Draw streamlines of the drift's part in the picture's plane, and the domain's edge."""
    view = View.of(field.domain.bounds, states, through)
    across, up, points = view.grid(61)
    drift = field.time.drift(field(points), points)
    flow = np.where(field.domain.contains(points)[:, None], drift, np.nan)
    flow = np.pad(flow[:, view.states], [(0, 0), (0, 2 - len(view.states))]).T.reshape(2, 61, 61)
    defaults = {"color": "#737373", "linewidth": 0.5, "arrowsize": 0.7, "density": 1.1}
    ax.streamplot(across, up, *flow, **{**defaults, **style})
    draw_cell(field.domain, ax, view.states, view.through, facecolor="none", edgecolor="black")
    view.label(ax, field.states)
