"""The refiner whose simplices lie across the flow, as a Lyapunov function needs them to."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pwageom.arrays import Floats, Indices, Mask
from pwageom.dynamics.simulation import lengths
from solvers.meshes.candidate import Candidate
from solvers.meshes.meshing import edge_lengths, graded_splits, widened
from solvers.meshes.refiners import Refiner

_BENDING, _MOST_BENDING = 0.04, 3.0
"""An edge of length s at distance r also counts as a turn by b s / sqrt(r), as level sets bend.

The factor b is the first number over the radius within which the flow is about linear, up to the
second. So a nearly linear spiral gets long thin triangles, and a slow-fast one gets short ones.
"""

_ERROR_WEIGHT = 2.0
"""The bound on the field's error counts on both sides of the flow's direction."""

_END = 0.2
"""No edge is split closer to an end than this, which would leave a sliver."""

_TINY = 1e-300


@dataclass(frozen=True)
class FlowRefiner(Refiner):
    """Splits longest edges, in neighbours too, where length is how far the flow turns on an edge.

    A weakly damped spiral needs many rays but few rings, and this measure gives it those. Edges are
    split where the flow bisects the turn, so that the rays stay straight.
    """

    share: float = 0.35

    def mark(self, candidate: Candidate) -> Mask:
        """The largest of the simplices that fail or bind, and those that have no bound at all."""
        sizes, unbounded = _measure(candidate)[0].max(axis=1), np.isinf(_errors(candidate))
        near = widened(candidate.mesh, candidate.duals > 0)
        troubled = candidate.binding | (candidate.failing & near)
        return self._best(troubled, sizes) | (candidate.failing & unbounded)

    def split(self, candidate: Candidate, cells: Mask) -> tuple[Indices, Floats | float]:
        sizes, fractions = _measure(candidate)
        chosen = graded_splits(candidate.mesh, sizes, cells)
        return candidate.mesh.edges.reshape(-1, 2)[chosen], fractions.ravel()[chosen]


@lru_cache(maxsize=1)
def _measure(candidate: Candidate) -> tuple[Floats, Floats]:
    """For each edge (m, edges): its length as an angle, and the fraction that halves that."""
    first, second = _end_velocities(candidate)
    speeds = np.array([lengths(first), lengths(second)]) + _TINY
    headings = first / speeds[0, ..., None], second / speeds[1, ..., None]
    turn = lengths(headings[0] - headings[1])

    start, end = (candidate.offsets[:, corners] for corners in candidate.mesh.edge_corners.T)
    bending = min(_BENDING / candidate.flow.basin.linear_radius, _MOST_BENDING)
    size = bending * lengths(end - start) / np.sqrt(np.maximum(lengths(start), lengths(end)))
    # The flow is slowest about where it bisects the turn. If the bound on its error is large beside
    # that speed, as along a slow manifold, only a shorter simplex helps.
    between = lengths(headings[0] + headings[1]) / (1 / speeds).sum(axis=0)
    slowest = np.minimum(speeds.min(axis=0), between).min(axis=1) + _TINY
    uncertainty = _ERROR_WEIGHT * np.minimum(_errors(candidate), 2 * slowest) / slowest
    widths = edge_lengths(candidate.mesh, candidate.field)
    size += widths * (uncertainty / widths.max(axis=1))[:, None]

    bisector = speeds[0] / speeds.sum(axis=0)
    fractions = np.clip(0.5 + (bisector - 0.5) * turn / (turn + size), _END, 1 - _END)
    # Rounding keeps the order of equal edges, and so the mesh, the same in any units.
    return np.hypot(turn, size).astype(np.float32).astype(float), fractions


def _end_velocities(candidate: Candidate) -> tuple[Floats, Floats]:
    """The field at both ends of each edge, in the basin's frame.

    At the equilibrium it is the linear part's value at the other end, since zero has no direction.
    """
    field, mesh, frame = candidate.field, candidate.mesh, candidate.flow.basin.frame
    velocities = candidate.velocities * field.extent
    at_equilibrium = candidate.flow.exact.at_equilibrium
    found, step = [], 1e-4
    for own, other in (mesh.edge_corners.T, mesh.edge_corners.T[::-1]):
        at_ends = velocities[:, own]
        is_slow = lengths(at_ends) <= step * lengths(velocities[:, other])
        cells, edges = np.nonzero(at_equilibrium[:, own] & is_slow)
        here, there = mesh.corners[cells, own[edges]], mesh.corners[cells, other[edges]]
        at_ends[cells, edges] = field(here + step * (there - here)) / step
        found.append(at_ends @ frame)
    return found[0], found[1]


def _errors(candidate: Candidate) -> Floats:
    """The bound on the field's error in the frame, on each simplex that a condition is about."""
    motions, errors = candidate.flow.motions(candidate.relevant), np.zeros(len(candidate.mesh))
    sizes = lengths(motions.velocity.radius @ np.abs(candidate.flow.basin.frame))
    sizes = np.where(motions.face, np.nan_to_num(sizes, nan=np.inf, posinf=np.inf), 0.0)
    np.maximum.at(errors, motions.cells, sizes.max(axis=1))
    return errors
