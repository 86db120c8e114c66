"""A gauge and its rate, stated on a tape.

Lemma. max(a, b) = b + relu(a - b). Along a solution its rate is almost always that of the larger of
the two, and where they are equal that of both. So it is db/dt + (1 + sign(a - b)) / 2 times the
rate of a - b, for a sign that may be anything from -1 to 1 at zero.
"""

from typing import NamedTuple

import numpy as np

from certificates.functions.ellipsoid import EllipsoidGauge
from certificates.functions.gauge import Gauge
from pwageom.rigorous import Interval
from pwageom.rigorous.functions import CODES
from pwageom.rigorous.taylor.tape import (
    Recorder,
    Value,
    constant,
    multiple,
    product,
    relu,
    sign,
    smooth,
)


class Moving(NamedTuple):
    """A value, and its rate."""

    value: Value
    rate: Value


def gauge_at(
    gauge: Gauge | EllipsoidGauge, axes: Interval, point: list[Moving], recorder: Recorder
) -> Moving:
    """The gauge g at the offset axes @ point from its centre. A tape keeps only what is used."""
    matrix = Interval.of(gauge.normals if isinstance(gauge, Gauge) else gauge.frame) @ axes
    rows = Interval.concatenate([matrix, Interval.of(np.zeros((matrix.shape[0], 1)))], axis=1)
    values, rates = zip(*point, strict=True)
    images = [
        Moving(recorder.affine(rows[k], values), recorder.affine(rows[k], rates))
        for k in range(rows.shape[0])
    ]
    return _largest(images, recorder) if isinstance(gauge, Gauge) else _length(images, recorder)


def _largest(items: list[Moving], recorder: Recorder) -> Moving:
    if len(items) == 1:
        return items[0]
    first, second = (_largest(items[start::2], recorder) for start in (0, 1))
    lead, gain = (
        recorder.sum([multiple(a), multiple(b, -1.0)]) for a, b in zip(first, second, strict=True)
    )
    is_ahead = recorder.sum([constant(0.5), multiple(recorder.unit(sign(lead)), 0.5)])
    return Moving(
        recorder.sum([multiple(second.value), multiple(recorder.unit(relu(lead)))]),
        recorder.sum([multiple(second.rate), product(is_ahead, gain)]),
    )


def _length(items: list[Moving], recorder: Recorder) -> Moving:
    """Its rate has no bound where the length is zero, and so proves nothing there."""
    square = recorder.sum([product(each.value, each.value) for each in items])
    length = recorder.unit(smooth(CODES["sqrt"], 0.0, square))
    inverse = recorder.unit(smooth(CODES["reciprocal"], 0.0, length))
    stretch = recorder.sum([product(each.value, each.rate) for each in items])
    return Moving(length, recorder.sum([product(stretch, inverse)]))
