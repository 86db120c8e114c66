"""Finding and classifying equilibria, in floats. The checker proves its own."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pwageom.arrays import Floats, homogeneous
from pwageom.dynamics.pieces import Pieces
from pwageom.dynamics.simulation import integrate, lengths, typical_rate
from pwageom.errors import LimitError
from pwageom.geometry.partition import Partition
from pwageom.limits import COINCIDENCE, ROUNDING
from pwageom.rigorous.polyhedron import Polyhedron

if TYPE_CHECKING:
    from pwageom.dynamics.field import Field

_QUICK_CELLS = 5000
"""A planar model with at most this many cells is enumerated whole; it takes well under a second."""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A point of rest.

    `stability` is "stable", "saddle", "unstable" or "marginal". It comes from the eigenvalues,
    and on a face between pieces from simulation, so it is no proof. Of a continuum of equilibria
    one point per cell is listed.
    """

    point: Floats
    stability: str
    eigenvalues: np.ndarray

    @property
    def is_stable(self) -> bool:
        """Whether nearby solutions converge to the point."""
        return self.stability == "stable"


def by_cells(field: "Field", partition: Partition, maps: Floats) -> Floats:
    """The zeros of each cell's map that lie in the cell, and the sliding equilibria."""
    scaled = maps[..., :-1] * field.extent / field.extent[:, None]
    regular = np.linalg.cond(scaled) < 1 / ROUNDING
    zeros = -np.linalg.solve(maps[regular, :, :-1], maps[regular, :, -1:])[..., 0].astype(float)
    rows = partition._rows[regular]
    slack = COINCIDENCE * np.abs(rows[..., :-1]) @ field.extent
    found = list(zeros[(np.einsum("mfn,mn->mf", rows, homogeneous(zeros)) >= -slack).all(axis=1)])
    values = homogeneous(partition._corners) @ maps.transpose(0, 2, 1)
    spans_zero = ((values.min(axis=1) <= 0) & (values.max(axis=1) >= 0)).all(axis=1)
    for k in np.flatnonzero(~regular & spans_zero):
        rest = Polyhedron.from_rows(np.vstack([partition[k].constraints, maps[k], -maps[k]]))
        if not rest.is_empty:
            found.append(rest.vertices.mean(axis=0))
    if isinstance(field.model, Pieces):
        found.extend(_sliding(field, partition, maps))
    return np.array(found).reshape(-1, field.dimension)


def _sliding(field: "Field", partition: Partition, maps: Floats) -> Iterator[Floats]:
    """The points of faces at which zero is a mix of the fields around them."""
    from scipy.optimize import nnls

    for i, j in partition.graph.edges:
        if (facet := partition.shared_facet(i, j)) is None:
            continue
        point, share, jump = facet.vertices.mean(axis=0), 0.5, maps[i] - maps[j]
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            for _ in range(20):
                mix, lifted = maps[j] + share * jump, homogeneous(point)
                system = np.vstack([np.c_[mix[:, :-1], jump @ lifted], np.r_[facet.normal, 0]])
                residual = np.r_[mix @ lifted, facet.normal @ point + facet.offset]
                step = np.linalg.solve(system, residual)
                point, share = point - step[:-1], share - step[-1]
            settled = lengths(step[:-1] / field.extent) < COINCIDENCE
            if settled and 0 < share < 1 and all(partition[k].contains(point) for k in (i, j)):
                yield point
    for vertex, point in enumerate(partition.vertices):
        around = (partition._members == vertex).any(axis=1)
        vectors = maps[around] @ homogeneous(point) / field.extent
        if len(vectors) > 2 and vectors.any():
            system = homogeneous(vectors / np.abs(vectors).max()).T
            if nnls(system, np.eye(field.dimension + 1)[-1])[1] < COINCIDENCE:
                yield point


def by_newton(field: "Field", near: Floats) -> Floats:
    """The zeros that Newton's method finds from all over the domain, and from around `near`."""
    samples = field.domain.sample(400, seed=0)
    closer = near + (samples[:100] - near) * np.geomspace(1e-4, 1, 100)[:, None]
    points, units = np.vstack([near, samples, closer]), field.extent / field.extent[:, None]
    with np.errstate(all="ignore"):
        for _ in range(40):
            values = field.model(points) / field.extent
            jacobians = field.model.jacobian(points) * units
            usable = np.abs(np.linalg.det(jacobians)) + 0 * values.sum(axis=1) > 0
            steps = np.linalg.solve(jacobians[usable], values[usable, :, None])[..., 0]
            sizes = lengths(steps)
            points = points[usable] - steps * field.extent / np.maximum(4 * sizes, 1)[:, None]
    points = points[sizes < COINCIDENCE]
    return points[field.domain.contains(points)]


def _distinct(field: "Field", points: Floats) -> list[Floats]:
    kept = []
    while len(points):
        # Coordinates that are zero but for rounding are made zero, unless that is a worse fit.
        point = points[0]
        tidy = np.where(np.abs(point) < ROUNDING * field.extent, 0.0, point)
        misfit, tidy_misfit = lengths(field.model(np.array([point, tidy])) / field.extent)
        floor = ROUNDING * typical_rate(field, point)
        kept.append(tidy if tidy_misfit <= 4 * misfit + floor else point)
        points = points[lengths((points - point) / field.extent) > 16 * COINCIDENCE]
    return kept


def classified(field: "Field", points: Floats) -> list[Equilibrium]:
    """The distinct points among these, each with its stability."""
    return [_classify(field, point) for point in sorted(_distinct(field, points), key=tuple)]


def _classify(field: "Field", point: Floats) -> Equilibrium:
    directions = np.random.default_rng(0).normal(size=(16 * field.dimension, field.dimension))
    directions *= field.extent / lengths(directions)[:, None]
    nearby = point + 64 * COINCIDENCE * directions
    jacobians = field.model.jacobian(np.vstack([point, nearby]))
    scaled = jacobians * field.extent / field.extent[:, None]
    eigenvalues, rate = np.linalg.eigvals(scaled), typical_rate(field, point)
    smooth = np.ptp(scaled, axis=0).max() <= 1e-4 * np.abs(scaled).max()
    if smooth and lengths(field.model(nearby) / field.extent).max() < 1e-3 * rate:
        real, noise = eigenvalues[0].real, COINCIDENCE * np.abs(eigenvalues).max()
        grows, decays = (real > noise).any(), real < -noise
    else:
        # Stable pieces can make an unstable whole, and the reverse.
        radius, slow = 1e-4, np.abs(eigenvalues.real).min()

        def growth(x: Floats) -> Floats:
            return lengths((x - point) / field.extent) / radius

        final, _ = integrate(
            field,
            point + radius * directions,
            20 / np.clip(slow, rate / 200, rate),
            point,
            settled=lambda x: (growth(x) < 0.02) | (growth(x) > 300),
        )
        grows, decays = not (growth(final) <= 2).all(), growth(final) < 0.9
    if grows:
        return Equilibrium(point, "saddle" if decays.any() else "unstable", eigenvalues[0])
    return Equilibrium(point, "stable" if decays.all() else "marginal", eigenvalues[0])


def rest_points(field: "Field", near: Floats) -> list[Floats]:
    """Equilibria, nearest to a point first, found without enumerating a large model."""
    points = None
    if isinstance(field.model, Pieces) or (field.model.is_piecewise_affine and field.dimension < 3):
        with suppress(LimitError):
            points = by_cells(field, *field.regions(_QUICK_CELLS))
    points = by_newton(field, near) if points is None else points
    return _distinct(field, points[np.argsort(lengths(points - near), kind="stable")])


def nearest_stable(field: "Field", near: Floats) -> Floats | None:
    """The stable equilibrium nearest to a point."""
    return next((x for x in rest_points(field, near) if _classify(field, x).is_stable), None)
