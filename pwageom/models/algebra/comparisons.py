"""Comparisons in terms of simpler ones. Each rule is exact, also where the two sides are equal."""

from collections.abc import Iterator
from fractions import Fraction

from pwageom.models.algebra.expansion import PRODUCTS, is_zero
from pwageom.models.algebra.linear import CONSTANT, ONE, ZERO, Atom, Linear
from pwageom.models.algebra.normal_form import NormalRecorder
from pwageom.models.algebra.recorder import Node, Recorder, Replay


def tests_in(recorder: Recorder, value: Linear) -> list[Atom]:
    """The comparisons that are factors of the value's terms."""
    factors = recorder.needed([value], lambda k: recorder.nodes[k].operation in PRODUCTS)
    return [(k, 0) for k in factors if recorder.nodes[k].operation in ("above", "equal")]


def given(recorder: Recorder, test: Atom, value: Linear) -> tuple[Linear, Linear]:
    """A value if a comparison holds, and if it does not."""
    true, false = (Replay(recorder, recorder.apply, {test: truth}) for truth in (ONE, ZERO))
    return true(value), false(value)


def without_a_kink(recorder: NormalRecorder, test: Node) -> Linear | None:
    """An inequality in terms of others that lack one of its jumps or ReLUs, if it has any.

    r + k max(u, 0) is the larger or the smaller of r and r + k u.
    """
    (level,), or_zero = test.arguments, bool(test.parameter)
    for inner in tests_in(recorder, level)[:1]:
        true, false = (recorder.above(each, or_zero) for each in given(recorder, inner, level))
        return false + recorder.multiply(Linear.output(*inner), true - false)
    kinks = [atom for atom in level.atoms if recorder.operation_of(atom) == "relu"]
    if not kinks:
        return None
    factor, (argument,) = level.coefficient(kinks[-1]), recorder.nodes[kinks[-1][0]].arguments
    rest = level - Linear.output(*kinks[-1]).scaled(factor)
    parts = recorder.above(rest, or_zero), recorder.above(rest + argument.scaled(factor), or_zero)
    return recorder.either(*parts) if factor > 0 else recorder.multiply(*parts)


def by_factors(recorder: NormalRecorder, test: Node) -> Linear | None:
    """An inequality between a product and zero, in terms of the factors; None for any other.

    a b > 0 if both factors are positive or both are negative. And a b >= 0 unless a (-b) > 0.
    """
    (level,) = test.arguments
    if len(level.terms) > 1 or recorder.operation_of(level.atoms[0]) not in PRODUCTS:
        return None
    factors = recorder.nodes[level.atoms[0][0]].arguments
    first, second = factors[0], factors[-1].scaled(-1 if test.parameter else 1)
    agree = Linear.sum(
        recorder.multiply(recorder.above(first.scaled(side)), recorder.above(second.scaled(side)))
        for side in (1, -1)
    )
    return ONE - agree if test.parameter else agree


def without_implied_tests(recorder: NormalRecorder, value: Linear) -> Linear:
    """A sum, without the tests that parallel ones make idle, as x > 1 makes x > 0 in their product.

    Parallel planes cut the states into slabs. The sum is its value in the slab where it is
    simplest, plus its change across each plane that lies between that slab and the state.
    """
    for tests in _parallel_tests(recorder, value):
        slabs = [
            Replay(recorder, recorder.apply, _truths(tests, passed))(value)
            for passed in range(len(tests) + 1)
        ]
        changes = {k: slabs[k + 1] - slabs[k] for k in range(len(tests))}
        changes = {k: change for k, change in changes.items() if not is_zero(recorder, change)}
        if len(changes) < len(tests):
            home = min(range(len(slabs)), key=lambda k: len(recorder.needed([slabs[k]])))
            value = slabs[home] + Linear.sum(
                recorder.multiply(Linear.output(*tests[k]) - Linear.number(k < home), change)
                for k, change in changes.items()
            )
    return value


def _parallel_tests(recorder: Recorder, value: Linear) -> Iterator[list[Atom]]:
    """The value's inequalities with each normal, in the order in which a state passes them."""
    by_normal: dict[Linear, dict[Atom, tuple[Fraction, Fraction]]] = {}
    for test in tests_in(recorder, value):
        node = recorder.nodes[test[0]]
        if node.operation == "above":
            (level,) = node.arguments
            place = -level.coefficient(CONSTANT), -node.parameter
            by_normal.setdefault(level.varying, {})[test] = place
    return (sorted(places, key=places.__getitem__) for places in by_normal.values())


def _truths(tests: list[Atom], passed: int) -> dict[Atom, Linear]:
    """The outcomes of parallel tests, of which the first so many hold."""
    return {test: Linear.number(k < passed) for k, test in enumerate(tests)}
