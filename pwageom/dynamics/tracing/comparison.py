"""The test that traced equations are the function: both are evaluated at many probes."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.dynamics.tracing.probes import probes_of
from pwageom.dynamics.tracing.readout import Readout, extended
from pwageom.errors import InputError
from pwageom.models import Network, Pieces, System, tracing

_TOLERANCE = 1e-9
"""The tolerance, as a share of a value. Rounding stays below it unless terms cancel, and single
precision does not."""

_NOISE = 1e-13
"""A share of an equation's usual size. Solving with a matrix leaves so much where the truth is
zero."""

_DISTURBED_RUNS = 8
"""With so many, there is no real chance that all happen to move a value less than rounding does."""

_MOST_SWITCHES = 256
"""A network that is written with NumPy has a kink for each neuron, and each gets its own probes."""


class TracedFunction(NamedTuple):
    """A function of vectors with these names, its trace, and the text of each of its outputs."""

    function: tracing.UserFunction
    vectors: Sequence[Sequence[str]]
    trace: tracing.Trace
    texts: list[str]


class Comparison:
    """A field, and one of the functions that it was traced from.

    The `network` is the field's controller, if it has one.
    """

    def __init__(self, field: System, network: Network | None, traced: TracedFunction) -> None:
        self.field, self.function, self.vectors = field, traced.function, traced.vectors
        self.outputs = traced.trace.outputs
        self._names = [*itertools.chain(*self.vectors), *self.function.named]
        self._arguments = Readout(field, network, self._names)
        self._equations = Readout(field, network, traced.texts)

    def require_same_values(self) -> None:
        """Refuse a function that differs from the field by more than rounding can explain.

        The probes are taken in order, in reverse and shuffled, so that any memory shows.
        """
        probes = self._covered(probes_of(self.field, self._levels))
        ours, forward = self._equations.bounds(probes), np.arange(len(probes))
        sizes = np.nan_to_num(np.abs(ours.mid), posinf=0)  # The equations may meet 0/0 too.
        allowed = _TOLERANCE * sizes + _NOISE * sizes.mean(axis=0)
        # The equations' own rounding counts twice, as a controller's is in the function's inputs.
        allowed += 2 * ours.radius
        for order in (forward, forward[::-1], np.random.default_rng(0).permutation(forward)):
            theirs, errors = self._called(probes, order)
            gaps = np.nan_to_num(np.abs(theirs - ours.mid) - allowed, nan=np.inf)
            suspects = np.flatnonzero((gaps > 0).any(axis=1))
            for k in suspects[(gaps[suspects] > self._rounding(probes[suspects])).any(axis=1)]:
                raise self._refusal(probes[k], theirs[k], ours.mid[k], errors.get(k))

    @cached_property
    def _switches(self) -> list[tracing.Term]:
        """Comparisons come first. Those that left no mark on the outputs may still set a memory."""
        terms = sorted(self.outputs[0].graph.terms, key=lambda term: not term.is_condition)
        return [level for term in terms for level in tracing.switches_of(term)][:_MOST_SWITCHES]

    def _levels(self, probes: Floats) -> Floats:
        if not self._switches:
            return probes[:, :0]
        return tracing.values_of(self._switches, self._inputs(probes))

    def _inputs(self, probes: Floats) -> dict[str, Floats]:
        """The values of each name in the trace."""
        return dict(zip(self._names, self._arguments.values(probes).T, strict=True))

    def _covered(self, probes: Floats) -> Floats:
        """A law in pieces may leave some states without a control."""
        if self.field.hold is None:
            return probes
        states = extended(self.field, probes)
        is_covered = np.all(np.isfinite(states), axis=1)
        if isinstance(law := self.field.hold.law, Pieces):
            is_covered[is_covered] = law.domain.contains(states[is_covered, : law.dimension])
        return probes[is_covered]

    def _called(self, probes: Floats, order: Indices) -> tuple[Floats, dict[int, BaseException]]:
        """The function's values, called in this order; NaN where it fails, with the error."""
        inputs, size = self._inputs(probes), len(self.outputs)
        *vectors, named = (
            np.reshape([inputs[name] for name in names], (len(names), len(probes))).T
            for names in (*self.vectors, self.function.named)
        )
        results = np.full((len(probes), size), np.nan)
        errors: dict[int, BaseException] = {}
        with np.errstate(all="ignore"):
            for time, k in enumerate(order.tolist()):
                given, values = [each[k].copy() for each in vectors], named[k].tolist()
                try:
                    entries = tracing.flattened(self.function.call(float(time), given, values))
                    results[k] = np.array(entries, dtype=float).reshape(size)
                except (Exception, SystemExit) as error:
                    errors[k] = error
        return results, errors

    def _rounding(self, probes: Floats) -> Floats:
        """How far rounding may move the function's values; without bound where it may meet 0/0."""
        if not len(probes):
            return np.zeros((0, len(self.outputs)))
        inputs, random = self._inputs(probes), np.random.default_rng(0)
        plain = tracing.values_of(self.outputs, inputs)
        runs = [tracing.values_of(self.outputs, inputs, random) for _ in range(_DISTURBED_RUNS)]
        with np.errstate(invalid="ignore"):
            spread = np.abs(np.array(runs) - plain).max(axis=0)
        return np.where(np.isfinite(spread).all(axis=1, keepdims=True), spread, np.inf)

    def _refusal(
        self, probe: Floats, theirs: Floats, ours: Floats, error: BaseException | None
    ) -> InputError:
        point, values = np.split(probe, [self.field.dimension])
        place = f"{point.tolist()}"
        place += (
            f" for {self.field.loop.in_words(values)}" if self.field.loop and len(values) else ""
        )
        if error is not None:
            return InputError(f"the function fails at {place}: {type(error).__name__}: {error}")
        return InputError(
            f"the function differs from its trace: at {place} it gives {theirs.tolist()}, and the "
            f"equations give {ours.tolist()}. It is called as {self.function.reading}. It may "
            "depend on nothing but the state: not on earlier calls, as hysteresis does, on random "
            "numbers or on the types of its values. And it must compute in double precision"
        )
