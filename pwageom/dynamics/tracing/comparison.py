"""The test that traced equations are the function: both are evaluated at many probes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.dynamics.tracing.probes import probes_of
from pwageom.errors import InputError
from pwageom.models import Circuit, Pieces, System, tracing
from pwageom.rigorous import Interval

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


@dataclass(frozen=True)
class Comparison:
    """A field, the function that it should be, and the `outputs` of that function's trace.

    `vectors` has the names of the states and of any inputs, which `feedback` gives at a state.
    """

    field: System
    function: tracing.UserFunction
    outputs: Sequence[tracing.Term]
    vectors: Sequence[Sequence[str]]
    feedback: Callable[[Floats], Floats] | None

    def require_same_values(self) -> None:
        """Refuse a function that differs from the field by more than rounding can explain.

        The probes are taken in order, in reverse and shuffled, so that any memory shows.
        """
        probes = self._covered(probes_of(self.field, self._levels))
        ours, forward = self._equations(probes), np.arange(len(probes))
        allowed = _TOLERANCE * np.abs(ours.mid) + _NOISE * np.abs(ours.mid).mean(axis=0)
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
        names = [*self.vectors[0], *self.function.parameters]
        inputs = dict(zip(names, probes.T, strict=True))
        if self.feedback:
            controls = self.feedback(probes[:, : self.field.dimension])
            inputs.update(zip(self.vectors[1], controls.T, strict=True))
        return inputs

    def _extended(self, probes: Floats) -> Floats:
        loop = self.field.loop
        return loop.extend(*np.hsplit(probes, [self.field.dimension])) if loop else probes

    def _covered(self, probes: Floats) -> Floats:
        """A law in pieces may leave some states without a control."""
        if self.field.hold is None:
            return probes
        states = self._extended(probes)
        is_covered = np.all(np.isfinite(states), axis=1)
        if isinstance(law := self.field.hold.law, Pieces):
            is_covered[is_covered] = law.domain.contains(states[is_covered, : law.dimension])
        return probes[is_covered]

    def _equations(self, probes: Floats) -> Interval:
        """The field's values, with their rounding. On a jump they span both sides."""
        model = self.field.loop.plant if self.field.loop else self.field.model
        states = self._extended(probes)
        assert isinstance(model, Circuit)
        radius = np.nan_to_num(model.bounds(Interval.of(states)).radius, posinf=0)
        return Interval(model(states), radius)[:, : self.field.dimension]

    def _called(self, probes: Floats, order: Indices) -> tuple[Floats, dict[int, BaseException]]:
        """The function's values, called in this order; NaN where it fails, with the error."""
        inputs, size = self._inputs(probes), self.field.dimension
        vectors = [np.column_stack([inputs[name] for name in names]) for names in self.vectors]
        results = np.full((len(probes), size), np.nan)
        errors: dict[int, BaseException] = {}
        with np.errstate(all="ignore"):
            for time, k in enumerate(order.tolist()):
                given, values = [each[k].copy() for each in vectors], probes[k, size:].tolist()
                try:
                    entries = tracing.flattened(self.function.call(float(time), given, values))
                    results[k] = np.array(entries, dtype=float).reshape(size)
                except (Exception, SystemExit) as error:
                    errors[k] = error
        return results, errors

    def _rounding(self, probes: Floats) -> Floats:
        """How far rounding may move the function's values; without bound where it may meet 0/0."""
        if not len(probes):
            return probes[:, : self.field.dimension]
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
