"""The factor min(1, limit / length) that limits a vector, written with no root of a small number.

As it is mostly written, the factor has a root and a quotient whose slopes have no bound near the
zero vector, although it is simply 1 there. Two identities, for m > 0 and c > 0, remove them:

    min(1, c / m) = c / max(m, c),        max(sqrt(q), c) = sqrt(c^2 + relu(q - c^2)).
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from pwageom.models.algebra.linear import CONSTANT, ZERO, Linear
from pwageom.models.algebra.recorder import Recorder, Replay


def with_limiters(source: Recorder, values: Sequence[Linear]) -> tuple[Recorder, list[Linear]]:
    """The same values, wherever they are defined. They stay in the source if no rule applies."""
    target = _LimiterRecorder(source.dimension)
    limited = [*map(Replay(source, target.apply), values)]
    return (target, limited) if target.has_rewritten else (source, list(values))


class _Length(NamedTuple):
    """offset + scale * max(sqrt(square), floor). None of the three numbers is negative."""

    square: Linear
    floor: Fraction
    scale: Fraction
    offset: Fraction

    def at_least(self, least: Fraction) -> "_Length":
        return self._replace(floor=max(self.floor, (least - self.offset) / self.scale))


class _LimiterRecorder(Recorder):
    """`_divisors` holds the length under each reciprocal that has one."""

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.has_rewritten = False
        self._divisors: dict[Linear, _Length] = {}

    def reciprocal(self, value: Linear) -> Linear:
        if (length := self._as_length(value)) is None:
            return super().reciprocal(value)
        inverse = self._inverse(length)
        self._divisors[inverse] = length
        return inverse

    def relu(self, value: Linear) -> Linear:
        """relu(a - b / m) is a - b / max(m, b / a), and relu(u) is u + relu(-u)."""
        gain, inverse = value.varying.split()
        constant = value.coefficient(CONSTANT)
        if inverse not in self._divisors or gain * constant >= 0:
            return super().relu(value)
        limited = self._inverse(self._divisors[inverse].at_least(-gain / constant))
        excess = Linear.number(abs(constant)) - limited.scaled(abs(gain))
        return excess + (value if gain > 0 else ZERO)

    def _inverse(self, length: _Length) -> Linear:
        square, least = length.square, Linear.number(length.floor**2)
        if length.floor:
            square, self.has_rewritten = least + super().relu(square - least), True
        root = self.smooth("sqrt", square)
        return super().reciprocal(root.scaled(length.scale) + Linear.number(length.offset))

    def _as_length(self, value: Linear) -> _Length | None:
        """The value as a length, if it is one: a root alone, or with one ReLU that floors it."""
        floor = Fraction(0)
        for kink in [atom for atom in value.atoms if self.operation_of(atom) == "relu"][:1]:
            (level,), factor = self.nodes[kink[0]].arguments, value.coefficient(kink)
            rest = value - Linear.output(*kink).scaled(factor)
            off, on = rest, rest + level.scaled(factor)
            below, value = (off, on) if level.leading > 0 else (on, off)
            if below.atoms or len(level.atoms) > 1:
                return None
            floor = -level.coefficient(CONSTANT) / level.leading
        scale, offset = value.leading, value.coefficient(CONSTANT)
        is_root = len(value.atoms) == 1 and self.operation_of(value.atoms[0]) == "sqrt"
        if not is_root or min(floor, scale, offset) < 0:
            return None
        return _Length(self.nodes[value.atoms[0][0]].arguments[0], floor, scale, offset)
