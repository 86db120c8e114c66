"""A reachable set, and the quantities of one step from it. Matrices are held by columns.

A step of a flow has length h. Its time t runs from -1 to 1, and T is 2 t^2 - 1. A solution that
starts at center + y, in the old reachable set, is written as

    x(t) = center + (1 + t) path_linear + (T - 1) path_quadratic + y(t) + z(t),
    y(t) = y + (1 + t) (guessed_transition - I) y / 2.

All but z is the reference path, which is guessed. The deviation z starts at zero, and is bounded.
"""

from typing import Annotated

from pwageom.arrays import Floats
from pwageom.kernels.records import LANES, MOST_ROWS, Matrix, Record, Vector
from pwageom.limits import MAX_ERROR_LAYERS

VectorInTime = Annotated[Floats, (3, LANES)]
"""A vector that is quadratic in time: its coefficients of 1, t and T."""

MatrixInTime = Annotated[Floats, (3, MOST_ROWS, LANES)]
"""A matrix that is quadratic in time: its coefficients of 1, t and T."""

Layers = Annotated[Floats, (MAX_ERROR_LAYERS + 1, MOST_ROWS, LANES)]
"""Ellipsoids, with room for one more until two have been merged."""


class Norms(Record):
    """How errors are measured and kept. Any values give true bounds, and good ones tight bounds."""

    metric: Matrix
    """A quadratic form that weighs the terms in a sum of ellipsoids."""
    scale: Vector
    """Positive units of the states, for the norms of `exponential`."""
    layer_count: int
    """The most layers that a reachable set's errors are kept in."""


class Trend(Record):
    """What the last step has shown, from which the next path is guessed. No verdict rests on it."""

    length: float
    """The length of the last step; zero before the first."""
    velocity: Vector
    """The centre's velocity as that step ended. The next two fields are its derivatives."""
    acceleration: Vector
    jerk: Vector
    mean_acceleration: Vector
    """The centre's acceleration over the whole step."""
    jacobian: Matrix
    """The step's transition less the identity, over its length."""
    deviations: Matrix
    """The step's ellipsoid of z."""


class ReachSet(Record):
    """A constrained zonotope plus an ellipsoid.

    The solution from the cell's point s is at center + s @ generators + e, for an e in the
    ellipsoid. The generators carry the cell exactly, and the ellipsoid gathers all errors.
    That e is also a sum of one point of each layer.
    """

    center: Vector
    generators: Matrix
    ellipsoid: Matrix
    layers: Layers
    layer_count: int
    trend: Trend


class Step(Record):
    """The quantities of a step, in the order in which they are worked out."""

    length: float
    start_extent: Vector
    """A bound on |y|."""
    start_ellipsoid: Matrix
    """An ellipsoid that holds y."""

    # The reference path, and a guess at the ellipsoid of z.
    path_linear: Vector
    path_quadratic: Vector
    guessed_transition: Matrix
    guessed_deviations: Matrix

    # The field along the path: velocity + jacobian (y(t) + z) + t jacobian_change y(t) + a noise.
    velocity: VectorInTime
    jacobian: Matrix
    jacobian_change: Matrix
    noise_box: Vector
    """The noise lies in this box plus the zonotope of the units' errors."""
    noise: Matrix
    """An ellipsoid around those two."""

    # So dz/dt = jacobian z + residual + residual_slope y + the noise.
    residual: VectorInTime
    residual_slope: MatrixInTime
    input_metric: Matrix
    """Weighs a velocity by how far it moves a solution in this step."""
    inputs: Matrix
    """An ellipsoid around the noise and both residuals, at any time."""
    avoidable_share: float
    """About how much of the inputs a better path would remove."""
    deviations: Matrix
    """An ellipsoid that holds z at every time of the step."""
    deviation_widths: Vector
    needed_box: Vector
    """How far solutions are from the path's chord."""

    # The new reachable set is the old one under the transition, plus two errors.
    transition: Matrix
    noise_at_end: Matrix
    """An ellipsoid around what the noise has added to z."""
    rounding: Vector
    """A box around the rounding errors of the set at hand."""

    image: Matrix
    """Scratch for a matrix or an ellipsoid on its way to its place."""
    product: Matrix
    """Scratch for `ellipsoid.transform`."""
    operand: Vector
    """Scratch for a vector that a matrix is to multiply."""
