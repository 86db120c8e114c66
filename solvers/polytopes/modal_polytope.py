"""A polytope with few facets that the linearised motion crosses inward."""

import numpy as np

from pwageom.arrays import Floats
from pwageom.dynamics.equilibria import scaled_jacobians
from solvers.polytopes.margins import Margins

_MOST_CONDITION = 1e4
"""Modes that are nearer to parallel than this would give a sliver."""

_SPENT_DAMPING = 0.5
"""The share of a mode's damping that its polygon's corners may use up."""

_MOST_SIDES = 400


def modal_walls(margins: Margins, walls: Floats) -> Floats | None:
    """Normals of such a polytope, in which each mode alone reaches the walls; or None.

    A real mode is bounded by two facets, and an oscillation by a regular polygon. The number of
    facets does not grow with the stiffness.
    """
    field, extent = margins.field, margins.field.extent
    poles, modes = np.linalg.eig(scaled_jacobians(field, margins.center[None])[0])
    dampings = -field.time.growth_rates(poles) - margins.decay
    if not (dampings.min() > 0 and np.linalg.cond(modes) < _MOST_CONDITION):
        return None
    normals = []
    for pole, damping, mode, amplitude in zip(
        poles, dampings, modes.T, np.linalg.inv(modes), strict=True
    ):
        if pole.imag >= 0:
            sides = _sides(pole, _SPENT_DAMPING * damping, field.time.is_discrete)
            reach = np.abs(walls * extent @ mode).max() * (2 if pole.imag else 1)
            turns = np.exp(2j * np.pi * np.arange(sides) / sides)
            normals.append(reach * np.outer(turns, amplitude).real / extent)
    return np.vstack(normals)


def _sides(pole: complex, damping: float, is_map: bool) -> int:
    """Enough that a corner, which lies 1 / cos(pi / sides) out, is carried inside."""
    if pole.imag == 0:
        return 2
    half_angle = np.arccos(np.exp(-damping)) if is_map else np.arctan(damping / pole.imag)
    return int(np.clip(2 * np.ceil(np.pi / half_angle / 2), 4, _MOST_SIDES))
