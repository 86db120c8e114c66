"""The barrier program that maximises volume."""

import math
from dataclasses import dataclass

import numpy as np

from pwageom.arrays import Floats, Mask
from pwageom.dynamics.equilibria import scaled_jacobians
from pwageom.dynamics.simulation import lengths
from solvers.meshes.candidate import Candidate
from solvers.meshes.meshing import local_weights, vertices_of, widened
from solvers.meshes.programs.rows import (
    condition_rows,
    live_cells,
    nesting_rows,
    speaks_of_own_level,
)
from solvers.meshes.programs.slopes import lowered_beside_saddles, mild_slope
from solvers.meshes.programs.solver import CertificateSolver

_RATE_MARGIN, _VALUE_MARGIN = 1e-4, 1e-3
"""How strictly rows must hold, for an h of size one. Both are far above the solver's tolerance."""

_TOTAL_WEIGHT = 100.0
"""The objective's size, which keeps one vertex's share of it above the solver's tolerance."""

_AT_CAP = 0.98
"""An interior point method leaves values this close to their bound of one."""

_STEEP = 2.0
"""Inside the set, h may fall at this many times the field's typical rate."""

_FIRM = 1e3
"""The price, in total weights, of missing a row that a finer mesh would not make easier."""


@dataclass(frozen=True)
class VolumeLP(CertificateSolver):
    """Maximise the volume-weighted sum of h <= 1 over the simulated basin, with h < 0 outside it.

    On each simplex dh/dt + slope * h must be positive. Missing that costs `penalty` times the
    whole objective per unit, which leaves the program an interior, and duals that say where to
    refine. The slopes come from the field's own rates.
    """

    penalty: float = 30.0

    def solve(self, candidate: Candidate, seconds: float = math.inf) -> Candidate | None:
        mesh, promising = candidate.mesh, candidate.promising
        live = live_cells(candidate)
        lower = np.where(vertices_of(mesh, live), -1.0, -_VALUE_MARGIN)
        upper = np.where(promising, 1.0, -_VALUE_MARGIN)
        kept = mesh.simplices[candidate.proved_level >= 0]
        lower[kept], upper[kept] = 0.0, 1.0
        # Deep inside, h stays at its cap and needs neither unknowns nor rows.
        rim = candidate.function.corner_values.min(axis=1) < _AT_CAP
        rim |= ~promising[mesh.simplices].all(axis=1)
        lower[~vertices_of(mesh, rim)] = 1.0
        live &= widened(mesh, rim) | candidate.failing

        slopes = _slopes(candidate, live)
        blocks = [(nesting_rows(candidate), _TOTAL_WEIGHT * _FIRM)]
        for condition in candidate.certificate.all_conditions():
            elastic = speaks_of_own_level(candidate, condition)
            margin, price = (_RATE_MARGIN, self.penalty) if elastic else (_VALUE_MARGIN, _FIRM)
            rows = condition_rows(candidate, condition, live, margin, slopes)
            blocks.append((rows, _TOTAL_WEIGHT * price))
        shares = np.repeat(mesh.volumes * live, mesh.dimension + 1)
        weights = np.bincount(mesh.simplices.ravel(), shares) * promising
        cost = -_TOTAL_WEIGHT * weights / (weights.sum() or 1.0)
        return self._minimise(candidate, cost, (lower, upper), blocks, seconds)


def _slopes(candidate: Candidate, live: Mask) -> Floats:
    """Slopes that let h rise steeply inside, and keep its gradient along the basin's edge."""
    rate, values = candidate.flow.basin.rate, candidate.function.corner_values
    sure = candidate.promising[candidate.mesh.simplices].all(axis=1)
    inside, outside = values.min(axis=1) >= 0, values.max(axis=1) < 0
    slopes = np.full(len(live), mild := mild_slope(candidate) or 0.0)
    if not mild:
        slopes[live] = -spreading(candidate, live)
        slopes = np.where(sure & inside, np.maximum(slopes, _STEEP * rate), slopes)
        slopes = np.where(~sure & outside, np.minimum(slopes, -rate), slopes)
    slopes = lowered_beside_saddles(candidate, slopes, live & ~sure)
    # Stay feasible for the last solution, but leave the set free to claim what it has missed.
    least, most = _workable_slopes(candidate, live & ~(sure & outside))
    return np.where(least <= most, np.clip(slopes, least, most), slopes)


def spreading(candidate: Candidate, cells: Mask) -> Floats:
    """The fastest rate at which solutions part across the flow, at the centres of simplices."""
    field = candidate.field
    jacobians = scaled_jacobians(field, candidate.mesh.centroids[cells])
    weights = local_weights(jacobians)
    jacobians = jacobians * weights[:, :, None] / weights[:, None]
    strain = (jacobians + jacobians.transpose(0, 2, 1)) / 2
    flow = candidate.velocities[cells].mean(axis=1) * weights
    flow = flow / np.maximum(lengths(flow), 1e-300)[:, None]
    along = flow[:, :, None] * flow[:, None, :]
    across = np.eye(field.dimension) - along
    least = np.linalg.eigvalsh(strain)[:, :1, None]
    return np.linalg.eigvalsh(across @ strain @ across + least * along)[:, -1]


def _workable_slopes(candidate: Candidate, cells: Mask) -> tuple[Floats, Floats]:
    """The range of slopes for which the present h meets each marked simplex's rows."""
    motions, function = candidate.flow.motions(cells), candidate.function
    gradients, values = function.A[motions.cells, :, None], function.corner_values[motions.cells]
    rates = (motions.velocity.mid @ gradients - motions.velocity.radius @ np.abs(gradients))[..., 0]
    with np.errstate(all="ignore"):
        even = (_RATE_MARGIN * candidate.flow.basin.slowest_rate - rates) / values
    least, most = np.full(len(cells), -np.inf), np.full(len(cells), np.inf)
    np.fmax.at(least, motions.cells, np.where(motions.face & (values > 0), even, -np.inf).max(1))
    np.fmin.at(most, motions.cells, np.where(motions.face & (values < 0), even, np.inf).min(1))
    return least, most
