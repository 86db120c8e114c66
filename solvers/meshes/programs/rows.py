"""Conditions as linear inequalities on a function's values at the vertices."""

import itertools
from dataclasses import dataclass

import numpy as np

from certificates import Condition
from certificates.checker.meshes import Cover, Motions, corner_bounds
from certificates.conditions import Expression
from pwageom.arrays import Floats, Indices, Mask
from pwageom.dynamics.simulation import lengths
from solvers.meshes.candidate import Candidate

_NESTING_MARGIN = 1e-6
"""Above the solver's tolerance, so that a new set truly contains the last."""

_NEGLIGIBLE = 1e-9
"""A velocity's error below this share of its size is left to the margin."""


@dataclass(frozen=True)
class Rows:
    """weights[r] @ (the values at the corners of simplex cells[r]) >= floor[r]."""

    cells: Indices
    weights: Floats
    floor: Floats

    def __getitem__(self, kept: Mask) -> "Rows":
        return Rows(self.cells[kept], self.weights[kept], self.floor[kept])

    def weighted(self, factors: Floats) -> "Rows":
        """The same inequalities, each times its simplex's factor, which makes it dearer to miss."""
        own = factors[self.cells]
        return Rows(self.cells, self.weights * own[:, None], self.floor * own)


def live_cells(candidate: Candidate) -> Mask:
    """The simplices that the set may reach: those in the simulated basin or the proved set."""
    promising = candidate.promising[candidate.mesh.simplices].any(axis=1)
    return promising | (candidate.proved_level.max(axis=1) >= 0)


def speaks_of_own_level(candidate: Candidate, condition: Condition) -> bool:
    """Whether the condition's region depends on the sign of the unknown function itself."""
    return candidate.function in condition.region.functions


def condition_rows(
    candidate: Candidate, condition: Condition, cells: Mask, margin: float, slopes: Floats
) -> Rows:
    """Rows that imply a condition on the marked simplices, scaled to size one.

    Where the region is a level set of the unknown h, the expression plus slope * h must be positive
    on the whole simplex. That takes one of the `slopes` per simplex: with one per vertex, the
    vertices would not bound the interior.
    """
    size = candidate.mesh.dimension + 1
    found = [Rows(np.zeros(0, np.intp), np.zeros((0, size)), np.zeros(0))]
    for part in condition.region.parts(candidate.field.domain):
        sides = {
            side
            for each in part.levels
            if each.function is candidate.function
            for side in each.sides
        }
        given = tuple(each for each in part.levels if each.function is not candidate.function)
        cover = candidate.flow.cover(part._replace(levels=given), cells)
        # Where h >= 0, a positive slope would let the expression itself be negative.
        allowed = np.clip(slopes, -np.inf if 1 in sides else 0, np.inf if -1 in sides else 0)
        found.append(_rows_on(candidate, condition, cover, margin, allowed))
    return Rows(*map(np.concatenate, zip(*(vars(each).values() for each in found), strict=True)))


def _rows_on(
    candidate: Candidate, condition: Condition, cover: Cover, margin: float, slopes: Floats
) -> Rows:
    flow, size, motions = candidate.flow, candidate.mesh.dimension + 1, cover.motions
    terms = condition.expression.terms
    own = [term for term in terms if term.function is candidate.function]
    of_value, of_rate = (
        sum(float(t.factor) for t in own if t.is_rate == kind) for kind in (False, True)
    )
    known = Expression(tuple(t for t in terms if t not in own), condition.expression.constant)
    unit = abs(of_value) + abs(of_rate) * flow.basin.slowest_rate
    floor = margin * unit * _reach(candidate, condition, motions)
    floor = floor - corner_bounds(flow.exact, known, motions).lower

    copies, rates = _rate_weights(candidate, motions, bool(of_rate))
    owners = motions.cells[copies]
    weights = of_rate * rates + (of_value + slopes[owners])[:, None, None] * np.eye(size)
    face, level = motions.face[copies], cover.level[copies]
    rows = _at_vertices(owners, face, level, weights, floor[copies], cover.is_flat)
    largest = np.abs(rows.weights).max(axis=1)
    scale = np.maximum(largest, unit)
    usable = (largest > 0) & np.isfinite(largest + rows.floor)
    return Rows(rows.cells, rows.weights / scale[:, None], rows.floor / scale)[usable]


def essential_rows(candidate: Candidate, rows: Rows) -> Rows:
    """Of rows that ask a rate to be positive in the plane, the two that imply a triangle's others.

    Each row says that the gradient makes an acute angle with one velocity. If the velocities lie in
    a half-plane, the outermost two decide.
    """
    mesh = candidate.mesh
    spokes = ((mesh.corners[:, 1:] - mesh.corners[:, :1]) / candidate.field.extent) @ [1, 1j]
    angles = np.angle((rows.weights[:, 1:] * spokes[rows.cells]).sum(axis=1))
    any_one = np.zeros(len(mesh))
    any_one[rows.cells] = angles
    angles = (angles - any_one[rows.cells] + np.pi) % (2 * np.pi)
    least, most = np.full(len(mesh), np.inf), np.full(len(mesh), -np.inf)
    np.minimum.at(least, rows.cells, angles)
    np.maximum.at(most, rows.cells, angles)
    kept = (most - least >= np.pi)[rows.cells]
    for outermost in (least, most):
        ties = np.flatnonzero(angles == outermost[rows.cells])
        kept[ties[np.unique(rows.cells[ties], return_index=True)[1]]] = True
    return rows[kept]


def nesting_rows(candidate: Candidate) -> Rows:
    """Rows that keep the function non-negative on the proved set."""
    level = candidate.proved_level
    cells = np.flatnonzero((level.max(axis=1) >= 0) & (level.min(axis=1) < 0))
    level, size = level[cells], level.shape[1]
    weights = np.broadcast_to(np.eye(size), (len(cells), size, size))
    floor = np.full(level.shape, _NESTING_MARGIN)
    return _at_vertices(cells, np.ones(level.shape, dtype=bool), level, weights, floor, False)


def keeps_proved_set(candidate: Candidate) -> bool:
    """Whether the candidate's set contains the proved one."""
    rows, values = nesting_rows(candidate), candidate.function.corner_values
    on_edges = np.einsum("rk,rk->r", rows.weights, values[rows.cells])
    return bool((on_edges >= 0).all() and (values[candidate.proved_level >= 0] >= 0).all())


def _reach(candidate: Candidate, condition: Condition, motions: Motions) -> Floats:
    """The share of the margin due at each corner. It may have to vanish at the equilibrium."""
    equilibrium = candidate.certificate.equilibrium
    if not condition.except_equilibrium or equilibrium is None:
        return np.ones(motions.face.shape)
    offsets = candidate.mesh.corners[motions.cells] - equilibrium
    distances = lengths(offsets / candidate.field.extent)
    moving = (distances == 0) & motions.velocity.mid.any(axis=-1)
    return np.where(moving, distances.max(axis=1, keepdims=True), distances)


def _rate_weights(candidate: Candidate, motions: Motions, needed: bool) -> tuple[Indices, Floats]:
    """For each extreme velocity: its motion, and the rate at each corner as weights of values."""
    mid, radius = motions.velocity.mid, motions.velocity.radius
    if not needed:
        return np.arange(len(mid)), np.zeros((*motions.face.shape, motions.face.shape[1]))
    extent = candidate.field.extent
    size = np.abs(mid / extent).max(axis=(1, 2))
    uncertain = radius.max(axis=1) / extent > _NEGLIGIBLE * size[:, None]
    lowered = np.array(list(itertools.product([False, True], repeat=len(extent))))
    copies, patterns = np.nonzero((uncertain[:, None] | ~lowered).all(axis=2))
    velocity = mid[copies] + radius[copies] * (1 - 2 * lowered[patterns])[:, None]
    gradients = candidate.mesh.barycentric[motions.cells[copies], :, :-1]
    return copies, velocity @ gradients.transpose(0, 2, 1)


def _at_vertices(
    cells: Indices, face: Mask, level: Floats, weights: Floats, floor: Floats, only_zero: bool
) -> Rows:
    """Corner rows, moved to the vertices of the part of each face where the level is >= 0."""
    k, corner = np.nonzero(face & (level == 0 if only_zero else level >= 0))
    m, i, j = np.nonzero((face & (level > 0))[:, :, None] & (face & (level < 0))[:, None, :])
    share = level[m, i] / (level[m, i] - level[m, j])
    crossing = weights[m, i] + share[:, None] * (weights[m, j] - weights[m, i])
    return Rows(
        np.concatenate([cells[k], cells[m]]),
        np.concatenate([weights[k, corner], crossing]),
        np.concatenate([floor[k, corner], floor[m, i] + share * (floor[m, j] - floor[m, i])]),
    )
