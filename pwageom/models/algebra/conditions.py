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
from pwageom.models.algebra.comparisons import (
    by_factors,
    given,
    tests_in,
    without_a_kink,
    without_implied_tests,
)
from pwageom.models.algebra.expansion import is_zero
from pwageom.models.algebra.linear import ONE, ZERO, Atom, Linear
from pwageom.models.algebra.normal_form import NormalRecorder, moved
from pwageom.models.algebra.recorder import CONDITIONS, Node, Recorder, Replay
from pwageom.rigorous.functions import PARTIAL


def without_conditions(recorder: NormalRecorder, values: Sequence[Linear]) -> list[Linear]:
    """The same values. Their only conditions are jumps across planes, as "above" nodes.

    A test that is left on a product or an equality is then split, and the lemma tried on its parts.
    """
    values = _resolved(recorder, values)
    while curved := _tests_off_planes(recorder, values):
        split = Replay(recorder, partial(_split, recorder))
        parts = [*map(split, values)]
        if set(curved) <= set(_tests_off_planes(recorder, parts)):
            raise InputError(
                f"'{curved[0].text}' jumps, so what it tests must be affine in the states, with "
                "plain numbers as coefficients; abs, min and max of such terms will do too, and so "
                "will the sign of their product. If it is meant to be continuous, write it with "
                "min, max or clip"
            )
        pruned = Replay(recorder, recorder.apply, on_sum=partial(without_implied_tests, recorder))
        values = _resolved(recorder, [*map(pruned, parts)])
    return values


def as_signs(target: Recorder, node: Node, arguments: Sequence[Linear]) -> list[Linear]:
    """A rule that records a node of the result of `without_conditions` as stages can hold it."""
    if node.operation != "above":
        return target.apply(node, arguments)
    target.text = node.text
    return [target.divide(ONE + target.sign(arguments[0]), Linear.number(2))]


def with_steps(recorder: NormalRecorder, values: Sequence[Linear]) -> list[Linear]:
    """The result of `without_conditions` for a map, whose value on each plane must be kept.

    g >= 0 is a step in g, and g > 0 is the opposite of -g >= 0. So the two never cancel.
    """

    def as_step(node: Node, arguments: Sequence[Linear]) -> list[Linear]:
        if node.operation != "above":
            return recorder.apply(node, arguments)
        recorder.text, side = node.text, 1 if node.parameter else -1
        step = recorder.step(arguments[0].scaled(side))
        return [recorder.divide(ONE + step.scaled(side), Linear.number(2))]

    return [*map(Replay(recorder, as_step), values)]


def _resolved(recorder: NormalRecorder, values: Sequence[Linear]) -> list[Linear]:
    """The values with no choice left, and no test at which the lemma shows them continuous."""

    def choose(node: Node, arguments: Sequence[Linear]) -> list[Linear]:
        recorder.text = node.text
        if node.operation == "where":
            return [_chosen(recorder, *arguments)]
        return recorder.apply(node, arguments)

    values = [*map(Replay(recorder, choose, on_sum=cache(partial(_joined, recorder))), values)]
    return [*map(Replay(recorder, partial(_flattened, recorder)), values)]


def _flattened(recorder: NormalRecorder, node: Node, arguments: Sequence[Linear]) -> list[Linear]:
    """A rule that writes an inequality in terms of others that test no kink and no jump."""
    outputs = recorder.apply(node, arguments)
    return [_chosen(recorder, outputs[0], ONE, ZERO)] if node.operation in CONDITIONS else outputs


def _tests_off_planes(recorder: Recorder, values: Sequence[Linear]) -> list[Node]:
    """The comparisons that no stage can hold: all but the inequalities of affine terms."""
    nodes = map(recorder.nodes.__getitem__, recorder.needed(values))
    return [
        node
        for node in nodes
        if node.operation == "equal"
        or (node.operation == "above" and not node.arguments[0].is_affine)
    ]


def _split(recorder: NormalRecorder, node: Node, arguments: Sequence[Linear]) -> list[Linear]:
    """A rule that writes an equality as two inequalities, and tests a product by its factors."""
    recorder.text = node.text
    if node.operation == "equal":
        between = recorder.above(arguments[0], or_zero=True) - recorder.above(arguments[0])
        (between,) = without_conditions(recorder, [between])
        if is_zero(recorder, between):
            raise InputError(
                f"a term takes another value only where '{node.text}' holds exactly. Solutions "
                "pass such a place, or slide along it: write it with < and >, or with sign"
            )
        return [between]
    if node.operation == "above" and (parts := by_factors(recorder, node)) is not None:
        return [_chosen(recorder, parts, ONE, ZERO)]
    return _flattened(recorder, node, arguments)


def _chosen(recorder: NormalRecorder, condition: Linear, then: Linear, otherwise: Linear) -> Linear:
    """where(condition, then, otherwise), taken one comparison at a time."""
    if condition.constant is not None:
        return then if condition.constant else otherwise
    text, test = recorder.text, tests_in(recorder, condition)[0]
    branches = []
    for rest in given(recorder, test, condition):
        recorder.text = text
        branches.append(_chosen(recorder, rest, then, otherwise))
    recorder.text = text
    return _branched(recorder, test, *branches)


def _joined(recorder: NormalRecorder, value: Linear) -> Linear:
    """A sum like (x > 0)*x, without those of its comparisons at which it is continuous."""
    for test in tests_in(recorder, value):
        before = set(tests_in(recorder, value))
        if test in before and recorder.operation_of(test) == "above":
            with suppress(UndefinedError):
                candidate = _branched(recorder, test, *given(recorder, test, value))
                value = candidate if set(tests_in(recorder, candidate)) < before else value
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
        is_worth_confining = not jump.atoms or _risk(recorder, pivot, then, otherwise)
        if confined is None and node.operation == "above" and is_worth_confining:
            step = recorder.multiply(Linear.output(*test), jump)
            confined = upper + lower - upper_edge + step
    if node.operation == "above" and (split := without_a_kink(recorder, node)) is not None:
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
