"""A model as the smooth or kinked functions that may act in it, each where its rows hold.

Lemma. A flow in pieces moves with a mix of the pieces that may act at the state. A rate is linear
in the velocity, so a strict inequality that holds for each of those pieces holds for the mix.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.rigorous import Interval
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.taylor.circuits import outputs_of
from pwageom.rigorous.taylor.tape import Recorder, Value


class Mode(NamedTuple):
    """Rows (E, e), and what states a model's outputs where those are at least zero."""

    rows: Floats
    outputs: Callable[[Sequence[Value], Recorder], list[Value]]


def modes_of(model: CompiledModel) -> list[Mode]:
    """One mode for a circuit, or else one for each piece."""
    size = len(model.widths)
    if not len(model.maps):
        return [Mode(np.zeros((0, size + 1)), partial(outputs_of, model.program))]
    rows = model.pieces.rows * np.append(-np.ones(size), 1)
    spans = zip(pairwise(model.pieces.starts), model.maps, strict=True)
    return [Mode(rows[first:end], partial(_affine, each)) for (first, end), each in spans]


def _affine(affine_map: Floats, states: Sequence[Value], recorder: Recorder) -> list[Value]:
    return [recorder.affine(Interval.of(row), states) for row in affine_map]
