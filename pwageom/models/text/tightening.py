"""The same equations, recorded in the form whose terms lose least when bounded one by one.

Each rule is an identity in exact fractions, wherever the equations as written are defined.

- Terms that differ by a sign or a factor share a stage, as sin(a - b) and sin(b - a) do. Their
  errors then cancel where the terms do.
- A saturating ratio is one function: x / (K + x) is 1 - K / (K + x).
- Both limits of `clip` are one dead zone. Across both, two ReLUs would err at least twice as much.
"""

from dataclasses import replace
from fractions import Fraction
from functools import reduce

from pwageom.models.stage import Stage
from pwageom.models.text.expressions import Linear, Recorder

_PARITIES = dict.fromkeys(("sin", "tan", "asin", "atan", "sinh", "tanh"), -1)
_PARITIES |= dict.fromkeys(("cos", "cosh"), 1)
"""f(-u) is f(u) times this."""

_MOST_FACTORS = 8
"""A longer product is not searched for a ratio. Each definition could double its length."""


class TighteningRecorder(Recorder):
    """Applies the rules as it records. It leaves some stages unused."""

    def __init__(self, dimension: int, rounds_decimals: bool = False) -> None:
        super().__init__(dimension, rounds_decimals)
        self._factors: dict[Linear, list[Linear]] = {}
        self._denominators: dict[Linear, tuple[Fraction, Linear]] = {}

    def smooth(self, name: str, value: Linear) -> Linear:
        if name in _PARITIES and value.leading < 0:
            return super().smooth(name, value.scaled(-1)).scaled(_PARITIES[name])
        return super().smooth(name, value)

    def clip(self, value: Linear, lower: Linear, upper: Linear) -> Linear:
        low, high = lower.constant, upper.constant
        if low is None or high is None or low >= high or value.constant is not None:
            return super().clip(value, lower, upper)
        # The dead zone starts at the smaller limit, so that a huge one costs no digits there.
        near, far = sorted((low, high), key=abs)
        argument = (value - Linear.number(near)).scaled(1 / (far - near))
        return value - self.record("dead_zone", argument).scaled(far - near)

    def reciprocal(self, value: Linear) -> Linear:
        result = super().reciprocal(value)
        if result.constant is None:
            self._denominators[result] = _split(value)
        return result

    def power(self, base: Linear, exponent: Linear) -> Linear:
        """It counts as one factor, as in Hill's x^3 / (1 + x^3)."""
        result = super().power(base, exponent)
        self._factors.pop(_split(result)[1], None)
        return result

    def multiply(self, first: Linear, second: Linear) -> Linear:
        if first.constant is not None or second.constant is not None:
            return super().multiply(first, second)
        (first_scale, first), (second_scale, second) = _split(first), _split(second)
        factors = [each for side in (first, second) for each in self._factors.get(side, [side])]
        product = self._with_ratio([first, second]) or self._with_ratio(factors)
        if product is None:
            product = super().multiply(*sorted((first, second), key=lambda side: side.terms))
            if len(factors) <= _MOST_FACTORS:
                self._factors[product] = factors
        return product.scaled(first_scale * second_scale)

    def _with_ratio(self, factors: list[Linear]) -> Linear | None:
        """The product of factors that `_split` has scaled, if two make a saturating ratio."""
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

    @property
    def used_stages(self) -> list[Stage]:
        """The last stage, and all that it depends on."""
        used = {0, len(self.stages)}
        for number in range(len(self.stages), 0, -1):
            if number in used:
                used.update(self.stages[number - 1].sources)
        places = {number: place for place, number in enumerate(sorted(used))}
        return [
            replace(stage, sources=tuple(places[source] for source in stage.sources))
            for number, stage in enumerate(self.stages, 1)
            if number in used
        ]


def _split(value: Linear) -> tuple[Fraction, Linear]:
    """A number, and a sum that all multiples of the value share. Their product is the value."""
    scale = value.leading or Fraction(1)
    return scale, value.scaled(1 / scale)
