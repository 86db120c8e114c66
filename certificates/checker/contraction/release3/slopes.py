"""Bounds on a model's slopes near a point, to second order in the distance.

Lemma. Write the states as center + c @ axes, with |c| <= radii. For each unit, the gradient by c is
then `slopes` + sum_j s_j `hessians`[j], for s = c / radii and some values within those intervals,
which may differ from point to point. That follows stage by stage from the mean value theorem. At a
kink, the unit's own slope counts as an unknown within its range.

The Hessians are narrow intervals, so terms that cancel in the model cancel in them too.
"""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.models import Circuit, Pieces, Stage
from pwageom.rigorous import Interval


class Expansion(NamedTuple):
    """For k centres, d axes and w outputs: `values` (k, w), `slopes` (k, d, w), and `hessians`."""

    values: Interval
    slopes: Interval
    hessians: Interval

    def times(self, matrices: Floats) -> "Expansion":
        """The expansion of the first outputs, times matrices (k, rows, outputs)."""
        columns, used = matrices.mT, slice(matrices.shape[2])
        return Expansion(
            (self.values[:, None, used] @ columns)[:, 0],
            self.slopes[..., used] @ columns,
            self.hessians[..., used] @ columns[:, None],
        )

    @property
    def slope_ranges(self) -> Interval:
        """Bounds on the slopes anywhere within the radii."""
        return self.slopes.widened(Interval.of(self.hessians.magnitude).sum(1).upper)


def expand(model: Circuit | Pieces, centers: Floats, axes: Interval, radii: Floats) -> Expansion:
    """The lemma's bounds, which are NaN across a jump. They hold where the model is defined."""
    count, size = centers.shape
    states = Expansion(Interval.of(centers), axes, Interval.of(np.zeros((count, size, size, size))))
    if isinstance(model, Pieces):
        return _of_pieces(model, states, radii)
    return model.run(states, lambda stage, inputs: _of_stage(stage, inputs, radii))


def spread(slopes: Interval, radii: Floats) -> Floats:
    """How far outputs with these slopes may be from their values at the centre."""
    return (Interval.of(slopes.magnitude) * radii[..., None]).sum(1).upper


def _of_stage(stage: Stage, inputs: list[Expansion], radii: Floats) -> Expansion:
    values, slopes, hessians = (stage.linear_bounds(parts) for parts in zip(*inputs, strict=True))
    argument, function = Expansion(values + stage.bounds[1], slopes, hessians), stage.function
    if stage.operation == "linear":
        return argument
    center, slope_ranges = argument.values, argument.slope_ranges
    ranges, changes = center.widened(spread(slope_ranges, radii)), slope_ranges * radii[..., None]
    gains, central_gains = (function.slope_bounds(each, each) for each in (ranges, center))
    if stage.operation == "product":
        gain_changes = changes[..., ::-1]
    else:
        curvatures = function.curvature_bounds(ranges)
        is_smooth = np.isfinite(curvatures.mid + curvatures.radius)
        central_gains = Interval.where(is_smooth, central_gains, gains)
        gain_changes = Interval.where(is_smooth, curvatures, 0.0)[:, None] * changes
    hessians = hessians * gains[:, None, None] + gain_changes[:, :, None] * slopes[:, None]
    slopes = slopes * central_gains[:, None]
    return Expansion(function.bounds(center), function.summed(slopes), function.summed(hessians))


def _of_pieces(model: Pieces, states: Expansion, radii: Floats) -> Expansion:
    """The expansion of pieces, which has a bound only where one piece alone may act."""

    def is_met(rows: Floats) -> np.ndarray:
        heights = states.values.heights(rows).widened(spread(states.slopes @ rows[:, :-1].T, radii))
        return np.asarray(~(heights.upper < 0).any(axis=1))

    met = np.array([*map(is_met, model.reach)])
    maps = np.where((met.sum(axis=0) == 1)[:, None, None], model.maps[met.argmax(axis=0)], np.nan)
    linear = states.times(maps[..., :-1])
    return linear._replace(values=linear.values + maps[..., -1])
