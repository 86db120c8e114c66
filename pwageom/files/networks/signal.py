"""The one form that all readers build: a graph of layers, made without rounding their numbers."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Indices, finite_array
from pwageom.errors import InputError
from pwageom.files.allowance import Allowance
from pwageom.models import Network

logger = logging.getLogger(__name__)

DISTANT_BOUND = 2.0**12
"""Subtracting a larger clipping bound and adding it back would cost too many digits."""


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """A vector that depends on the input: activation(weight @ sources + bias), or the input itself.

    Each method gives a new signal. Operations share a layer only where that needs no arithmetic
    beyond a change of sign. An elementwise constant is one number, or one per entry.

    `argument` is the signal that the activation was applied to, if there is one.
    """

    sources: tuple["Signal", ...]
    weight: Floats
    bias: Floats
    allowance: Allowance
    activation: str = "linear"
    argument: "Signal | None" = None

    @classmethod
    def input(cls, width: int) -> "Signal":
        """The input of a new network."""
        allowance = Allowance()
        allowance.spend((width,))
        return cls((), np.zeros((width, 0)), np.zeros(width), allowance)

    @classmethod
    def joined(cls, parts: Sequence["Signal"]) -> "Signal":
        """The entries of all the parts, in order."""
        # A layer reads each source once, so a repeated part passes through a layer of its own.
        sources = [part.copied() if part in parts[:k] else part for k, part in enumerate(parts)]
        width = sum(part.width for part in parts)
        parts[0].allowance.spend((width, width))
        return cls(tuple(sources), np.eye(width), np.zeros(width), parts[0].allowance)

    @property
    def width(self) -> int:
        """The number of entries."""
        return len(self.bias)

    def multiply(self, weight: ArrayLike) -> "Signal":
        """weight @ x."""
        matrix = finite_array(weight, (None, self.width), "the weight matrix")
        self.allowance.spend(matrix.shape)
        return Signal((self,), matrix, np.zeros(len(matrix)), self.allowance)

    def copied(self) -> "Signal":
        """x, in a layer of its own."""
        return self.multiply(self._identity())

    def select(self, entries: Indices) -> "Signal":
        """x[entries]."""
        if len(entries) == 0:
            raise InputError(f"it selects none of {self.width} values")
        if np.array_equal(entries, np.arange(self.width)):
            return self
        self.allowance.spend((len(entries), self.width))
        return self.multiply(self._identity()[entries])

    def shift(self, offset: ArrayLike, factor: float = 1.0) -> "Signal":
        """x + factor * offset."""
        bias = finite_array(self.per_entry(offset), (None,), "the bias")
        if factor == 0 or not bias.any():
            return self
        if abs(factor) != 1:
            # Constant units hold the offset, so that its product with the factor is not rounded.
            identity = self._identity()
            both = self.multiply(np.vstack([identity, np.zeros_like(identity)]))
            both = both.shift(np.concatenate([np.zeros_like(bias), bias]))
            return both.multiply(np.hstack([identity, factor * identity]))
        has_room = self.sources and self.activation == "linear" and not self.bias.any()
        return replace(self if has_room else self.copied(), bias=factor * bias)

    def scale(self, factor: ArrayLike) -> "Signal":
        """factor * x."""
        factors = finite_array(self.per_entry(factor), (None,), "the factor")
        return self.multiply(self._identity() * factors) if (factors != 1).any() else self

    def divide(self, divisor: ArrayLike) -> "Signal":
        """x / divisor, which is exact only for powers of two; others log a warning."""
        divisors = finite_array(self.per_entry(divisor), (None,), "the divisor")
        if (np.abs(divisors) < np.finfo(float).tiny).any():
            raise InputError("it divides by zero")
        rounded = divisors[np.abs(np.frexp(divisors)[0]) != 0.5]
        if rounded.size:
            logger.warning(
                "The network divides by %s: multiplying by the reciprocal instead, "
                "which is rounded to double precision.",
                np.array2string(np.unique(rounded), threshold=6),
            )
        return self.scale(1 / divisors)

    def plus(self, other: "Signal", factor: float = 1.0) -> "Signal":
        """x + factor * other. A signal of one entry is repeated to fit the other."""
        width = max(self.width, other.width)
        if {self.width, other.width} - {1, width}:
            raise InputError(f"it combines {self.width} values with {other.width}")
        both = Signal.joined([self, other])
        mine, theirs = (np.eye(part.width)[np.arange(width) % part.width] for part in (self, other))
        return replace(both, weight=np.hstack([mine, factor * theirs]), bias=np.zeros(width))

    def times(self, other: "Signal") -> "Signal":
        """The product entry by entry, which is a difference of two squares."""
        for gate, gated in ((self, other), (other, self)):
            if gate.activation == "sigmoid" and gate.argument is gated:
                return gated.activated("silu")
        if other is self:
            return self.activated("square")
        squares = [self.plus(other, sign).activated("square") for sign in (1, -1)]
        return squares[0].plus(squares[1], -1).scale(0.25)

    def activated(self, name: str) -> "Signal":
        """One of the activations of a `Network`, applied to each entry."""
        if name == "linear" or name == self.activation == "relu":
            return self
        has_room = self.sources and self.activation == "linear"
        return replace(self if has_room else self.copied(), activation=name, argument=self)

    def leaky_relu(self, slope: float) -> "Signal":
        """relu(x) - slope * relu(-x)."""
        if slope == 0:
            return self.activated("relu")
        slope, identity = float(finite_array(slope, (), "the slope")), self._identity()
        both = self.multiply(np.vstack([identity, -identity])).activated("relu")
        return both.multiply(np.hstack([identity, -slope * identity]))

    def elu(self, alpha: float) -> "Signal":
        """x where it is positive, and else alpha * (exp(x) - 1)."""
        if alpha == 1:
            return self.activated("elu")
        positive = self.activated("relu")
        return positive.plus(self.activated("elu").plus(positive, -1), float(alpha))

    def clip(self, lower: ArrayLike | None, upper: ArrayLike | None) -> "Signal":
        """min(max(x, lower), upper), where None or an infinity is no bound.

        For any anchor c between the bounds, this is
        c + relu(x - c) - relu(x - upper) - relu(c - x) + relu(lower - x).
        With c at a bound two terms cancel, and the only kinks left are the true ones.
        """
        high = self.per_entry(np.inf if upper is None else upper)
        low = np.minimum(self.per_entry(-np.inf if lower is None else lower), high)
        if np.isnan(low).any():
            raise InputError("a clipping bound is NaN")
        if (low == -np.inf).all() and (high == np.inf).all():
            return self
        near = [np.abs(low) <= DISTANT_BOUND, np.abs(high) <= DISTANT_BOUND]
        anchor = np.select(near, [low, high], np.clip(0.0, low, high))
        falls = anchor > low
        rises = (anchor < high) | ~falls
        kinks = np.concatenate([anchor, high, anchor, low])
        kept = np.concatenate([rises, rises, falls, falls]) & np.isfinite(kinks)
        directions = np.repeat([1.0, 1.0, -1.0, -1.0], self.width)[kept]
        signs = np.repeat([1.0, -1.0, -1.0, 1.0], self.width)[kept]
        entries = self._identity()[np.flatnonzero(kept) % self.width]
        units = self.multiply(directions[:, None] * entries).shift(-directions * kinks[kept])
        return units.activated("relu").multiply(entries.T * signs).shift(anchor)

    def normalised(self, mean: ArrayLike, variance: ArrayLike, epsilon: float) -> "Signal":
        """(x - mean) / sqrt(variance + epsilon). The root is rounded, as the division is."""
        spread = self.per_entry(variance) + epsilon
        if not (spread > 0).all():
            raise InputError("a variance is not positive")
        return self.shift(mean, -1).divide(np.sqrt(spread))

    def network(self) -> Network:
        """The network that gives this signal. Layers that it does not depend on are left out."""
        graph, pending = {}, [self if self.sources else self.copied()]
        while pending:
            if (signal := pending.pop()) not in graph:
                graph[signal] = signal.sources
                pending.extend(signal.sources)
        numbers = {signal: k for k, signal in enumerate(TopologicalSorter(graph).static_order())}
        _, *layers = numbers
        return Network.of(
            [(layer.weight, layer.bias) for layer in layers],
            [layer.activation for layer in layers],
            [[numbers[source] for source in layer.sources] for layer in layers],
        )

    def per_entry(self, values: ArrayLike) -> Floats:
        """A constant's value at each entry."""
        array = np.asarray(values)
        if array.dtype.kind not in "biuf":
            raise InputError("a constant is needed here, and must consist of real numbers")
        if array.size != 1 and (array.size != self.width or array.shape[-1] != self.width):
            raise InputError(f"a constant of shape {array.shape} meets {self.width} values")
        return np.broadcast_to(array.astype(float).ravel(), self.width)

    def _identity(self) -> Floats:
        self.allowance.spend((self.width, self.width))
        return np.eye(self.width)
