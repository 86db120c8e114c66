"""What every model offers, whether it is a circuit or a list of pieces."""

import json
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pwageom.arrays import Floats
from pwageom.immutable import Immutable
from pwageom.models.time import Time

_ORDINARY_WIDTH = 100.0
"""A domain wider than this may be so only for want of a bound, and tells nothing of the units."""


class Model(Immutable, ABC):
    """The f of dx/dt = f(x), or of x+ = f(x), as `time` says."""

    time: Time
    _stated: str

    def __init__(self, description: dict[str, Any], time: Time) -> None:
        stated = {**description, "time": time.name} if time.is_discrete else description
        self._set(time=time, _stated=json.dumps(stated))

    @property
    def description(self) -> dict[str, Any]:
        """A copy of the model's entry in a problem file."""
        return json.loads(self._stated)

    @property
    @abstractmethod
    def is_piecewise_affine(self) -> bool:
        """Whether f is affine between its kinks and jumps."""

    @abstractmethod
    def __call__(self, points: Floats) -> Floats:
        """f at points (N, n)."""

    @abstractmethod
    def jacobian(self, points: Floats) -> Floats:
        """The Jacobians (N, n, n) at points; on a kink or a jump, that of one side."""

    def drift(self, points: Floats) -> Floats:
        """How fast the state changes at points (N, n): f(x) for a flow, f(x) - x for a map."""
        return self.time.drift(self(points), points)


def local_width(width: Floats, distance: Floats) -> Floats:
    """The length against which small errors are judged, at a distance from the origin.

    It is the domain's width, unless that is so large as to hide real errors near the origin.
    """
    return np.minimum(width, _ORDINARY_WIDTH + np.abs(distance))
