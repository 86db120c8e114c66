"""The box, the metric and the time scale that a tree of tubes starts from."""

from dataclasses import replace

import numpy as np

from certificates import CellTree
from certificates.checker.tubes import chain_nodes, facet_cuts
from certificates.functions.cell_tree import LEAF, UNCLAIMED
from pwageom import Cell, Field, InputError, LimitError
from pwageom.arrays import Floats
from pwageom.dynamics.equilibria import loop_in, lyapunov_matrix, scaled_jacobians
from pwageom.files.problem import describe_cell, require_same_space
from pwageom.limits import MAX_HULL_DIMENSION, MAX_LOOP_STATES
from pwageom.models.angles import OVERLAP
from solvers.aims.simulated_basin import SimulatedBasin

_INSET = 1e-4
"""A flow's cells keep this share of the domain clear of its walls, which a first step needs."""

_MAP_INSET = 1e-9
_FIRST_STEPS = 16
"""So many of a flow's first steps make up its time scale."""

_LEAST_WEIGHT = 0.004
"""Every direction has this share of the metric. A fast mode would have next to none, and sums of
ellipsoids would then swell along it."""

_PRESENT_WEIGHT, _SLOWED = 0.5, 0.5
"""An error's present size in the core has the first weight, against its mean size later on. That is
taken with the second share of the slowest decay left out, since the sums of errors use that up."""

_LAYERS = 4
"""Tubes into an ellipsoid of their own keep their errors in so many layers. More gain little."""

_HELD_WIDTH = 1e-6
"""Cells span this share of a held value's room. The first sample overwrites it, so any will do."""

_SAMPLES = 64
_COUPLING = 0.02
"""Every state counts as driven by every other this weakly, so that no unit comes out as zero."""


def require_suitable(field: Field, required: Cell | None = None) -> None:
    """Refuse a field or a required set that tubes cannot take."""
    if field.dimension > MAX_LOOP_STATES:
        raise LimitError(f"a basin takes at most {MAX_LOOP_STATES} states")
    if required is None:
        return
    require_same_space(required, field)
    angles = field.angles
    if not angles.fit_in_a_turn(np.ptp(required.vertices, axis=0)):
        raise InputError("the required set may take up one turn of an angle at most")
    for corner in required.vertices[~angles.unrolled.contains(required.vertices)][:1]:
        raise InputError(
            f"the required set must lie in the domain, and its corner {corner.tolist()} does not"
        )
    size = field.dimension + field.further_ranges.shape[1]
    if size > MAX_HULL_DIMENSION and "lower" not in describe_cell(required):
        raise LimitError(f"past {MAX_HULL_DIMENSION} states, the required set must be a box")


def first_tree(basin: SimulatedBasin, core_shape: Floats | None = None) -> CellTree:
    """An empty tree, with hints from the field's own scales.

    Its tubes may have to land in an ellipsoid like x' Q^-1 x <= 1, where Q is the `core_shape`.
    """
    field = basin.field
    lower, upper = field.domain.bounds
    inset = _inset(field)
    longest_step = 1.0 if field.time.is_discrete else 1 / basin.slowest_rate
    box = np.array([lower + inset, upper - inset])
    metric, (scale, rate) = _metric(basin, core_shape), _balancing_scale(basin)
    tree = CellTree.bare(box, longest_step, metric, scale)
    tree = _extended(tree, basin, rate) if field.loop else tree
    return tree if core_shape is None else replace(tree, layer_count=_LAYERS)


def _extended(tree: CellTree, basin: SimulatedBasin, rate: float) -> CellTree:
    """With the parameters and held values, whose weights and units say how they move the states.

    `rate` is the norm of the Jacobians in the tree's units.
    """
    from scipy.linalg import block_diag

    field, gains = basin.field, _typical_gains(basin)
    ranges, period = field.further_ranges, field.hold.period if field.hold else 0.0
    widths, is_held = np.ptp(ranges, axis=0), np.arange(ranges.shape[1]) >= field.parameter_count
    thin = ranges.mean(axis=0) + np.outer([-_HELD_WIDTH, _HELD_WIDTH], widths)
    speeds = np.maximum(np.sqrt(np.diag(tree.metric) @ gains**2), _LEAST_WEIGHT * rate / widths)
    moves = speeds * np.where(is_held, period, 1 / basin.rate)
    units = rate / np.maximum((gains / tree.scale[:, None]).max(axis=0), rate / widths)
    return CellTree.bare(
        np.hstack([tree.box, np.where(is_held, thin, ranges)]),
        period or tree.longest_step,
        block_diag(tree.metric, *moves**2),
        np.append(tree.scale, units),
    )


def _typical_gains(basin: SimulatedBasin) -> Floats:
    """About how much each further state moves each of x, of shape (n, k)."""
    field, size, loop = basin.field, basin.field.dimension, loop_in(basin.field)
    points = np.vstack([basin.center, field.domain.sample(_SAMPLES, seed=0)])
    slopes = loop.slopes(points)
    slopes[..., loop.acting] = slopes[..., loop.pending] = loop.linearised(points)[0][
        :, :size, loop.acting
    ]
    sizes = np.abs(np.nan_to_num(slopes))[..., size : loop.pending.stop]
    return np.maximum(sizes[0], np.median(sizes, axis=0))


def within(tree: CellTree, required: Cell, field: Field) -> CellTree:
    """An empty tree, cut along the facets of a required set, in the turns around that set."""
    box, size = np.array(tree.box), field.dimension
    shift = np.mean(required.bounds, axis=0) - box[:, :size].mean(axis=0)
    box[:, :size] += shift * field.angles.mask
    tree, facets = replace(tree, box=box), facet_cuts(required, tree)
    count, inner = 2 * len(facets) + 1, chain_nodes(len(facets))
    cuts, children = np.zeros((count, facets.shape[1])), np.full(count, LEAF)
    cuts[inner[:-1]], children[inner[:-1]] = facets, inner[1:]
    ranks, counts = np.full(count, UNCLAIMED), np.zeros(count, np.intp)
    return replace(tree, cuts=cuts, children=children, ranks=ranks, counts=counts)


def is_within(tree: CellTree, required: Cell) -> bool:
    """Whether a tree has grown from one that `within` has cut for this set."""
    facets = facet_cuts(required, tree)
    inner = chain_nodes(len(facets))[:-1]
    return len(tree.cuts) > inner[-1] and np.array_equal(tree.cuts[inner], facets)


def touches_wall(field: Field, required: Cell) -> bool:
    """Whether a required set comes nearer to the domain's boundary than cells can."""
    E, e = field.angles.walls
    return bool((required.vertices @ E.T + e <= np.abs(E) @ _inset(field)).any())


def _inset(field: Field) -> Floats:
    share = _MAP_INSET if field.time.is_discrete else _INSET
    return np.where(field.angles.mask, -OVERLAP, share) * field.extent


def first_length_index(basin: SimulatedBasin, tree: CellTree) -> int:
    """The index of a step length that is short beside the field's time scale."""
    steps = _FIRST_STEPS * basin.rate * tree.longest_step
    return 0 if basin.field.time.is_discrete else max(int(2 * np.log2(steps)), 0)


def _metric(basin: SimulatedBasin, core_shape: Floats | None) -> Floats:
    """The form in which the linearised motion contracts; the domain's own if there is none.

    With an ellipsoid to land in, an error counts by its size in that, now and as it decays.
    """
    field, units = basin.field, np.outer(basin.field.extent, basin.field.extent)
    form = lyapunov_matrix(field, basin.center)
    if form is not None and core_shape is not None:
        now = np.linalg.inv(core_shape / units).astype(float)
        later = lyapunov_matrix(field, basin.center, now, _SLOWED * basin.slowest_rate)
        form = now if later is None else _PRESENT_WEIGHT * now + basin.slowest_rate * later
        return (form + form.T) / np.trace(form) / units
    form = np.eye(field.dimension) if form is None else form
    return ((form + form.T) / np.trace(form) + _LEAST_WEIGHT * np.eye(field.dimension)) / units


def _balancing_scale(basin: SimulatedBasin) -> tuple[Floats, float]:
    """The Perron vector of the Jacobians' typical size, in which their norm is least; and that."""
    field = basin.field
    points = np.vstack([basin.center, field.domain.sample(_SAMPLES, seed=0)])
    sizes = np.abs(scaled_jacobians(field, points))
    typical = np.maximum(sizes[0], np.median(sizes, axis=0))
    typical += _COUPLING * max(np.abs(np.linalg.eigvals(typical)).max(), basin.rate)
    values, vectors = np.linalg.eig(typical)
    return np.abs(vectors[:, values.real.argmax()]) * field.extent, float(values.real.max())
