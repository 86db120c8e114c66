"""Finding, in floats, the points of a polytope at which its gauge does not fall fast enough.

A point z of the surface stands for all t z with 0 < t <= 1. Its outflow through a facet is
normal @ f(x* + t z) / t for a flow, and normal @ (f(x* + t z) - x*) / t - 1 for a map.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pwageom import Field
from pwageom.arrays import Floats, Indices, Mask
from pwageom.geometry.polar import gauge_values, highest_rows
from pwageom.models import Circuit
from solvers.polytopes.branch_and_bound.tangents import central_tangents
from solvers.polytopes.branch_and_bound.vertices import VertexPolytope

_LEVELS = (1e-4, 0.4, 0.7, 1.0)
"""The values of t that are tried at each vertex. The proof finds what lies between."""

_LEAST_ROOM = 0.5
"""A cut's plane keeps at least this share of its facet's distance from the equilibrium."""

_NUDGE = 1e-7
"""A share of the polytope's size: past the seams between pieces, and below any margin."""

_DEEPEST = 1.2
"""A facet that cannot be pulled back is moved in instead, by this factor at most."""


class Outflows(NamedTuple):
    """Facets, and for each a point z of the surface and its level t."""

    facets: Indices
    points: Floats
    levels: Floats

    def chosen(self, numbers: Indices) -> "Outflows":
        """The listed ones."""
        return Outflows(self.facets[numbers], self.points[numbers], self.levels[numbers])


class Tangents(NamedTuple):
    """normal @ velocity at each point, and its gradient in z."""

    values: Floats
    gradients: Floats


class Unchecked(NamedTuple):
    """What has not passed yet: the normals from `first_new` on, and the earlier `suspects`."""

    first_new: int
    suspects: Mask


@dataclass(frozen=True, eq=False)
class Dynamics(ABC):
    """How states move relative to the equilibrium `center`, over one `step` of time."""

    field: Field
    center: Floats
    step: float

    @staticmethod
    def of(field: Field, center: Floats, step: float) -> "Dynamics":
        """The dynamics of a flow or of a map."""
        return (_Map if field.time.is_discrete else _Flow)(field, center, step)

    @abstractmethod
    def at_vertices(
        self, polytope: VertexPolytope, due: Unchecked, rates: Floats
    ) -> tuple[Outflows, Mask]:
        """The worst vertex of each facet that misses its rate, worst first; and the suspects."""

    @abstractmethod
    def facets_left(self, normals: Floats, rates: Floats, near: Outflows) -> Indices:
        """For points in the cones over some facets, the facets through which they flow out."""

    @abstractmethod
    def velocities(self, points: Floats, levels: Floats) -> Floats:
        """What a normal multiplies to give the outflow, up to a constant."""

    @abstractmethod
    def pulled_back(
        self, normals: Floats, found: Outflows, tangents: Tangents, rates: Floats, margin: float
    ) -> Floats:
        """Each facet pulled back along a tangent motion, far enough to cut its point off."""

    def cuts(
        self, normals: Floats, found: Outflows, rates: Floats, margin: float, spared: Floats
    ) -> Floats:
        """A cut for each outflow. Given a choice, it reaches least into `spared` points."""
        model, own = self.field.model, normals[found.facets]
        states = self.center + found.levels[:, None] * found.points
        values = np.einsum("kn,kn->k", own, self.velocities(found.points, found.levels))
        gradients = np.nan_to_num(np.einsum("kn,knm->km", own, model.jacobian(states)))
        cuts = self.pulled_back(normals, found, Tangents(values, gradients), rates, margin)
        if not (isinstance(model, Circuit) and len(spared)):
            return cuts
        excess, gradients = central_tangents(model, self.center, states, own)
        central = Tangents(values + excess / found.levels, gradients)
        others, differ = self.pulled_back(normals, found, central, rates, margin), excess > 0
        harm, other_harm = (gauge_values(spared, each[differ]) for each in (cuts, others))
        differ[differ] = harm > np.maximum(other_harm, 1)
        return np.where(differ[:, None], others, cuts)


class _Flow(Dynamics):
    def velocities(self, points: Floats, levels: Floats) -> Floats:
        return self.field.model(self.center + levels[:, None] * points) / levels[:, None]

    def at_vertices(
        self, polytope: VertexPolytope, due: Unchecked, rates: Floats
    ) -> tuple[Outflows, Mask]:
        numbers = polytope.vertices_among(due.suspects, due.first_new)
        rows, points = polytope.rows[numbers].astype(np.intp), polytope.vertices(numbers)
        speeds = [self.velocities(points, np.full(len(points), level)) for level in _LEVELS]
        outflows = polytope.normals[rows] @ np.stack(speeds, axis=2)
        excess = outflows.max(axis=2) + rates[rows]
        vertex, place = np.nonzero(excess > 0)
        levels = np.take(_LEVELS, outflows[vertex, place].argmax(axis=1))
        found = Outflows(rows[vertex, place], points[vertex], levels)
        return _worst(found, excess[vertex, place]), _marked(rows[vertex], len(rates))

    def facets_left(self, normals: Floats, rates: Floats, near: Outflows) -> Indices:
        return near.facets

    def pulled_back(
        self, normals: Floats, found: Outflows, tangents: Tangents, rates: Floats, margin: float
    ) -> Floats:
        own, (outflows, gradients) = normals[found.facets], tangents
        # A point that only the proof's error bound fails is cut off all the same.
        wanted = np.maximum(rates[found.facets], margin / 2 - outflows)
        loss = wanted + outflows - np.einsum("kn,kn->k", gradients, found.points)
        steps = self.step / np.maximum(self.step * loss / (1 - _LEAST_ROOM), 1)
        return (own + steps[:, None] * gradients) / (1 - steps * loss)[:, None]


class _Map(Dynamics):
    def velocities(self, points: Floats, levels: Floats) -> Floats:
        images = self.field.model(self.center + levels[:, None] * points)
        return np.nan_to_num(images - self.center) / levels[:, None]

    def at_vertices(
        self, polytope: VertexPolytope, due: Unchecked, rates: Floats
    ) -> tuple[Outflows, Mask]:
        facets = polytope.facets()
        facets = facets[(facets >= due.first_new) | due.suspects[facets]]
        vertices = polytope.vertices(np.arange(len(polytope.rows)))
        points, levels = np.tile(vertices, (len(_LEVELS), 1)), np.repeat(_LEVELS, len(vertices))
        images, goals = self.velocities(points, levels), _goals(polytope.normals, rates)[facets]
        worst = highest_rows(images, goals)
        excess = np.einsum("kn,kn->k", goals, images[worst]) - 1
        worst, facets, excess = worst[excess > 0], facets[excess > 0], excess[excess > 0]
        found = Outflows(facets, points[worst], levels[worst])
        return _worst(found, excess), _marked(facets, len(rates))

    def facets_left(self, normals: Floats, rates: Floats, near: Outflows) -> Indices:
        return highest_rows(_goals(normals, rates), self.velocities(near.points, near.levels))

    def pulled_back(
        self, normals: Floats, found: Outflows, tangents: Tangents, rates: Floats, margin: float
    ) -> Floats:
        heights, gradients = tangents
        allowed = np.minimum(1 - rates[found.facets], heights - margin / 2)
        is_near = allowed > _LEAST_ROOM * (1 - rates[found.facets])
        room = allowed - heights + np.einsum("kn,kn->k", gradients, found.points)
        is_sound = is_near & (room > (1 - _LEAST_ROOM) * allowed)
        inward = np.clip(heights / np.maximum(allowed, 1e-9), 1 + margin, _DEEPEST)
        own = normals[highest_rows(normals, found.points)]
        moved_in = own * np.where(is_near, inward, _DEEPEST)[:, None]
        pulled_back = gradients / np.where(is_sound, room, 1)[:, None]
        return np.where(is_sound[:, None], pulled_back, moved_in)


def _goals(normals: Floats, rates: Floats) -> Floats:
    """The normals of the polytope that a map's images must lie in."""
    return normals / np.maximum(1 - rates, 1e-9)[:, None]


def _marked(numbers: Indices, count: int) -> Mask:
    return np.bincount(numbers.ravel(), minlength=count) > 0


def _worst(found: Outflows, excess: Floats) -> Outflows:
    order = np.argsort(-excess, kind="stable")
    order = order[np.sort(np.unique(found.facets[order], return_index=True)[1])]
    return found.chosen(order)


def worst_nearby(
    dynamics: Dynamics, normals: Floats, rates: Floats, facets: Indices, points: Floats
) -> Outflows:
    """The outflows at points y where a proof failed.

    Such a point often lies on a kink or a jump, so it is nudged to the side that is worst.
    """
    size, count = points.shape[1], len(points)
    nudges = np.vstack([np.eye(size), -np.eye(size)]) * _NUDGE * np.abs(points).max(axis=0)
    tries = (points[:, None] + nudges).reshape(-1, size)
    levels = np.clip(gauge_values(normals, tries), _LEVELS[0] ** 2, None)
    near = Outflows(np.repeat(facets, 2 * size), tries / levels[:, None], np.minimum(levels, 1))
    near = near._replace(facets=dynamics.facets_left(normals, rates, near))
    speeds = dynamics.velocities(near.points, near.levels)
    outflows = np.einsum("kn,kn->k", normals[near.facets], speeds) + rates[near.facets]
    chosen = 2 * size * np.arange(count) + outflows.reshape(count, -1).argmax(axis=1)
    return near.chosen(chosen)
