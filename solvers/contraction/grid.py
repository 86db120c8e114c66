"""Which parameter's range to halve, where a patch has no proof."""

import numpy as np

from pwageom.arrays import Floats
from pwageom.dynamics.equilibria import followed, loop_in
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.contraction.nominal import Plan
from solvers.contraction.patches import place_of


def axis_to_halve(basin: SimulatedBasin, plan: Plan, span: Floats, is_curved: bool) -> int:
    """The one that bends the path of the equilibria most, if that `is_curved` too much.

    Otherwise, and among equals, it is the one that changes the linearised motion most.
    """
    offsets = np.diag(np.ptp(span, axis=0) / 2)
    losses = np.zeros(len(offsets))
    for axis, offset in enumerate(offsets if is_curved else ()):
        place = place_of(basin, span + np.outer([0.5, -0.5], offset))
        losses[axis] = np.inf if place is None else plan.lost(place, plan.funnel)
    return int(np.lexsort([-_changes(basin, span.mean(axis=0), offsets), losses])[0])


def _changes(basin: SimulatedBasin, middle: Floats, offsets: Floats) -> Floats:
    """For each offset, the loop gain of the change that it makes to the Jacobian.

    That is taken at the frequency of each pole. The move of the equilibrium counts too.
    """
    field, values = basin.field, np.vstack([middle, middle + offsets, middle - offsets])
    points = followed(field, basin.center, values)
    points = np.where(np.isnan(points), basin.center, points)
    identity = np.eye(field.dimension)
    slopes = field.time.drift(np.nan_to_num(loop_in(field).jacobian(points, values)), identity)
    frequencies = np.append(0, np.abs(np.linalg.eigvals(slopes[0])))
    responses = np.linalg.pinv(1j * frequencies[:, None, None] * identity - slopes[0])
    changes, moves = (np.subtract(*np.split(each[1:], 2)) for each in (slopes, points))
    gains = np.abs(np.linalg.eigvals(responses @ changes[:, None])).max(axis=(1, 2))
    return np.asarray(gains + np.linalg.norm(moves / field.extent, axis=1))
