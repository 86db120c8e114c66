"""The exact mesh that a certificate's floating-point mesh stands for.

Floats cannot lie on a slanted wall of the domain, on a face where the field jumps, or at the
equilibrium. A vertex within rounding of those denotes the nearest exact point on them. Everything
is then proved, with no tolerance, for the mesh with those exact vertices.

Lemma (tiling). Let all simplices be positively oriented, and let each facet have a simplex on
either side or lie in a wall. Then every generic point of the domain is covered equally often. So
if one point is covered once, the simplices tile the domain, and nodal functions are continuous.
"""

import itertools
from functools import cached_property

import numpy as np

from certificates.checker.equilibrium import MAX_SHIFT, ProvedEquilibrium
from certificates.checker.meshes.modes import jump_rows
from certificates.verdict import Unproved
from pwageom import Field, Triangulation
from pwageom.arrays import Floats, Indices, Mask, Rationals, group_rows, homogeneous
from pwageom.geometry.conversion import unit_rows
from pwageom.limits import COINCIDENCE, ROUNDING
from pwageom.models import Circuit
from pwageom.rigorous import Interval, determinant, lifted, project, rationals

_PARALLEL = 1e-6
"""Planes at a smaller angle count as one when a vertex is moved onto them."""


class ExactMesh:
    """A triangulation read exactly.

    Attributes
    ----------
    points
        Intervals around the exact vertices.
    at_equilibrium
        Which corners (m, n + 1) are the equilibrium.
    """

    def __init__(
        self, field: Field, mesh: Triangulation, equilibrium: ProvedEquilibrium | None
    ) -> None:
        if field.time.is_discrete:
            raise Unproved(
                "form", "a mesh proves conditions on rates of change, and a map has none"
            )
        if mesh.dimension != field.dimension:
            raise Unproved("tiling", "the mesh and the field differ in dimension")
        if not np.bincount(mesh.simplices.ravel(), minlength=len(mesh.vertices)).all():
            raise Unproved("tiling", "a vertex belongs to no cell")
        self.field, self.mesh, self.equilibrium = field, mesh, equilibrium
        self._moved = self._onto_planes()
        self.points = Interval.of(mesh.vertices)
        if self._moved:
            exact = Interval.around(np.array(list(self._moved.values())))
            self.points = self.points.replaced(list(self._moved), exact)
        is_equilibrium = np.zeros(len(mesh.vertices), dtype=bool)
        if equilibrium is not None:
            is_equilibrium = (mesh.vertices == equilibrium.stated).all(axis=1)
            if is_equilibrium.sum() != 1:
                raise Unproved(
                    "equilibrium", "it is not one vertex of the mesh", None, equilibrium.stated
                )
            self.points = self.points.replaced(is_equilibrium, equilibrium.box)
            self._moved[int(is_equilibrium.argmax())] = equilibrium.exact
        self.at_equilibrium: Mask = is_equilibrium[mesh.simplices]

    def _onto_planes(self) -> dict[int, Rationals | None]:
        field, vertices = self.field, self.mesh.vertices
        rows = np.array([*field.domain.constraints, *jump_rows(field.ideal_model)])
        planes = rows.astype(float)
        size = COINCIDENCE * field.extent + ROUNDING * np.abs(vertices).max(axis=0)
        near: dict[int, list[int]] = {}
        unsure: set[int] = set()
        for k in np.sort(np.unique(planes, axis=0, return_index=True)[1]):
            heights = np.abs(vertices @ planes[k, :-1] + planes[k, -1])
            close = np.flatnonzero(heights <= np.abs(planes[k, :-1]) @ size)
            unsure.update(close[~_on_axis_plane(rows[k], vertices[close])].tolist())
            for vertex in close.tolist():
                near.setdefault(vertex, []).append(k)
        directions = unit_rows(planes * np.append(field.extent, 1))[:, :-1]
        moved = {}
        for vertex in sorted(unsure):
            chosen = near[vertex][:1]
            for k in near[vertex][1:]:
                if np.linalg.matrix_rank(directions[[*chosen, k]], tol=_PARALLEL) > len(chosen):
                    chosen.append(k)
            moved[vertex] = project(rationals(vertices[vertex]), rationals(rows[chosen]))
        return moved

    def exact(self, vertex: int) -> Rationals:
        """A vertex in fractions."""
        point = self._moved.get(vertex, rationals(self.mesh.vertices[vertex]))
        if point is None:
            witness = self.mesh.vertices[vertex]
            raise Unproved("equilibrium", "it is too close to a face to place", None, witness)
        return point

    def signs(self, row: Floats | Rationals, vertices: Indices) -> Floats:
        """The exact sign of a row (E, e) at each of these vertices."""
        points, exact_row = self.points[vertices], rationals(row)
        bounds = Interval.around(exact_row)
        heights = points @ bounds[:-1] + bounds[-1]
        signs = 1.0 * (heights.lower > 0) - (heights.upper < 0)
        zero = _on_axis_plane(row, points.mid) & ~points.radius[:, row[:-1] != 0].any(axis=-1)
        if self.equilibrium and any(
            (exact_row == each).all() for each in self.equilibrium.switches
        ):
            zero |= (self.mesh.vertices[vertices] == self.equilibrium.stated).all(axis=1)
        for k in np.flatnonzero((signs == 0) & ~zero):
            signs[k] = np.sign(exact_row @ lifted(self.exact(vertices[k])))
        return signs

    @cached_property
    def switch_signs(self) -> Floats:
        """The sign of each sign term's argument at each vertex, of shape (switches, V)."""
        assert isinstance(self.field.model, Circuit)
        vertices = np.arange(len(self.mesh.vertices))
        signs = [self.signs(row, vertices) for row in self.field.model.switches]
        return np.reshape(signs, (-1, len(vertices)))

    @cached_property
    def wall_signs(self) -> Floats:
        """The sign of each of the domain's rows at each vertex, of shape (rows, V)."""
        vertices = np.arange(len(self.mesh.vertices))
        return np.array([self.signs(row, vertices) for row in self.field.domain.constraints])

    def _edges(self, cells: Indices) -> Interval:
        corners = self.points[self.mesh.simplices[cells]]
        return corners[:, 1:] - corners[:, :1]

    def inverse_edges(self, cells: Indices) -> Interval:
        """The matrices (k, n, n) whose column j is the gradient of the weight of corner j + 1."""
        edges = self._edges(cells)
        guess = self.mesh.barycentric[cells, 1:, :-1].transpose(0, 2, 1)
        residual = (edges @ guess - np.eye(self.mesh.dimension)).magnitude.sum(axis=2).max(axis=1)
        # By the Neumann series the error is r / (1 - r) of a row's sum, well under 2 r here.
        error = np.where(residual < 0.25, 2 * residual + 2.0**-500, np.nan)[:, None, None]
        row_sums = np.abs(guess).sum(axis=2, keepdims=True) + 2.0**-500
        return Interval(guess, np.broadcast_to(error * row_sums, guess.shape))

    def weight_gradients(self, cells: Indices) -> Interval:
        """The matrices (k, n, n + 1) whose column j is the gradient of the weight of corner j."""
        inverse = self.inverse_edges(cells)
        return Interval.concatenate([-inverse.sum(2)[..., None], inverse], axis=2)

    @cached_property
    def facets(self) -> tuple[Indices, Indices]:
        """Each facet's sorted vertices (m (n + 1), n), and a label shared by equal facets."""
        size = self.mesh.dimension
        kept = [[j for j in range(size + 1) if j != k] for k in range(size + 1)]
        keys = np.sort(self.mesh.simplices[:, kept].reshape(-1, size), axis=1)
        return keys, group_rows(keys)[0]

    def require_resolved(self, level: Floats) -> None:
        """Prove that exact vertices barely move the set where corner values `level` are >= 0."""
        cells = np.flatnonzero(level.max(axis=1) >= 0)
        if not len(cells):
            return
        level, corners = level[cells], self.mesh.corners[cells]
        k, i, j = np.nonzero((level > 0)[:, :, None] & (level < 0)[:, None, :])
        share = (level[k, i] / (level[k, i] - level[k, j]))[:, None]
        crossings = corners[k, i] + share * (corners[k, j] - corners[k, i])
        widths = np.ptp(np.vstack([corners[level >= 0], crossings]), axis=0)
        shifts = (self.points[self.mesh.simplices[cells]] - corners).magnitude
        for cell in cells[~(shifts <= MAX_SHIFT * widths).all(axis=(1, 2))]:
            problem = "a vertex is too far from its face or equilibrium for so small a set"
            raise Unproved("tiling", problem, cell, self.mesh.centroids[cell])

    def require_tiling(self) -> None:
        """Prove that the simplices cover the domain exactly once, meeting face to face."""
        self._require_upright()
        self._require_matched_facets()
        self._require_covered_once()

    def _refuse(self, cells: Indices, problem: str) -> None:
        if len(cells):
            raise Unproved("tiling", problem, cells[0], self.mesh.centroids[cells[0]])

    def _require_upright(self) -> None:
        mesh = self.mesh
        outside = self.wall_signs.min(axis=0)[mesh.simplices].min(axis=1) < 0
        self._refuse(np.flatnonzero(outside), "the cell reaches outside the domain")
        for cell in np.flatnonzero(~(_determinants(self._edges(np.arange(len(mesh)))).lower > 0)):
            corners = np.array([self.exact(vertex) for vertex in mesh.simplices[cell]])
            if determinant(corners[1:] - corners[0]) <= 0:
                self._refuse(np.array([cell]), "the cell is flat or inverted")

    def _require_matched_facets(self) -> None:
        mesh, size = self.mesh, self.mesh.dimension
        # The side of a sorted facet that a simplex lies on is the parity of the permutation.
        ranks = np.argsort(np.argsort(mesh.simplices, axis=1), axis=1)
        swaps = (np.diff(mesh.edges, axis=2) < 0).sum(axis=1)
        sides = (1 - 2 * ((swaps + ranks) % 2)).ravel()
        keys, labels = self.facets
        uses, balance = np.bincount(labels)[labels], np.bincount(labels, sides)[labels]
        overlapping = (uses > 2) | ((uses == 2) & (balance != 0))
        self._refuse(np.flatnonzero(overlapping) // (size + 1), "the cell overlaps a neighbour")
        single = np.flatnonzero(uses == 1)
        in_wall = (self.wall_signs[:, keys[single]] == 0).all(axis=2).any(axis=0)
        self._refuse(single[~in_wall] // (size + 1), "no cell meets one of its facets")

    def _require_covered_once(self) -> None:
        mesh, size = self.mesh, self.mesh.dimension
        probe = mesh.centroids[mesh.volumes.argmax()]
        lower, upper = self.points.lower[mesh.simplices], self.points.upper[mesh.simplices]
        near = np.flatnonzero(((lower.min(1) <= probe) & (upper.max(1) >= probe)).all(axis=1))
        offsets = -self.points[mesh.simplices[near, :1]] + probe
        weights = (offsets @ self.weight_gradients(near))[:, 0] + np.eye(size + 1)[0]
        holding = ~(weights.upper < 0).any(axis=1)
        if holding.sum() != 1 or not (weights.lower[holding] > 0).all():
            raise Unproved("tiling", "the cells may not cover this point exactly once", None, probe)


def _on_axis_plane(row: Floats | Rationals, points: Floats) -> Mask:
    """Where a row with one nonzero entry, of size one, vanishes; floats decide that exactly."""
    floats = row.astype(float)
    if np.count_nonzero(row[:-1]) != 1 or np.abs(row[:-1]).max() != 1 or (floats != row).any():
        return np.zeros(len(points), dtype=bool)
    return homogeneous(points) @ floats == 0


def _determinants(matrices: Interval) -> Interval:
    """By expansion in minors, which needs no pivot and so no decision."""
    size = matrices.shape[1]
    minors: dict[tuple[int, ...], Interval] = {(k,): matrices[:, 0, k] for k in range(size)}
    for row in range(1, size):
        for columns in itertools.combinations(range(size), row + 1):
            total = Interval.of(0.0)
            for k, column in enumerate(columns):
                term = matrices[:, row, column] * minors[columns[:k] + columns[k + 1 :]]
                total = total - term if (row + k) % 2 else total + term
            minors[columns] = total
    return minors[tuple(range(size))]
