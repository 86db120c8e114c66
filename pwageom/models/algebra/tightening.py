"""The same equations, recorded in the form whose terms lose least when bounded one by one.

Each rule is an identity in exact fractions, wherever the equations as written are defined.

- Terms that differ by a sign or a factor share a stage, as sin(a - b) and sin(b - a) do. Their
  errors then cancel where the terms do.
- A saturating ratio is one function: x / (K + x) is 1 - K / (K + x).
- Both limits of `clip` are one dead zone. Across both, two ReLUs would err at least twice as much.
- Products with the same uncertain factor share their error: r b is r (b - k a) + k (r a), for the k
  that leaves least of b. Rows over one uncertain mass then err along the input that they share.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import InputError
from pwageom.geometry import Cell
from pwageom.models.algebra.conditions import as_signs
from pwageom.models.algebra.linear import CONSTANT, Linear
from pwageom.models.algebra.normal_form import PARITIES
from pwageom.models.algebra.recorder import Recorder, Replay
from pwageom.models.circuit import Circuit
from pwageom.models.prism import Prism
from pwageom.models.stage import Stage

_MOST_FACTORS = 8
"""A longer product is not searched for a ratio. Each definition could double its length."""


_PROBES = 256
"""Terms are compared by their slopes at so many states, at all distances from the origin."""

_MOST_LEFT, _SHARE_STEPS = 0.5, 64
"""A product is shared if that leaves under this share of a factor's slope. And k is a multiple of
one over the second number, so that rounding seldom changes it."""


class Uncertainty(NamedTuple):
    """Which states are parameters, and the domain of all."""

    parameters: range
    domain: Cell | Prism


def tightened_stages(
    source: Recorder, outputs: Sequence[Linear], uncertainty: Uncertainty
) -> list[Stage] | None:
    """The tightened stages; None if the rules need a constant that is past the limits."""
    target = _TighteningRecorder(source.dimension, uncertainty)
    replay = Replay(source, partial(as_signs, target), on_sum=target.with_dead_zones)
    try:
        return target.stages([*map(replay, outputs)])
    except InputError:
        return None


class _TighteningRecorder(Recorder):
    def __init__(self, dimension: int, uncertainty: Uncertainty) -> None:
        super().__init__(dimension)
        self._uncertainty = uncertainty
        self._partners: dict[Linear, list[Linear]] = {}
        self._factors: dict[Linear, list[Linear]] = {}
        self._bases: dict[Linear, Linear] = {}
        self._denominators: dict[Linear, tuple[Fraction, Linear]] = {}

    def smooth(self, name: str, value: Linear) -> Linear:
        if name in PARITIES and value.leading < 0:
            return super().smooth(name, -value).scaled(PARITIES[name])
        return super().smooth(name, value)

    def with_dead_zones(self, value: Linear) -> Linear:
        """A sum, with each relu(u - high) - relu(low - u) in it as one term."""
        ramps: dict[tuple[Linear, Fraction], tuple[Linear, Fraction]] = {}
        for atom in value.atoms:
            if self.operation_of(atom) != "relu":
                continue
            (argument,), factor = self.nodes[atom[0]].arguments, value.coefficient(atom)
            ramp, offset = Linear.output(*atom), argument.coefficient(CONSTANT)
            other, other_offset = ramps.pop((-argument.varying, -factor), (None, -offset))
            if other is not None and offset + other_offset < 0:
                zone = self._dead_zone(argument.varying, other_offset, -offset)
                value += (zone - ramp + other).scaled(factor)
            else:
                ramps[argument.varying, factor] = ramp, offset
        return value

    def _dead_zone(self, value: Linear, low: Fraction, high: Fraction) -> Linear:
        # It starts at the smaller limit, so that a huge one costs no digits there.
        near, far = sorted((low, high), key=abs)
        argument = (value - Linear.number(near)).scaled(1 / (far - near))
        return self.record("dead_zone", argument).scaled(far - near)

    def reciprocal(self, value: Linear) -> Linear:
        result = super().reciprocal(value)
        if result.constant is None:
            self._denominators[result] = value.split()
        return result

    def multiply(self, first: Linear, second: Linear) -> Linear:
        if first.constant is not None or second.constant is not None:
            return super().multiply(first, second)
        (first_scale, first), (second_scale, second) = first.split(), second.split()
        factors = [each for side in (first, second) for each in self._factors.get(side, [side])]
        product = self._with_ratio([first, second]) or self._with_ratio(factors)
        product = product or self._shared(first, second) or self._shared(second, first)
        if product is None:
            product = self._product(first, second)
            # A power counts as one factor, as in Hill's x^3 / (1 + x^3).
            base, other_base = (self._bases.get(side, side) for side in (first, second))
            if base == other_base:
                self._bases[product] = base
            elif len(factors) <= _MOST_FACTORS:
                self._factors[product] = factors
        return product.scaled(first_scale * second_scale)

    def _product(self, first: Linear, second: Linear) -> Linear:
        for factor, partner in ((first, second), (second, first)):
            if self._is_uncertain(factor) and partner not in self._partners.setdefault(factor, []):
                self._partners[factor].append(partner)
        return super().multiply(*sorted((first, second), key=lambda side: side.terms))

    def _is_uncertain(self, value: Linear) -> bool:
        parameters = {(0, column) for column in self._uncertainty.parameters}
        return bool(parameters and parameters & self.atoms_under(value))

    def _shared(self, factor: Linear, value: Linear) -> Linear | None:
        """The product through the factor's earlier ones, if those take up most of the value."""
        partners = self._partners.get(factor, [])[:_MOST_FACTORS]
        if not partners or value in partners:
            return None
        slopes = self._slopes([*partners, value])
        weights = np.round(_SHARE_STEPS * np.linalg.lstsq(slopes[:, :-1], slopes[:, -1])[0])
        left = slopes[:, -1] - slopes[:, :-1] @ weights / _SHARE_STEPS
        if not np.linalg.norm(left) < _MOST_LEFT * np.linalg.norm(slopes[:, -1]):
            return None
        shares = [Fraction(int(weight), _SHARE_STEPS) for weight in weights]
        rest = value - Linear.sum(map(Linear.scaled, partners, shares))
        products = [self._product(factor, partner) for partner in partners]
        return Linear.sum([self._product(factor, rest), *map(Linear.scaled, products, shares)])

    def _slopes(self, values: list[Linear]) -> Floats:
        """A column for each value, in widths of the domain. They only guide a choice."""
        (lower, upper), count = self._uncertainty.domain.bounds, len(values)
        origin = np.where((lower < 0) & (upper > 0), 0.0, (lower + upper) / 2)
        offsets = self._uncertainty.domain.sample(_PROBES, seed=0) - origin
        points = origin + np.geomspace(0.01, 1, _PROBES)[:, None] * offsets
        slopes = Circuit(self.stages(values), {}).jacobian(points) * (upper - lower)
        return np.nan_to_num(slopes, posinf=0, neginf=0).transpose(0, 2, 1).reshape(-1, count)

    def _with_ratio(self, factors: list[Linear]) -> Linear | None:
        """The product of factors that `split` has scaled, if two make a saturating ratio."""
        for bottom, inverse in enumerate(factors):
            if (found := self._denominators.get(inverse)) is None:
                continue
            scale, denominator = found
            for top, numerator in enumerate(factors):
                if numerator.varying == denominator.varying:
                    rest = (numerator - denominator).constant
                    assert rest is not None
                    ratio = Linear.number(1 / scale) + inverse.scaled(rest)
                    others = (each for k, each in enumerate(factors) if k not in (top, bottom))
                    return reduce(self.multiply, others, ratio)
        return None
