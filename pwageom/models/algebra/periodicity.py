"""The proof that equations do not change when an angle goes round once.

The angle is replaced by itself plus a turn, exactly. A sine, cosine or tangent whose argument has
then gained a multiple of pi is its old self, up to a sign. What is left must cancel when it is
multiplied out.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from pwageom.limits import ROUNDING
from pwageom.models.algebra.expansion import expanded, is_zero, recorded
from pwageom.models.algebra.linear import ONE, Linear
from pwageom.models.algebra.normal_form import NormalRecorder
from pwageom.models.algebra.recorder import Node, Replay

_HALF_TURN_SIGNS = {"sin": -1, "cos": -1, "tan": 1}

_FINEST_DIVISION = 64
"""The largest denominator of a turn. Gears and pairs of poles divide a turn by such numbers."""


class Turn(NamedTuple):
    """A fraction, or pi times one."""

    ratio: Fraction
    has_pi: bool

    @classmethod
    def between(cls, lower: float, upper: float) -> "Turn | None":
        """The one whose ends these are but for rounding, if any."""
        for unit in (math.pi, 1.0):
            ratio = Fraction((upper - lower) / unit).limit_denominator(_FINEST_DIVISION)
            turn = cls(ratio, unit == math.pi)
            if ratio and abs(turn.length - (upper - lower)) <= ROUNDING * (abs(lower) + abs(upper)):
                return turn
        return None

    @property
    def length(self) -> float:
        """It is within two roundings of the exact one."""
        return float(self.ratio * Fraction(math.pi if self.has_pi else 1))

    def value(self, recorder: NormalRecorder) -> Linear:
        """The exact length."""
        return (recorder.pi() if self.has_pi else ONE).scaled(self.ratio)


def gains(
    recorder: NormalRecorder, values: Sequence[Linear], state: int, turn: Turn
) -> list[Linear]:
    """What each value gains when a state goes round. That is zero only if it is proved to be."""

    def simplest(value: Linear) -> Linear:
        return recorded(recorder, expanded(recorder, value))

    def turned(node: Node, arguments: Sequence[Linear]) -> list[Linear]:
        changes = [new - old for new, old in zip(arguments, node.arguments, strict=True)]
        if all(is_zero(recorder, change) for change in changes):
            return recorder.apply(node, node.arguments)
        if node.operation in _HALF_TURN_SIGNS:
            halves = recorder.multiple_of_pi(simplest(changes[0]))
            if halves is not None:
                sign = _HALF_TURN_SIGNS[node.operation] if halves % 2 else 1
                return [recorder.apply(node, node.arguments)[0].scaled(sign)]
        return recorder.apply(node, arguments)

    later = Replay(recorder, turned, {(0, state): recorder.states[state] + turn.value(recorder)})
    return [simplest(later(value) - value) for value in values]
