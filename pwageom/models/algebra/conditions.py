"""Conditions as kinks where they are continuous, and as jumps where they are not.

Lemma. Let g be a sum with a pivot, and let a value be moved by changing that pivot alone. Write
c+ for c moved until g is max(g, 0), d- for d moved until g is min(g, 0), and c0 and d0 for the two
moved until g is 0. Where g >= 0, c+ is c and d- is d0. Where g <= 0, c+ is c0 and d- is d. So

    where(g > 0, c, d) = c+ + d- - where(g > 0, d0, c0).

If c0 and d0 are the same, no condition is left. And each branch is used on its own side alone, so
it need not be defined on the other.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial

from pwageom.errors import InputError, UndefinedError
from pwageom.models.algebra.expansion import PRODUCTS, is_zero
from pwageom.models.algebra.linear import ONE, ZERO, Atom, Linear
from pwageom.models.algebra.normal_form import NormalRecorder, moved
from pwageom.models.algebra.recorder import CONDITIONS, Node, Recorder, Replay
from pwageom.rigorous.functions import PARTIAL


def without_conditions(recorder: NormalRecorder, values: Sequence[Linear]) -> list[Linear]:
    """The same values. Their only conditions are jumps across planes, as "above" nodes."""

    def choose(node: Node, arguments: Sequence[Linear]) -> list[Linear]:
        recorder.text = node.text
        if node.operation == "where":
            return [_chosen(recorder, *arguments)]
        return recorder.apply(node, arguments)

    def flatten(node: Node, arguments: Sequence[Linear]) -> list[Linear]:
        outputs = recorder.apply(node, arguments)
        return (
            [_chosen(recorder, outputs[0], ONE, ZERO)] if node.operation in CONDITIONS else outputs
        )

    values = [*map(Replay(recorder, choose, on_sum=cache(partial(_joined, recorder))), values)]
    values = [*map(Replay(recorder, flatten), values)]
    for node in map(recorder.nodes.__getitem__, recorder.needed(values)):
        if node.operation == "above" and not node.arguments[0].is_affine:
            raise InputError(
                f"'{node.text}' jumps, so what it tests must be affine in the states, with plain "
                "numbers as coefficients; abs, min and max of such terms will do too. If it is "
                "meant to be continuous, write it with min, max or clip"
            )
    return values


def as_signs(target: Recorder, node: Node, arguments: Sequence[Linear]) -> list[Linear]:
    """A rule that records a node of the result of `without_conditions` as stages can hold it."""
    if node.operation != "above":
        return target.apply(node, arguments)
    target.text = node.text
    return [target.divide(ONE + target.sign(arguments[0]), Linear.number(2))]


def _tests_in(recorder: Recorder, value: Linear) -> list[Atom]:
    """The comparisons that are factors of the value's terms."""
    factors = recorder.needed([value], lambda k: recorder.nodes[k].operation in PRODUCTS)
    return [(k, 0) for k in factors if recorder.nodes[k].operation in ("above", "equal")]


def _given(recorder: Recorder, test: Atom, value: Linear) -> tuple[Linear, Linear]:
    """A value if a comparison holds, and if it does not."""
    true, false = (Replay(recorder, recorder.apply, {test: truth}) for truth in (ONE, ZERO))
    return true(value), false(value)


def _chosen(recorder: NormalRecorder, condition: Linear, then: Linear, otherwise: Linear) -> Linear:
    """where(condition, then, otherwise), taken one comparison at a time."""
    if condition.constant is not None:
        return then if condition.constant else otherwise
    text, test = recorder.text, _tests_in(recorder, condition)[0]
    branches = []
    for rest in _given(recorder, test, condition):
        recorder.text = text
        branches.append(_chosen(recorder, rest, then, otherwise))
    recorder.text = text
    return _branched(recorder, test, *branches)


def _joined(recorder: NormalRecorder, value: Linear) -> Linear:
    """A sum like (x > 0)*x, without those of its comparisons at which it is continuous."""
    for test in _tests_in(recorder, value):
        before = set(_tests_in(recorder, value))
        if test in before and recorder.operation_of(test) == "above":
            with suppress(UndefinedError):
                candidate = _branched(recorder, test, *_given(recorder, test, value))
                value = candidate if set(_tests_in(recorder, candidate)) < before else value
    return value


def _branched(recorder: NormalRecorder, test: Atom, then: Linear, otherwise: Linear) -> Linear:
    """where(test, then, otherwise), by the lemma."""
    text, node = recorder.text, recorder.nodes[test[0]]
    shared = Linear(tuple(sorted(set(then.terms) & set(otherwise.terms))))
    then, otherwise = then - shared, otherwise - shared
    if then == otherwise:
        return shared
    confined = None
    for pivot in _safest_first(recorder, recorder.pivots(node.arguments[0]), then, otherwise):
        try:
            upper, upper_edge = _on_side(recorder, node, pivot, 1, then)
            lower, lower_edge = _on_side(recorder, node, pivot, -1, otherwise)
        except UndefinedError:  # A branch divides by zero where it ends.
            continue
        finally:
            recorder.text = text
        jump = upper_edge - lower_edge
        if is_zero(recorder, jump):
            return shared + (otherwise if node.operation == "equal" else upper + lower - upper_edge)
        if confined is None and (not jump.atoms or _risk(recorder, pivot, then, otherwise)):
            step = recorder.multiply(Linear.output(*test), jump)
            confined = upper + lower - upper_edge + step
    if node.operation == "equal":
        raise InputError(
            f"'{text}' takes another value only where '{node.text}' holds exactly. Solutions pass "
            "such a place, or slide along it: write it with < and >, or with sign"
        )
    if (split := _without_a_kink(recorder, node)) is not None:
        return shared + _chosen(recorder, split, then, otherwise)
    # Bounds on a plain blend are tighter, but it needs both branches on both sides.
    blend = otherwise + recorder.multiply(Linear.output(*test), then - otherwise)
    return shared + (blend if confined is None else confined)


def _risk(recorder: Recorder, pivot: Atom, *branches: Linear) -> int:
    """The number of terms that a move of the pivot may make undefined."""
    nodes = (recorder.nodes[k] for k in recorder.needed(branches))
    partial_nodes = (node for node in nodes if node.operation in PARTIAL)
    return sum(pivot in recorder.atoms_under(*node.arguments) for node in partial_nodes)


def _safest_first(recorder: Recorder, pivots: list[Atom], *branches: Linear) -> list[Atom]:
    return sorted(pivots, key=lambda pivot: _risk(recorder, pivot, *branches))


def _without_a_kink(recorder: NormalRecorder, test: Node) -> Linear | None:
    """A comparison in terms of others that lack one of its jumps or ReLUs, if it has any.

    r + k max(u, 0) is the larger or the smaller of r and r + k u.
    """
    (level,), or_zero = test.arguments, bool(test.parameter)
    for inner in _tests_in(recorder, level)[:1]:
        true, false = (recorder.above(each, or_zero) for each in _given(recorder, inner, level))
        return false + recorder.multiply(Linear.output(*inner), true - false)
    kinks = [atom for atom in level.atoms if recorder.operation_of(atom) == "relu"]
    if not kinks:
        return None
    factor, (argument,) = level.coefficient(kinks[-1]), recorder.nodes[kinks[-1][0]].arguments
    rest = level - Linear.output(*kinks[-1]).scaled(factor)
    parts = recorder.above(rest, or_zero), recorder.above(rest + argument.scaled(factor), or_zero)
    return recorder.either(*parts) if factor > 0 else recorder.multiply(*parts)


def _on_side(
    recorder: NormalRecorder, test: Node, pivot: Atom, side: int, branch: Linear
) -> tuple[Linear, Linear]:
    """The lemma's c+ and c0 for side 1, and its d- and d0 for side -1."""
    (level,) = test.arguments
    height = recorder.relu(level) if side > 0 else level - recorder.relu(level)
    within, at_edge = (
        Replay(recorder, partial(_moved_node, recorder, test, side, to), moved(level, pivot, to))
        for to in (height, ZERO)
    )
    return within(branch), at_edge(branch)


def _moved_node(
    recorder: NormalRecorder,
    test: Node,
    side: int,
    height: Linear,
    node: Node,
    arguments: Sequence[Linear],
) -> list[Linear]:
    """A node's outputs once the test's level has been moved to a height on one side of zero.

    The lemma also holds if a node stays where it is in both moves. Networks and other comparisons
    do. Kinks and jumps that are parallel to the test's are worked out.
    """
    (level,), own = test.arguments, node.arguments[0]
    slope = own.leading / level.leading
    offset = (own - level.scaled(slope)).constant
    if node.operation == "relu" and offset is not None:
        line = height.scaled(slope) + Linear.number(offset)
        if side * slope * offset >= 0 or height == ZERO:
            return [line if offset > 0 or (offset == 0 and side * slope > 0) else ZERO]
        return [recorder.relu(own) + (line - own if offset > 0 else ZERO)]
    if node.operation == "above" and offset is not None and test.operation == "above":
        if offset and (side * offset > 0 or height == ZERO):
            return [Linear.number(offset > 0)]
        if node == test:
            return [Linear.number(side > 0)]
    stays = node.network is not None or node.operation in CONDITIONS
    return recorder.apply(node, node.arguments if stays else arguments)
