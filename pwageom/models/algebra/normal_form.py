"""A recorder in which equal values mostly look alike, so that identities can be seen."""

import math
from collections.abc import Container
from fractions import Fraction

import numpy as np

from pwageom import limits
from pwageom.errors import LimitError
from pwageom.models.algebra.linear import ONE, ZERO, Atom, Linear
from pwageom.models.algebra.recorder import CONDITIONS, Node, Recorder
from pwageom.models.circuit import Circuit
from pwageom.models.singularities import require_defined_at
from pwageom.models.time import Time
from pwageom.rigorous import Interval

PARITIES = dict.fromkeys(("sin", "tan", "asin", "atan", "sinh", "tanh", "times_pi"), -1)
PARITIES |= dict.fromkeys(("cos", "cosh", "sinc"), 1)
"""f(-u) is f(u) times this."""

_AT_QUARTERS = {"sin": (0, 1, 0, -1), "cos": (1, 0, -1, 0)}


class NormalRecorder(Recorder):
    """Takes numbers and signs out of operations, and works out those on constants.

    A sign is recorded as a condition. Filippov's solutions of a flow do not depend on its values on
    a plane, so there x > 0 and x >= 0 are one condition. A map may send a whole region to a plane.
    So may a flow stay on one that reads none of the states that are `moving`.
    """

    def __init__(self, dimension: int, time: Time, moving: Container[int]) -> None:
        super().__init__(dimension)
        self._time, self._moving, self._operations = time, moving, 0

    def _number(self, node: Node) -> int:
        self._operations += 1
        if self._operations > limits.MAX_REWRITING:
            raise LimitError(
                f"rewriting '{self.text}' takes more than the limit of {limits.MAX_REWRITING} "
                "operations: state the model with fewer conditions"
            )
        return super()._number(node)

    def multiply(self, first: Linear, second: Linear) -> Linear:
        (first_scale, first), (second_scale, second) = first.split(), second.split()
        product = super().multiply(*sorted((first, second), key=lambda side: side.terms))
        return product.scaled(first_scale * second_scale)

    def reciprocal(self, value: Linear) -> Linear:
        scale, value = value.split()
        return super().reciprocal(value).scaled(1 / scale)

    def power(self, base: Linear, exponent: Linear) -> Linear:
        is_zero = base == ZERO and (exponent.constant or 0) > 0
        return ZERO if is_zero else super().power(base, exponent)

    def smooth(self, name: str, value: Linear) -> Linear:
        if name in PARITIES and (value.leading or value.constant or 0) < 0:
            return self.smooth(name, -value).scaled(PARITIES[name])
        if name == "sqrt" and (root := rational_root(value.constant)) is not None:
            return Linear.number(root)
        if name in _AT_QUARTERS and (quarters := self.multiple_of_pi(value.scaled(2))) is not None:
            return Linear.number(_AT_QUARTERS[name][quarters % 4])
        return super().smooth(name, value)

    def multiple_of_pi(self, value: Linear) -> int | None:
        """The whole number k, if the value is k pi."""
        scale, unit = value.split()
        if value == ZERO:
            return 0
        return int(scale) if scale.denominator == 1 and unit == self.pi() else None

    def relu(self, value: Linear) -> Linear:
        if (sign := self._sign_of_constant(value)) is not None:
            return value if sign > 0 else ZERO
        scale = abs(value.leading)
        return super().relu(value.scaled(1 / scale)).scaled(scale)

    def sign(self, value: Linear) -> Linear:
        return self.above(value) - self.above(-value)

    def above(self, value: Linear, or_zero: bool = False) -> Linear:
        if (sign := self._sign_of_constant(value)) is not None:
            return ONE if sign > 0 or (sign == 0 and or_zero) else ZERO
        scale, value = value.split()
        zero_matters = self._time.is_discrete or not value.is_affine
        zero_matters |= not self.reads_any(self._moving, value)
        if scale > 0:
            return super().above(value, zero_matters and or_zero)
        return ONE - super().above(value, zero_matters and not or_zero)

    def equal(self, value: Linear) -> Linear:
        if (sign := self._sign_of_constant(value)) is not None:
            return Linear.number(sign == 0)
        return super().equal(value.split()[1])

    def where(self, condition: Linear, then: Linear, otherwise: Linear) -> Linear:
        if condition.constant is None:
            return super().where(condition, then, otherwise)
        return then if condition.constant else otherwise

    def varies(self, value: Linear) -> bool:
        """Whether a value depends on a state."""
        return any(source == 0 for source, _ in self.atoms_under(value))

    def pivots(self, value: Linear) -> list[Atom]:
        """The atoms for which value = 0 can be solved: no other of its atoms depends on them."""
        inner = [each for k, _ in value.atoms if k for each in self.nodes[k].arguments]
        taken = self.atoms_under(*inner)
        free = (atom for atom in value.atoms if atom not in taken)
        return [atom for atom in free if self.varies(Linear.output(*atom))]

    def _sign_of_constant(self, value: Linear) -> int | None:
        """The sign of a value; None if it varies, or if bounds do not tell."""
        if value.constant is not None:
            return (value.constant > 0) - (value.constant < 0)
        if self.varies(value) or self.uses(CONDITIONS, value):
            return None
        circuit = Circuit(self.stages([value]), {"type": "constant"})
        anywhere = np.zeros((1, self.dimension))
        require_defined_at(circuit, anywhere)
        bounds = circuit.bounds(Interval.of(anywhere))
        return 1 if bounds.lower.item() > 0 else -1 if bounds.upper.item() < 0 else None


def moved(value: Linear, pivot: Atom, height: Linear) -> dict[Atom, Linear]:
    """The replacement of one of a value's `pivots` that makes the value equal to a height."""
    return {pivot: Linear.output(*pivot) + (height - value).scaled(1 / value.coefficient(pivot))}


def rational_root(number: Fraction | None) -> Fraction | None:
    """The square root, if it is rational."""
    if number is None or number < 0:
        return None
    root = Fraction(math.isqrt(number.numerator), math.isqrt(number.denominator))
    return root if root**2 == number else None
