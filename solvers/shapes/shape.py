"""An ellipsoid around an equilibrium, and the motion in the coordinates in which it is round."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pwageom import Field
from pwageom.arrays import Floats
from pwageom.dynamics.simulation import lengths
from pwageom.geometry.polar import ball_volume

_KEPT = 1500
"""This many limiting samples are kept for later rounds."""

_NEARBY = 1e-8
"""Slopes at the equilibrium are taken this share of the domain away from it."""


@dataclass(frozen=True, eq=False)
class Shape:
    """The ellipsoid of the points center + axes @ z with |z| <= 1.

    Attributes
    ----------
    walls
        Normals, with normal @ (x - center) <= 1 on the ellipsoid.
    decay
        The rate at which its gauge must fall.
    samples
        Offsets from the centre that have limited it, or an earlier one.
    """

    field: Field
    center: Floats
    walls: Floats
    decay: float
    axes: Floats
    samples: Floats

    @cached_property
    def frame(self) -> Floats:
        """The inverse of the axes."""
        return np.linalg.inv(self.axes).astype(float)

    @property
    def volume(self) -> float:
        """The ellipsoid's."""
        return ball_volume(len(self.center)) * abs(float(np.linalg.det(self.axes)))

    def motion(self, points: Floats) -> Floats:
        """dz/dt or the next z at points z, with the decay that is asked for taken back out."""
        outputs = self.field.model(self.center + points @ self.axes.T)
        if self.field.time.is_discrete:
            return (outputs - self.center) @ self.frame.T / (1 - self.decay)
        return outputs @ self.frame.T + self.decay * points

    def rises(self, points: Floats, motions: Floats, form: Floats | None = None) -> Floats:
        """How a quadratic form of z, by default |z|^2, changes under these motions."""
        form = np.eye(len(self.center)) if form is None else form
        if self.field.time.is_discrete:
            return products(motions @ form, motions) - products(points @ form, points)
        return 2 * products(points @ form, motions)

    def limited_by(self, samples: Floats) -> "Shape":
        """The largest copy that the walls, its own samples and these offsets allow."""
        samples = np.vstack([self.samples, samples])
        points = samples @ self.frame.T
        failing = lengths(points)[~(self.rises(points, self.motion(points)) < 0)]
        level = min(failing.min(initial=np.inf), 1 / lengths(self.walls @ self.axes).max())
        return replace(self, axes=level * self.axes, samples=samples[-_KEPT:])

    @cached_property
    def linear_motion(self) -> Floats:
        """The matrix of `motion` near the centre. Where kinks meet there, it is their mean."""
        offsets = np.random.default_rng(0).normal(size=(16, len(self.center))) * self.field.extent
        nearby = self.center + _NEARBY * np.vstack([offsets, -offsets])
        jacobians = np.nan_to_num(self.field.model.jacobian(nearby))
        slopes = self.frame @ jacobians.mean(axis=0) @ self.axes
        identity = np.eye(len(self.center))
        if self.field.time.is_discrete:
            return slopes / (1 - self.decay)
        return slopes + self.decay * identity


def fall_matrix(slopes: Floats, shape: Shape) -> Floats:
    """The matrix that takes a flattened P to its Q, for a linear motion."""
    identity = np.eye(len(slopes))
    if shape.field.time.is_discrete:
        return np.eye(slopes.size) - np.kron(slopes.T, slopes.T)
    return -np.kron(slopes.T, identity) - np.kron(identity, slopes.T)


def products(first: Floats, second: Floats) -> Floats:
    return np.einsum("pn,pn->p", first, second)
