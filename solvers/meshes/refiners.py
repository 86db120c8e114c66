"""Strategies that choose where to refine a mesh."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pwageom import Refinement
from pwageom.arrays import Floats, Indices, Mask
from pwageom.dynamics.simulation import lengths
from solvers.meshes.candidate import Candidate
from solvers.meshes.meshing import balanced_lengths, edge_lengths, graded_splits, longest_edges

_ACTIVE = 1e-3
"""Below this share of the largest, a dual is an interior point method's noise."""

_END = 0.02
"""No edge is split closer to an end than this."""


@dataclass(frozen=True)
class Refiner(ABC):
    """Chooses simplices, and edges of them to split. A subclass implements `split`.

    Attributes
    ----------
    share
        The part to refine, of the simplices whose rows bind.
    """

    share: float = 0.5

    def refine(self, candidate: Candidate) -> Refinement:
        """A finer mesh for a candidate that has been solved for."""
        return candidate.mesh.refined(*self.split(candidate, self.mark(candidate)))

    def mark(self, candidate: Candidate) -> Mask:
        """The binding simplices over which the flow turns most."""
        binding = candidate.duals >= _ACTIVE * candidate.duals.max()
        spread = turning(candidate).max(axis=1) + _uncertain_angle(candidate, binding)
        return self._best(binding, spread)

    @abstractmethod
    def split(self, candidate: Candidate, cells: Mask) -> tuple[Indices, Floats | float]:
        """Edges (k, 2) that split the marked simplices, and how far along each."""

    def _best(self, cells: Mask, priority: Floats) -> Mask:
        order = np.argsort(-np.where(cells, priority, -1.0), kind="stable")
        return np.isin(np.arange(len(cells)), order[: int(self.share * cells.sum()) + 1])


@dataclass(frozen=True)
class LongestEdgeRefiner(Refiner):
    """Halves longest edges, in neighbours too, which keeps simplices in shape."""

    def split(self, candidate: Candidate, cells: Mask) -> tuple[Indices, Floats | float]:
        return longest_edges(candidate.mesh, candidate.field, cells), 0.5


@dataclass(frozen=True)
class DualRefiner(LongestEdgeRefiner):
    """Refines where the linear program would gain most. It suits barrier functions.

    Edges are measured in units that suit the flow at each place.
    """

    share: float = 0.3

    def mark(self, candidate: Candidate) -> Mask:
        """The failing simplices, then by dual x change of f x change of h, and by volume missed."""
        values, flow = candidate.function.corner_values, candidate.velocities
        change = lengths(np.ptp(flow, axis=1)) / np.maximum(lengths(flow).max(axis=1), 1e-300)
        gain = candidate.duals * change * np.ptp(values, axis=1)
        missed = candidate.missed
        priority = gain / (gain.sum() or 1.0) + missed / (missed.sum() or 1.0)
        return candidate.failing | self._best((candidate.duals > 0) | (missed > 0), priority)

    def split(self, candidate: Candidate, cells: Mask) -> tuple[Indices, Floats | float]:
        mesh = candidate.mesh
        chosen = graded_splits(mesh, balanced_lengths(mesh, candidate.field), cells)
        return mesh.edges.reshape(-1, 2)[chosen], 0.5


@dataclass(frozen=True)
class VectorFieldRefiner(Refiner):
    """Splits the edge whose end vectors make the widest angle, where the flow bisects that angle.

    The new vertex is (|f_j| v_i + |f_i| v_j) / (|f_i| + |f_j|). Where the bound on the
    field's error is wider than the angle, an edge is split where the field bends most instead.
    """

    def split(self, candidate: Candidate, cells: Mask) -> tuple[Indices, Floats | float]:
        start, end = candidate.mesh.edge_corners.T
        speeds, angles = lengths(candidate.velocities[cells]), turning(candidate)[cells]
        middles = speeds[:, start] / np.maximum(speeds[:, start] + speeds[:, end], 1e-300)
        uncertainty = _uncertain_angle(candidate, cells)[cells, None]
        bends, kinks = _bends(candidate, cells)
        clear = angles.max(axis=1, keepdims=True) > uncertainty
        merit = np.where(clear, angles, bends - 0.05 * uncertainty)
        return _best_edges(candidate, cells, merit, np.where(clear, middles, kinks))


@dataclass(frozen=True)
class LyapunovRefiner(Refiner):
    """Splits an edge where dV/dt changes sign on it, and else halves the longest."""

    def split(self, candidate: Candidate, cells: Mask) -> tuple[Indices, Floats | float]:
        gradients = candidate.function.A * candidate.field.extent
        rates = np.einsum("mkn,mn->mk", candidate.velocities, gradients)[cells]
        first, second = (rates[:, corners] for corners in candidate.mesh.edge_corners.T)
        zeros = first / np.where(first == second, 1.0, first - second)
        return _best_edges(candidate, cells, -first * second, zeros)


def turning(candidate: Candidate) -> Floats:
    """The chord between the flow's unit vectors at the ends of each edge, of shape (m, edges)."""
    flow, still = candidate.velocities, candidate.flow.exact.at_equilibrium
    headings = flow / np.maximum(lengths(flow), 1e-300)[..., None]
    start, end = candidate.mesh.edge_corners.T
    return lengths(headings[:, start] - headings[:, end]) * ~(still[:, start] | still[:, end])


def _uncertain_angle(candidate: Candidate, cells: Mask) -> Floats:
    """The angle that the bound on the field's error leaves open, on each marked simplex."""
    motions, extent = candidate.flow.motions(cells), candidate.field.extent
    speeds = np.maximum(lengths(motions.velocity.mid / extent), 1e-300)
    shares = np.nan_to_num(lengths(motions.velocity.radius / extent) / speeds, nan=1.0)
    uncertainty = np.zeros(len(cells))
    np.maximum.at(uncertainty, motions.cells, 2 * np.minimum(shares * motions.face, 1).max(axis=1))
    return uncertainty


def _bends(candidate: Candidate, cells: Mask) -> tuple[Floats, Floats]:
    """How far the field is from linear along each edge, and where: where its end tangents meet."""
    field, ends = candidate.field, candidate.mesh.vertices[candidate.mesh.edges[cells]]
    start, along = ends[..., 0, :], ends[..., 1, :] - ends[..., 0, :]
    places = 1e-6, 1e-3, 1 - 1e-3, 1 - 1e-6
    values = [field(start + share * along) / field.extent for share in places]
    first, last = (values[1] - values[0]) * 1e3, (values[3] - values[2]) * 1e3
    change, excess = first - last, values[3] - values[0] - last
    shares = np.einsum("men,men->me", excess, change) / np.maximum(lengths(change) ** 2, 1e-300)
    shares = np.clip(shares, 0, 1)
    speeds = lengths(values[0] + shares[..., None] * first)
    return lengths(change) * shares * (1 - shares) / np.maximum(speeds, 1e-300), shares


def _best_edges(
    candidate: Candidate, cells: Mask, merit: Floats, fractions: Floats
) -> tuple[Indices, Floats]:
    """Each marked simplex's edge of most merit, or the middle of its longest if none has any."""
    found, numbers = merit.max(axis=1) > 0, np.arange(len(merit))
    longest = edge_lengths(candidate.mesh, candidate.field)[cells].argmax(axis=1)
    choices = np.where(found, merit.argmax(axis=1), longest)
    shares = np.where(found, np.clip(fractions[numbers, choices], _END, 1 - _END), 0.5)
    return candidate.mesh.edges[cells][numbers, choices], shares
