"""Which coordinates a proof's error bounds come from, and so which axis a part is split along."""

from typing import NamedTuple

import numpy as np

from certificates.checker.ellipsoids import FieldBounds, Inequalities, Parts, Shell, nonlinear_units
from pwageom.arrays import Floats, Indices
from pwageom.geometry.polar import on_sphere
from pwageom.rigorous.functions import PRODUCT
from solvers.ellipsoids.multipliers import Multipliers

_THICK = 0.1
"""A part whose inner radius is under this share of its outer one is split by radius, unasked."""

_THIN = 0.05
"""A whole shell is split by radius only while it is thicker than this share of its radius."""

_ERROR_ORDER = 2.5
"""Errors shrink with about this power of the radius: two for products, and three for sines."""

_WIDE = 0.4
"""A coordinate whose half-width is this share of the radius shrinks when the radius does."""

_RADIAL_GAIN = 0.3
"""Such a split gains about this share of what a split of the coordinate itself does."""

_NEAR_LIMIT = 0.25
"""The gauge all but rises if it would, this share of the part's thickness further out."""

_PROBES = 64
"""A shell is surveyed on this many boxes, which takes a few milliseconds."""

_PROBE_RADIUS = 0.8
"""They lie near the edge, where most parts will."""

_PROBE_WIDTH = 0.15
"""The half-width of a probe is about that of a part which is proved."""

_WORTHWHILE = 0.7
"""Second-order bounds take longer, and are used where they are at most this share of the others."""

_TINY = 1e-300


class Survey(NamedTuple):
    """Whether a model gains from second-order bounds, and the best axes to split it along.

    The columns of `turn` are those axes, in the shell's coordinates.
    """

    is_second_order: bool
    turn: Floats


def surveyed(shell: Shell) -> Survey:
    """The first axis is the argument of the term that errs most, and each other adds the next."""
    from scipy.linalg import qr

    size = len(shell.coordinates.frame)
    middles = _PROBE_RADIUS * on_sphere(np.random.default_rng(0), _PROBES, size)
    ends = ((middles - _PROBE_WIDTH, 0.0), (middles + _PROBE_WIDTH, 1.0))
    boxes = Parts(*(np.column_stack([end, np.full(_PROBES, radius)]) for end, radius in ends))
    pieces = np.zeros(_PROBES, dtype=np.intp)
    first, second = (shell.bounds(boxes, pieces, order) for order in (False, True))
    costs = [np.nan_to_num(np.linalg.norm(each.errors, axis=2)) for each in (first, second)]
    is_second_order = bool(np.median(costs[1].sum(axis=1) - _WORTHWHILE * costs[0].sum(axis=1)) < 0)
    bounds = second if is_second_order else first
    weights = np.sqrt(_unit_costs(shell, bounds, costs[is_second_order]))
    directions = bounds.factors / (np.linalg.norm(bounds.factors, axis=2, keepdims=True) + _TINY)
    arguments = np.nan_to_num(directions * weights[..., None]).reshape(-1, size)
    turn = qr(arguments.T, pivoting=True)[0] if arguments.any() else np.eye(size)
    return Survey(is_second_order, turn)


def split_axes(
    shell: Shell, parts: Parts, bounds: FieldBounds, terms: Inequalities, found: Multipliers
) -> Indices:
    """For each case, the axis whose halving should lower its bound most."""
    size = len(shell.coordinates.frame)
    moments = found.moments
    errors = terms.errors.mid
    widths = (parts.upper - parts.lower) / parts.upper[:, -1:]
    half_widths = widths[:, :-1] / 2
    thickness = widths[:, -1]
    costs = 2 * np.sqrt(np.abs(((errors @ moments) * errors).sum(axis=2)))
    shares = bounds.factors**2 / ((bounds.factors**2).sum(axis=2, keepdims=True) + _TINY)
    of_errors = (_unit_costs(shell, bounds, costs)[:, None] @ shares)[:, 0]
    # Worst points that are spread out are a mix of several, which a split would part.
    spreads = moments[:, range(size), range(size)] - moments[:, :size, -1] ** 2
    of_mixing = found.weights[:, :size] * spreads * half_widths
    of_radius = _RADIAL_GAIN * thickness * (of_errors * (half_widths > _WIDE)).sum(axis=1)
    # Where the gauge all but rises without the errors, only a smaller radius can be proved.
    change = (terms.decrease.mid * moments).sum(axis=(1, 2))
    rises = change - of_mixing.sum(axis=1)
    outward = np.maximum(found.weights[:, size] - found.weights[:, size + 1], 0)
    rises += _NEAR_LIMIT * thickness * outward
    gains = np.column_stack([of_errors + of_mixing, of_radius + np.maximum(rises, 0)])
    is_known = np.isfinite(gains).all(axis=1) & (of_errors.sum(axis=1) > 0)
    gains = np.where(is_known[:, None], gains, np.column_stack([half_widths, thickness]))
    # With many states, a whole shell that is only thin enough gets far further than any cut.
    is_whole = (parts.lower == -parts.upper)[:, :-1].all(axis=1) & (thickness > _THIN)
    passes_inside = costs.sum(axis=1) * (1 - thickness) ** _ERROR_ORDER < -change
    by_radius = (1 - thickness < _THICK) | (is_whole & passes_inside)
    return np.where(by_radius, size, gains.argmax(axis=1))


def _unit_costs(shell: Shell, bounds: FieldBounds, costs: Floats) -> Floats:
    """The errors' costs by nonlinear unit. A product's is shared by its two rows.

    The cost of a second-order bound is shared by the units whose errors it replaces.
    """
    program = shell.model.program
    count = bounds.factors.shape[1]
    replaced = bounds.replaced / (bounds.replaced.sum(axis=1, keepdims=True) + _TINY)
    own = costs[:, :count] + replaced * costs[:, count:].sum(axis=1, keepdims=True)
    first_units = [stage.first_unit for stage in program.stages if stage.operation == PRODUCT]
    products = np.searchsorted(nonlinear_units(program), first_units)
    own[:, products] = own[:, products + 1] = own[:, products] / 2
    return own
