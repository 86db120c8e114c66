"""Sums such as max(h, c) and abs(x) + c, written so that bounds on their terms show the floor c.

max(h, c) is recorded as h + relu(c - h). Bounds on those two terms do not know that they cancel.
But relu(u) = relu(-u) + u, so any share of a ReLU may be written the other way round. The share is
chosen so that terms cancel exactly: this gives c + relu(h - c), and relu(x) + relu(-x) for abs(x).
"""

from collections.abc import Sequence
from functools import partial

from pwageom.models.algebra.linear import Linear
from pwageom.models.algebra.normal_form import NormalRecorder
from pwageom.models.algebra.recorder import Replay


def with_floors(recorder: NormalRecorder, values: Sequence[Linear]) -> list[Linear]:
    """The same values, in whose sums no term cancels against a part of a ReLU."""
    return [*map(Replay(recorder, recorder.apply, on_sum=partial(_turned, recorder)), values)]


def _turned(recorder: NormalRecorder, value: Linear) -> Linear:
    """A floor comes before a ceiling, since a root or a quotient mostly needs the floor."""
    kinks = [atom for atom in reversed(value.atoms) if recorder.operation_of(atom) == "relu"]
    for kink in sorted(kinks, key=lambda atom: value.coefficient(atom) < 0):
        factor, (argument,) = value.coefficient(kink), recorder.nodes[kink[0]].arguments
        if not (factor and argument.atoms):
            continue
        turned = -value.coefficient(argument.atoms[0]) / argument.leading
        if 0 < turned / factor <= 1:
            zero = recorder.relu(-argument) + argument - Linear.output(*kink)
            candidate = value + zero.scaled(turned)
            if not set(argument.atoms) & set(candidate.atoms):
                value = candidate
    return value
