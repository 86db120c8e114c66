"""Building a ReLU network one operation at a time, without rounding its numbers."""

import logging

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Indices, finite_array
from pwageom.dynamics.network import ReLUNetwork
from pwageom.errors import InputError
from pwageom.files.networks.allowance import Allowance

logger = logging.getLogger(__name__)

BRANCH = "branches and skip connections are not supported: the layers must form one chain"

DISTANT_BOUND = 2.0**12
"""Subtracting a larger clipping bound and adding it back would cost too many digits."""


class Chain:
    """The layers that act on a vector of `inputs` numbers.

    Each method appends an operation. Operations share a layer only where that needs no
    arithmetic beyond a change of sign. An elementwise argument is one number or one per entry.
    """

    def __init__(self, inputs: int) -> None:
        self.width = inputs
        self._layers: list[tuple[Floats, Floats]] = []
        self._activations: list[str] = []
        self._allowance = Allowance()
        self._allowance.spend((inputs,))

    def multiply(self, weight: ArrayLike) -> None:
        """x -> weight @ x."""
        matrix = finite_array(weight, (None, self.width), "the weight matrix")
        self._allowance.spend(matrix.shape)
        self._layers.append((matrix, np.zeros(len(matrix))))
        self._activations.append("linear")
        self.width = len(matrix)

    def select(self, entries: Indices) -> None:
        """x -> x[entries]."""
        self.multiply(self._identity()[entries])

    def shift(self, offset: ArrayLike, factor: float = 1.0) -> None:
        """x -> x + factor * offset."""
        bias = finite_array(self._per_entry(offset), (None,), "the bias")
        if factor == 0 or not bias.any():
            return
        if abs(factor) != 1:
            # Constant units hold the offset, so that its product with the factor is not rounded.
            identity = self._identity()
            self.multiply(np.vstack([identity, np.zeros_like(identity)]))
            self.shift(np.concatenate([np.zeros_like(bias), bias]))
            self.multiply(np.hstack([identity, factor * identity]))
            return
        if not self._ends_linear() or self._layers[-1][1].any():
            self.multiply(self._identity())
        self._layers[-1] = (self._layers[-1][0], factor * bias)

    def scale(self, factor: ArrayLike) -> None:
        """x -> factor * x."""
        factors = finite_array(self._per_entry(factor), (None,), "the factor")
        if (factors != 1).any():
            self.multiply(self._identity() * factors)

    def divide(self, divisor: ArrayLike) -> None:
        """x -> x / divisor, which is exact only for powers of two; others log a warning."""
        divisors = finite_array(self._per_entry(divisor), (None,), "the divisor")
        if (np.abs(divisors) < np.finfo(float).tiny).any():
            raise InputError("it divides by zero")
        rounded = divisors[np.abs(np.frexp(divisors)[0]) != 0.5]
        if rounded.size:
            logger.warning(
                "The network divides by %s: multiplying by the reciprocal instead, "
                "which is rounded to double precision.",
                np.unique(rounded),
            )
        self.scale(1 / divisors)

    def relu(self) -> None:
        """x -> max(x, 0)."""
        if not self._layers:
            self.multiply(self._identity())
        self._activations[-1] = "relu"

    def leaky_relu(self, slope: float) -> None:
        """x -> relu(x) - slope * relu(-x)."""
        if slope == 0:
            self.relu()
            return
        slope = float(finite_array(slope, (), "the slope"))
        identity = self._identity()
        self.multiply(np.vstack([identity, -identity]))
        self.relu()
        self.multiply(np.hstack([identity, -slope * identity]))

    def clip(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        """x -> min(max(x, lower), upper), where None or an infinity is no bound.

        For any anchor c between the bounds, this is
        c + relu(x - c) - relu(x - upper) - relu(c - x) + relu(lower - x).
        With c at a bound two terms cancel, and the only kinks left are the true ones.
        """
        high = self._per_entry(np.inf if upper is None else upper)
        low = np.minimum(self._per_entry(-np.inf if lower is None else lower), high)
        if np.isnan(low).any():
            raise InputError("a clipping bound is NaN")
        if (low == -np.inf).all() and (high == np.inf).all():
            return
        near = [np.abs(low) <= DISTANT_BOUND, np.abs(high) <= DISTANT_BOUND]
        anchor = np.select(near, [low, high], np.clip(0.0, low, high))
        falls = anchor > low
        rises = (anchor < high) | ~falls
        kinks = np.concatenate([anchor, high, anchor, low])
        kept = np.concatenate([rises, rises, falls, falls]) & np.isfinite(kinks)
        directions = np.repeat([1.0, 1.0, -1.0, -1.0], self.width)[kept]
        signs = np.repeat([1.0, -1.0, -1.0, 1.0], self.width)[kept]
        entries = self._identity()[np.flatnonzero(kept) % self.width]
        self.multiply(directions[:, None] * entries)
        self.shift(-directions * kinks[kept])
        self.relu()
        self.multiply(entries.T * signs)
        self.shift(anchor)

    def network(self) -> ReLUNetwork:
        """The network of the operations so far."""
        return ReLUNetwork(self._layers, self._activations)

    def _ends_linear(self) -> bool:
        return self._activations[-1:] == ["linear"]

    def _identity(self) -> Floats:
        self._allowance.spend((self.width, self.width))
        return np.eye(self.width)

    def _per_entry(self, values: ArrayLike) -> Floats:
        array = np.asarray(values)
        if array.dtype.kind not in "biuf":
            raise InputError("a constant does not consist of real numbers")
        if array.size != 1 and (array.size != self.width or array.shape[-1] != self.width):
            raise InputError(f"a constant of shape {array.shape} meets {self.width} values")
        return np.broadcast_to(array.astype(float).ravel(), self.width)
