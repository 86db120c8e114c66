"""Arithmetic on symbolic values, recorded as a graph that then becomes the stages of a circuit."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from pwageom.errors import InputError, UndefinedError
from pwageom.limits import MAX_EXPONENT
from pwageom.models.algebra.linear import CONSTANT, ONE, ZERO, Atom, Linear
from pwageom.models.network import Network
from pwageom.models.stage import Stage
from pwageom.rigorous.functions import SMOOTH

_NONE = Fraction(0)

CONDITIONS = ("above", "equal", "where")
"""The operations that no stage has. `conditions` turns them into kinks and jumps."""


@dataclass(frozen=True)
class Node:
    """One operation on sums of earlier nodes' outputs.

    Attributes
    ----------
    operation
        That of a `Stage`, or "network", or one of `CONDITIONS`. "above" is 1 where its argument is
        positive and else 0, but at zero it is its parameter. "equal" is 1 where its argument is
        zero. "where" is its second argument where the first is 1, and else its third.
    parameter
        That of a `Stage`. For a network it is 1 if its first layer reads the state itself.
    text
        The term that it stands for, for messages.
    """

    operation: str
    arguments: tuple[Linear, ...]
    parameter: Fraction = _NONE
    network: Network | None = None
    text: str = field(default="", compare=False)


class Recorder:
    """Records operations as they are written. Equal ones share a node.

    Attributes
    ----------
    text
        The term at hand, for error messages.
    rounds_decimals
        Whether a decimal stands for the nearest float, and a fractional power is exp(p log x).
        That is what the equations in a certificate of format version 1 mean.
    """

    def __init__(self, dimension: int, rounds_decimals: bool = False) -> None:
        self.dimension, self.rounds_decimals = dimension, rounds_decimals
        self.text = ""
        self.nodes: dict[int, Node] = {}
        self._numbers: dict[Node, int] = {}

    @property
    def states(self) -> list[Linear]:
        """Each state as a value."""
        return [Linear.output(0, column) for column in range(self.dimension)]

    def record(self, operation: str, *arguments: Linear, parameter: Fraction = _NONE) -> Linear:
        """The output of a node."""
        return Linear.output(self._number(Node(operation, arguments, parameter, None, self.text)))

    def _number(self, node: Node) -> int:
        number = self._numbers.setdefault(node, len(self.nodes) + 1)
        self.nodes.setdefault(number, node)
        return number

    def operation_of(self, atom: Atom) -> str:
        """The operation of the atom's node, or "state"."""
        return self.nodes[atom[0]].operation if atom[0] else "state"

    def needed(
        self, values: Iterable[Linear], through: Callable[[int], bool] = lambda number: True
    ) -> list[int]:
        """The nodes that the values depend on, in order. Only some may be looked `through`."""
        found: set[int] = set()
        waiting = list(values)
        while waiting:
            for source, _ in waiting.pop().atoms:
                if source and source not in found:
                    found.add(source)
                    waiting += self.nodes[source].arguments if through(source) else ()
        return sorted(found)

    def atoms_under(self, *values: Linear) -> set[Atom]:
        """All that the values depend on, the states among them."""
        arguments = (each for k in self.needed(values) for each in self.nodes[k].arguments)
        return {atom for value in (*values, *arguments) for atom in value.atoms}

    def reads_any(self, states: Container[int], *values: Linear) -> bool:
        """Whether the values depend on one of these states."""
        return any(source == 0 and k in states for source, k in self.atoms_under(*values))

    def uses(self, operations: Container[str], *values: Linear) -> bool:
        """Whether the values depend on a node with one of these operations."""
        return any(self.nodes[k].operation in operations for k in self.needed(values))

    def stages(self, outputs: Sequence[Linear], kept: Iterable[Linear] = ()) -> list[Stage]:
        """The stages that the outputs and the `kept` values need. The last gives the outputs."""
        stages: list[Stage] = []
        places = {0: 0}

        def append(node: Node) -> None:
            sources = sorted({source for row in node.arguments for source, _ in row.atoms}) or [0]
            widths = (stages[places[k] - 1].width if k else self.dimension for k in sources)
            keys = [(k, i) for k, width in zip(sources, widths, strict=True) for i in range(width)]
            rows = [dict(argument.terms) for argument in node.arguments]
            table = np.array([[row.get(key, _NONE) for key in (*keys, CONSTANT)] for row in rows])
            reads = tuple(places[source] for source in sources)
            stages.append(Stage(reads, table, node.operation, node.text, float(node.parameter)))

        def append_layers(network: Network, inputs: tuple[Linear, ...], reads_state: bool) -> None:
            if not reads_state:
                append(Node("linear", inputs))
            last = len(stages)
            numbers = [0 if reads_state else last, *range(last + 1, last + 1 + len(network.stages))]
            for stage in network.stages:
                stages.append(replace(stage, sources=tuple(numbers[k] for k in stage.sources)))

        for number in self.needed([*outputs, *kept]):
            node = self.nodes[number]
            if node.network:
                append_layers(node.network, node.arguments, bool(node.parameter))
            else:
                append(node)
            places[number] = len(stages)
        append(Node("linear", tuple(outputs)))
        return stages

    def apply(self, node: Node, arguments: Sequence[Linear]) -> list[Linear]:
        """The outputs of a node's operation on other arguments, by this recorder's rules."""
        self.text = node.text
        if node.network:
            reads_state = node.parameter and list(arguments) == self.states
            return self.network(node.network, () if reads_state else arguments)
        match node.operation:
            case "product" | "square":
                return [self.multiply(arguments[0], arguments[-1])]
            case "power":
                return [self.power(arguments[0], Linear.number(node.parameter))]
            case "above":
                return [self.above(arguments[0], bool(node.parameter))]
            case "sign" if node.parameter:
                return [self.step(arguments[0])]
            case "reciprocal" | "relu" | "sign" | "equal" | "where":
                return [getattr(self, node.operation)(*arguments)]
        return [self.smooth(node.operation, arguments[0])]

    def network(self, network: Network, inputs: Sequence[Linear]) -> list[Linear]:
        """The outputs of a network that is given these inputs, or else the state."""
        arguments, reads_state = tuple(inputs or self.states), Fraction(not inputs)
        number = self._number(Node("network", arguments, reads_state, network, "the controller"))
        return [Linear.output(number, column) for column in range(network.outputs)]

    def multiply(self, first: Linear, second: Linear) -> Linear:
        """The product."""
        if first.constant is not None:
            return second.scaled(first.constant)
        if second.constant is not None:
            return first.scaled(second.constant)
        if first == second:
            return self.record("square", first)
        return self.record("product", first, second)

    def reciprocal(self, value: Linear) -> Linear:
        """One over the value."""
        if value.constant == 0:
            raise UndefinedError("division by zero")
        if value.constant is not None:
            return Linear.number(1 / value.constant)
        return self.record("reciprocal", value)

    def divide(self, numerator: Linear, denominator: Linear) -> Linear:
        """The quotient."""
        return self.multiply(numerator, self.reciprocal(denominator))

    def power(self, base: Linear, exponent: Linear) -> Linear:
        """The power. Unless the exponent is a whole number, the base must not be negative."""
        order = exponent.constant
        if order == Fraction(1, 2):
            return self.smooth("sqrt", base)
        if order is None or order.denominator != 1:
            return self._real_power(base, exponent)
        if abs(order) > MAX_EXPONENT:
            raise InputError(f"the exponent is past the limit of {MAX_EXPONENT}")
        result = ONE
        for bit in f"{abs(order.numerator):b}":
            result = self.multiply(result, result)
            if bit == "1":
                result = self.multiply(result, base)
        return self.reciprocal(result) if order < 0 else result

    def _real_power(self, base: Linear, exponent: Linear) -> Linear:
        order = exponent.constant
        if order is None or self.rounds_decimals or not _suits_table(order):
            return self.smooth("exp", self.multiply(exponent, self.smooth("log", base)))
        return base if base.constant == 1 else self.record("power", base, parameter=order)

    def sign(self, value: Linear) -> Linear:
        """The sign. Multiples of one affine function share a node."""
        if value.constant is not None:
            return Linear.number((value.constant > 0) - (value.constant < 0))
        if not value.is_affine:
            return self.above(value) - self.above(-value)
        scale, plane = value.split()
        return self.record("sign", plane).scaled(1 if scale > 0 else -1)

    def step(self, value: Linear) -> Linear:
        """The sign of an affine function, but 1 at zero. A map's jumps are made of these."""
        return self.record("sign", value, parameter=Fraction(1))

    def above(self, value: Linear, or_zero: bool = False) -> Linear:
        """The condition that the value is positive."""
        return self.record("above", value, parameter=Fraction(or_zero))

    def equal(self, value: Linear) -> Linear:
        """The condition that the value is zero."""
        return self.record("equal", value)

    def either(self, first: Linear, second: Linear) -> Linear:
        """The condition that one of two holds. That both do is their product."""
        return first + second - self.multiply(first, second)

    def where(self, condition: Linear, then: Linear, otherwise: Linear) -> Linear:
        """One of two values, as a condition says."""
        return self.record("where", condition, then, otherwise)

    def atan2(self, y: Linear, x: Linear) -> Linear:
        """The angle of (x, y), by the half-angle formula. It is singular where the angle jumps."""
        if x.constant is not None and x.constant > 0:
            return self.smooth("atan", y.scaled(1 / x.constant))
        radius = self.smooth("sqrt", self.multiply(x, x) + self.multiply(y, y))
        return self.smooth("atan", self.divide(y, radius + x)).scaled(2)

    def smooth(self, name: str, value: Linear) -> Linear:
        """A function from `SMOOTH`."""
        exact = SMOOTH[name].exact
        if exact and value.constant == exact[0]:
            return Linear.number(exact[1])
        return self.record(name, value)

    def pi(self) -> Linear:
        """The number."""
        return self.record("times_pi", ONE)

    def relu(self, value: Linear) -> Linear:
        """max(value, 0)."""
        if value.constant is not None:
            return value if value.constant > 0 else ZERO
        return self.record("relu", value)

    def abs(self, value: Linear) -> Linear:
        """The absolute value."""
        return self.relu(value).scaled(2) - value

    def max(self, first: Linear, *others: Linear) -> Linear:
        """The largest value."""
        for other in others:
            first += self.relu(other - first)
        return first

    def min(self, *values: Linear) -> Linear:
        """The smallest value."""
        return -self.max(*(-value for value in values))

    def clip(self, value: Linear, lower: Linear, upper: Linear) -> Linear:
        """min(max(value, lower), upper)."""
        width = (upper - lower).constant
        if width is None:
            return self.min(self.max(value, lower), upper)
        if width < 0:
            raise InputError("the lower bound of clip is above its upper bound")
        return value - self.relu(value - upper) + self.relu(lower - value)


def _suits_table(exponent: Fraction) -> bool:
    """Whether the table's "power" covers an exponent: not huge, nor whole once it is rounded."""
    return abs(exponent) <= MAX_EXPONENT and not (float(exponent) + 2).is_integer()


Rule = Callable[[Node, Sequence[Linear]], list[Linear]]
"""Gives the outputs of a node, for new arguments."""


class Replay:
    """Computes values of a recorder again, node by node. Call it with a value.

    Parameters
    ----------
    rule
        What each node becomes.
    replaced
        What some atoms become, whatever the rule says.
    on_sum
        Is applied to each argument of a node, and to the result.
    """

    def __init__(
        self,
        source: Recorder,
        rule: Rule,
        replaced: Mapping[Atom, Linear] | None = None,
        on_sum: Callable[[Linear], Linear] = lambda value: value,
    ) -> None:
        self._source, self._rule, self._on_sum = source, rule, on_sum
        self._known = dict(replaced or {})
        self._done = {k for k, _ in self._known if k and not source.nodes[k].network}

    def __call__(self, value: Linear) -> Linear:
        for number in self._source.needed([value], lambda number: number not in self._done):
            if number not in self._done:
                node = self._source.nodes[number]
                outputs = self._rule(node, [*map(self._translated, node.arguments)])
                for column, output in enumerate(outputs):
                    self._known.setdefault((number, column), output)
                self._done.add(number)
        return self._translated(value)

    def _translated(self, value: Linear) -> Linear:
        parts = (
            self._known[key].scaled(factor) if key in self._known else Linear(((key, factor),))
            for key, factor in value.terms
        )
        return self._on_sum(Linear.sum(parts))
