"""The picture of a certified set."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from certificates.barrier import CertifiedSet, Iteration
from certificates.basin import Basin, core_of
from certificates.certificate import Certificate
from certificates.cores import CoreWithOwnProof
from certificates.functions.ellipsoid import EllipsoidGauge
from certificates.functions.gauge import Gauge
from certificates.functions.polynomial import PolynomialFunction
from certificates.plots.slices import BASIN, UNSAFE, draw_named_cells, draw_slice, title_of
from pwageom import InputError, NodalFunction, converges
from pwageom.arrays import Floats
from pwageom.geometry import draw
from pwageom.geometry.sections import section
from pwageom.plotting import EDGE, FILL, View, draw_cell, draw_field, fill

_SECTORS = 32
"""A polynomial's shadow has this many sectors, which divides the count of its rim's points."""

_GROWTH_COLOURS = "#6a3d9a", "#e7298a", "#1b7837", "#8c510a"
"""One for each earlier set that is drawn. More outlines than these could not be told apart."""

_SHADOW = "#e5e5e5"
_PANEL_INCHES, _PANEL_PIXELS, _COLUMNS = 2.7, 151, 3


@draw.register
def draw_certificate(certificate: Certificate, ax: Axes, **options: Any) -> None:
    """Draw the certificate's function, through its equilibrium."""
    certificate.function.plot(ax, **{"through": certificate.equilibrium, **options})


@draw.register
def draw_set(
    certified: CertifiedSet,
    ax: Axes,
    states: Sequence[int] | None = None,
    through: ArrayLike | None = None,
    basin: bool = True,
) -> None:
    """Draw the set with its growth, the flow and the simulated basin.

    Past two states these are slices through the equilibrium, in front of the set's projection.
    """
    field, center, unsafe = certified.field, certified.equilibrium, certified.avoided
    view = View.of(field.domain.bounds, states, center if through is None else through)
    fixed = [k for k in range(field.dimension) if k not in view.states]
    if not field.domain.slice(view.states, view.through):
        raise InputError(f"the slice through {view.through.tolist()} misses the domain")
    keys: list[Patch | Line2D] = [Patch(facecolor=FILL, edgecolor=EDGE, label="certified")]
    if field.dimension > 2:
        fill(ax, _shadows(certified, view), color=_SHADOW)
        keys.append(Patch(color=_SHADOW, label="its projection"))
    if basin and center is not None and field.disturbance is None:
        across, up, points = view.grid(121)
        labels = converges(field, points, center, unsafe=unsafe, captured=certified.contains)
        ax.contourf(across, up, labels.reshape(121, 121), [0.5, 2], colors=[BASIN])
        keys.append(Patch(color=BASIN, label="simulated basin"))

    flat = section(certified.function, field.domain.bounds, view.states, view.through, 301)
    x, y = flat.mesh.vertices.T
    mesh = Triangulation(x, y, flat.mesh.simplices)
    if flat.values.max() > 0:
        ax.tricontourf(mesh, flat.values, [0, 2 * flat.values.max()], colors=[FILL])
    if flat.values.max() > 0 > flat.values.min():
        ax.tricontour(mesh, flat.values, [0], colors=[EDGE], linewidths=1.0)
    if view.states == [0, 1] and through is None and len(certified.history) > 1:
        keys += _draw_growth(certified.history[:-1], ax)
    for cell in field.angles.in_every_turn(unsafe):
        draw_cell(cell, ax, view.states, view.through, color=UNSAFE)
    keys += [Patch(color=UNSAFE, label="unsafe")] * bool(unsafe)
    keys += draw_named_cells(certified, ax, view)
    draw_field(field, ax, view.states, view.through)
    if center is not None and (center[fixed] == view.through[fixed]).all():
        keys += ax.plot(*np.append(center[view.states], 0.5)[:2], "k*", label="equilibrium")
    ax.set(xlim=(view.lower[0], view.upper[0]), ylim=(view.lower[1], view.upper[1]))
    title = title_of(certified)
    if fixed:
        place = ", ".join(f"{field.states[k]} = {view.through[k]:.3g}" for k in fixed)
        title += f"\nslice at {place}; the flow also leaves this plane"
    ax.set_title(title, parse_math=False, fontsize=10 if fixed else None)
    _add_legend(ax, keys)


@draw.register
def draw_basin(certified: Basin | CoreWithOwnProof, ax: Axes, **options: Any) -> None:
    """Draw the core, the cells and the simulated basin; past two states, in one slice."""
    keys = draw_slice(certified, ax, **options)
    ax.set_title(title_of(certified), parse_math=False)
    _add_legend(ax, keys)


def _draw_growth(steps: Sequence[Iteration], ax: Axes) -> list[Line2D]:
    """The outlines of a few earlier sets, whose volumes are spread evenly."""
    volumes = np.array([step.volume for step in steps])
    wanted = np.linspace(volumes[0], volumes[-1], len(_GROWTH_COLOURS))
    numbers = np.unique(np.abs(volumes - wanted[:, None]).argmin(axis=1))
    keys = []
    for number, colour in zip(numbers.tolist(), _GROWTH_COLOURS, strict=False):
        ax.add_collection(
            LineCollection(list(steps[number].outline), colors=colour, linewidths=1.2)
        )
        keys.append(Line2D([], [], color=colour, linewidth=1.2, label=f"set {number + 1}"))
    return keys


def _add_legend(ax: Axes, keys: list[Patch | Line2D]) -> None:
    """Beside the axes if they are alone. Among others it goes inside, where none can hide it."""
    place = ax.get_subplotspec()
    if place is not None and place.get_topmost_subplotspec().get_geometry()[:2] == (1, 1):
        ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    else:
        ax.legend(handles=keys, loc="upper right", fontsize="x-small", framealpha=0.9)


def draw_slices(
    certified: CertifiedSet, figure: Figure | None, through: ArrayLike | None
) -> Figure:
    """Fill a figure with one slice for each pair of states, by default through the equilibrium."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    size = certified.field.dimension
    pairs = list(itertools.combinations(range(size), min(size, 2)))
    columns = max(_COLUMNS, int(len(pairs) ** 0.5) + 1)
    rows = -(-len(pairs) // columns)
    figure.set_size_inches(_PANEL_INCHES * columns, (_PANEL_INCHES - 0.3) * rows + 0.8)
    keys: dict[object, Patch | Line2D] = {}
    for place, pair in enumerate(pairs, 1):
        ax = figure.add_subplot(rows, columns, place)
        found = draw_slice(certified, ax, pair, through, pixels=_PANEL_PIXELS)
        keys |= {key.get_label(): key for key in found}
    whole = "target" if isinstance(core_of(certified), CoreWithOwnProof) else "domain"
    where = "the equilibrium" if certified.equilibrium is not None else f"the middle of the {whole}"
    where = where if through is None else str(np.asarray(through).tolist())
    figure.suptitle(f"{title_of(certified)}\nslices through {where}".strip(), parse_math=False)
    figure.legend(handles=keys.values(), loc="outside lower center", ncols=len(keys), frameon=False)
    return figure


def _shadows(certified: CertifiedSet, view: View) -> list[Floats]:
    """Polygons that make up the set's projection, to within a simplex or a sample."""
    import shapely

    function = certified.function
    if isinstance(function, NodalFunction):
        groups = function.mesh.corners[function.corner_values.min(axis=1) >= 0]
    elif isinstance(function, Gauge):
        groups = _rim_points(function, view)[None]
    elif isinstance(function, EllipsoidGauge):
        # The points that lie furthest along each direction of the picture.
        aims = _aims(function.dimension, view) @ function.axes
        rim = aims / np.linalg.norm(aims, axis=1, keepdims=True)
        groups = (function.center + rim @ function.axes.T)[None]
    elif isinstance(function, PolynomialFunction) and function.has_set_around_center:
        # The set need not be convex, so each narrow sector of the picture has its own hull.
        rim, middle = function.rim, function.center
        across, up = ((rim - middle) / certified.field.extent)[:, view.states].T
        sectors = np.split(rim[np.argsort(np.arctan2(up, across))], _SECTORS)
        pairs = zip(sectors, sectors[1:] + sectors[:1], strict=True)
        groups = np.array([np.vstack([*pair, middle]) for pair in pairs])
    else:
        return []
    hulls = shapely.convex_hull(shapely.multipoints(groups[..., view.states]))
    return [shapely.get_coordinates(hull) for hull in hulls]


def _aims(dimension: int, view: View) -> Floats:
    """Directions all around the picture's plane."""
    angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    aims = np.zeros((len(angles), dimension))
    aims[:, view.states] = np.column_stack([np.cos(angles), np.sin(angles)])
    return aims


def _rim_points(gauge: Gauge, view: View) -> Floats:
    """For each of many directions in the picture, a random search for the furthest point."""
    random, size = np.random.default_rng(0), gauge.dimension
    aims = _aims(size, view)
    normals, best = gauge.normals * gauge.reach, 0 * aims
    for spread in np.geomspace(1, 3e-3, 40):
        moves = spread * random.normal(size=(len(aims), 8, size))
        tries = (best[:, None] + moves).reshape(-1, size)
        pool = np.vstack([best, tries / (tries @ normals.T).max(axis=1, keepdims=True)])
        best = pool[(aims @ pool.T).argmax(axis=1)]
    return gauge.center + best * gauge.reach
