"""The size of a polytope {y : normals @ y <= 1}, without building it as a cell."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Indices, group_rows, homogeneous
from pwageom.errors import GeometryError
from pwageom.rigorous import EPSILON, rationals

_ROUNDING_PASSES = 12
"""Each pass can stretch the frame about tenfold, and the last ones settle it."""

_PASS_RAYS = 400
_CHUNK = 2**18

_ACCURACY = 2.0**-22
"""The relative error that floats may leave in a gauge's value, or in a facet of a volume."""

_LOPSIDED = 30
"""A polytope is measured from its middle if some facet is this many times nearer to the origin."""

_CENTRING_STEPS, _CENTRED = 1100, 0.25
"""A step doubles the distance from the nearest facets, so this many span the range of floats. The
middle is reached once no distance changes by more than this share."""


class Rays(NamedTuple):
    """Points on an ellipsoid around the origin, spread evenly by volume, and that volume."""

    points: Floats
    ellipsoid_volume: float

    @classmethod
    def fitted(cls, normals: Floats, count: int) -> "Rays":
        """Rays through an ellipsoid of about the polytope's shape, which keeps estimates sharp."""
        size, random = normals.shape[1], np.random.default_rng(0)
        frame = _rough_frame(normals)
        for _ in range(_ROUNDING_PASSES):
            rays = on_sphere(random, _PASS_RAYS, size)
            rays /= _bounded(gauge_values(normals, rays @ frame))[:, None]
            frame = np.linalg.qr(rays * math.sqrt(size / _PASS_RAYS), mode="r") @ frame
        points = on_sphere(random, count, size) @ frame
        return cls(points, ball_volume(size) * abs(np.linalg.det(frame)))

    def volumes(self, heights: Floats) -> Floats:
        """Each ray's estimate of the volume of a polytope, whose gauge has these values on them."""
        return self.ellipsoid_volume / _bounded(heights) ** self.points.shape[1]


def normals_around(rows: Floats, center: Floats) -> Floats:
    """The rows (E, e) of E @ x + e >= 0, as normals @ (x - center) <= 1 for a centre inside."""
    return -rows[:, :-1] / (rows @ homogeneous(center))[:, None]


def on_sphere(random: np.random.Generator, count: int, dimension: int) -> Floats:
    """Points spread evenly over the unit sphere."""
    points = random.normal(size=(count, dimension))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def ball_volume(dimension: int) -> float:
    """The volume of the unit ball."""
    return math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)


def highest_rows(normals: Floats, points: Floats) -> Indices:
    """For each point, the row with the largest normal @ point."""
    chunks = np.array_split(points, len(points) * len(normals) // _CHUNK + 1)
    return np.concatenate([(chunk @ normals.T).argmax(axis=1) for chunk in chunks])


def gauge_values(normals: Floats, points: Floats) -> Floats:
    """max_j normals[j] @ point, for each point."""
    return np.einsum("pn,pn->p", points, normals[highest_rows(normals, points)])


def accurate_gauge(normals: Floats, center: Floats, points: Floats) -> Floats:
    """max_j normals[j] @ (point - center), in fractions where steep rows would cancel in floats."""
    offsets, rounding = points - center, (len(center) + 2) * EPSILON
    values = gauge_values(normals, offsets)
    errors = rounding * np.abs(offsets) @ np.abs(normals).max(axis=0)
    values[~np.isfinite(errors)] = np.inf
    for k in np.flatnonzero(errors > _ACCURACY * np.maximum(values, 1)):
        heights, slack = normals @ offsets[k], rounding * np.abs(normals) @ np.abs(offsets[k])
        contenders = rationals(normals[heights + slack >= (heights - slack).max()])
        values[k] = (contenders @ (rationals(points[k]) - rationals(center))).max()
    return values


def centred(normals: Floats) -> Floats:
    """The normals of the same polytope, moved so that the origin is well inside it.

    The middle is the analytic centre, found by Newton's method. Raises `GeometryError` for a
    polytope that is so thin, across a slanted direction, that floats cannot measure it.
    """
    middle = np.zeros(normals.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(_CENTRING_STEPS):
            distances = _bounded(1 - normals @ middle)
            moved = normals / distances[:, None]
            frame = _rough_frame(moved)
            step = -(moved @ frame.T).sum(axis=0) @ frame
            approaches = moved @ step
            if np.abs(approaches).max() < _CENTRED:
                if (EPSILON * np.abs(moved) @ np.abs(frame.T)).max() < _ACCURACY:
                    return moved if distances.max() > _LOPSIDED else normals
                break
            middle = middle + step / max(1, 2 * approaches.max())
    raise _unbounded()


def exact_volume(normals: Floats) -> float:
    """The volume, as the sum over chains of faces of the simplex through their middles."""
    from scipy.spatial import ConvexHull, QhullError

    size, frame = normals.shape[1], _rough_frame(normals)
    if size == 1:
        return float(1 / normals.max() - 1 / normals.min())
    try:
        # Joggling, by about 1e-11 of the size, leaves just n facets at each vertex.
        polar = ConvexHull(normals @ frame.T, qhull_options="QJ")
    except QhullError:
        raise _unbounded() from None
    vertices = polar.equations[:, :-1] / _bounded(-polar.equations[:, -1:])
    rows = np.sort(polar.simplices, axis=1)
    middles = {
        places: middle
        for count in range(1, size + 1)
        for places, middle in _face_middles(vertices, rows, count).items()
    }
    total = 0.0
    for order in itertools.permutations(range(size)):
        chain = [middles[tuple(sorted(order[: k + 1]))] for k in range(size)]
        total += np.abs(np.linalg.det(np.stack(chain, axis=1))).sum()
    return float(total / math.factorial(size) * abs(np.linalg.det(frame)))


def _face_middles(vertices: Floats, rows: Indices, count: int) -> dict[tuple[int, ...], Floats]:
    """For each choice of `count` of a vertex's facets, the middle of the face where they meet."""
    choices = list(itertools.combinations(range(rows.shape[1]), count))
    faces, _ = group_rows(np.vstack([rows[:, list(places)] for places in choices]))
    members = np.tile(vertices, (len(choices), 1))
    sums = np.column_stack([np.bincount(faces, column) for column in members.T])
    middles = (sums / np.bincount(faces)[:, None])[faces]
    return dict(zip(choices, np.split(middles, len(choices)), strict=True))


def _rough_frame(normals: Floats) -> Floats:
    """Axes in which the normals are spread evenly."""
    scales = _bounded(np.minimum(normals.max(axis=0), -normals.min(axis=0)))
    if not np.isfinite(scaled := normals / scales).all():
        raise _unbounded()
    _, spread, turn = np.linalg.svd(scaled, full_matrices=False)
    return turn / _bounded(spread)[:, None] / scales


def _bounded(heights: Floats) -> Floats:
    if not (heights > 0).all():
        raise _unbounded()
    return heights


def _unbounded() -> GeometryError:
    return GeometryError("the gauge's polytope is unbounded, or too thin for floats")
