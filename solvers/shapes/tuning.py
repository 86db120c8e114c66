"""The largest ellipsoid on which a quadratic form seems to fall."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pwageom.arrays import Floats
from pwageom.limits import COINCIDENCE
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.shapes.first_faces import domain_walls
from solvers.shapes.rounds import Round
from solvers.shapes.shape import Shape, fall_matrix

_ROUNDS = 8
"""Tuning ends after this many rounds, which take a fraction of a second."""

_SETTLED = 1.01
"""It ends sooner once a round changes the volume by under this factor."""

ROOMY = 0.1
"""A weight on Q being far from singular. This one costs a few percent, and makes proofs short."""


def basin_shape(basin: SimulatedBasin, center: Floats, decay: float = 0.0) -> Shape | None:
    """A tuned ellipsoid; None unless the centre is clear of the walls, and linearly stable.

    All strategies share one tuning.
    """
    return _basin_shape(basin, tuple(center.tolist()), decay)


@lru_cache(maxsize=2)
def _basin_shape(basin: SimulatedBasin, point: tuple[float, ...], decay: float) -> Shape | None:
    field = basin.field
    center = np.array(point)
    walls = domain_walls(field, center, basin.unsafe)
    if walls is None or (field.time.is_discrete and decay >= 1):
        return None
    box = Shape(field, center, walls, decay, np.diag(field.extent), walls[:0])
    poles = np.linalg.eigvals(box.linear_motion)
    if field.time.growth_rates(poles).max() >= -COINCIDENCE * np.abs(poles).max():
        return None
    try:
        return tuned(replace(box, axes=box.axes @ _balanced(box)).limited_by(walls[:0]), ROOMY)
    except np.linalg.LinAlgError:
        return None


def _balanced(shape: Shape) -> Floats:
    """Axes for the geometric mean of two Lyapunov functions: of the motion, and of its adjoint.

    The first is too thin across a fast mode's slow manifold, and the second along it.
    """
    slopes = shape.linear_motion
    identity = np.eye(len(shape.center))
    own, adjoint = (
        np.linalg.solve(fall_matrix(each, shape), identity.ravel()).reshape(identity.shape)
        for each in (slopes, slopes.T)
    )
    own_root, adjoint_root = np.linalg.cholesky(own), np.linalg.cholesky(adjoint)
    _, sizes, turn = np.linalg.svd(own_root.T @ adjoint_root)
    return adjoint_root @ turn.T / np.sqrt(sizes)


def tuned(shape: Shape, roominess: float) -> Shape:
    """The largest ellipsoid of some rounds from this one."""
    shapes = [shape]
    random = np.random.default_rng(len(shape.samples))
    with np.errstate(all="ignore"):
        # A very stiff motion can make a round's Q singular in floats.
        with suppress(np.linalg.LinAlgError):
            for _ in range(_ROUNDS):
                shapes.append(Round(shapes[-1], random).improved(roominess))
                if 1 / _SETTLED < shapes[-1].volume / shapes[-2].volume < _SETTLED:
                    break
            weak_spots = Round(shapes[-1], random).limiting @ shapes[-1].axes.T
            shapes[-1] = shapes[-1].limited_by(weak_spots)
        # Each is judged by all the samples, as its own round may have missed its weak spot.
        judged = (each.limited_by(shapes[-1].samples) for each in shapes[1:] or shapes)
        return max(judged, key=lambda each: each.volume)
