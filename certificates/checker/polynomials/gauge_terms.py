"""A gauge and its rate, stated on a tape.

Lemma. A polytope's gauge is linear on the cone over each facet. Along a solution, its rate is
almost always that of a facet whose cone holds the state. So a condition holds if it does on each
cone with that facet's linear function, and for a map on each pair of cones before and after a step.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from certificates.checker.gauges import AnyGauge
from certificates.conditions import Condition
from certificates.functions.gauge import Gauge
from pwageom import LimitError
from pwageom.limits import MAX_CONE_ROWS
from pwageom.rigorous import Interval
from pwageom.rigorous.functions import CODES
from pwageom.rigorous.taylor.tape import Recorder, Value, product, smooth


class Facets(NamedTuple):
    """The facets whose cones hold the state and a map's next state, as far as that matters."""

    now: int | None = None
    later: int | None = None


def facets_for(condition: Condition) -> Iterable[Facets]:
    """The cases to prove a condition in. Its polytopes must all be one."""
    polytopes = [each for each in condition.functions if isinstance(each, Gauge)]
    if not polytopes:
        return [Facets()]
    count, terms = len(polytopes[0].normals), condition.expression.terms
    has_step = any(term.is_step and isinstance(term.function, Gauge) for term in terms)
    if count ** (2 + has_step) > MAX_CONE_ROWS:
        raise LimitError(
            f"'{condition.name}' does not follow from the rates of its polytope, which has too "
            "many facets to prove it cone by cone"
        )
    return itertools.starmap(
        Facets, itertools.product(range(count), range(count) if has_step else [None])
    )


class GaugeTerms(NamedTuple):
    """States a gauge at points whose offsets from its centre are axes @ point."""

    gauge: AnyGauge
    axes: Interval
    recorder: Recorder

    def cone(self, facet: int, point: Sequence[Value]) -> list[Value]:
        """Values that are at least zero where a point is in the cone over a polytope's facet."""
        assert isinstance(self.gauge, Gauge)
        normals = self.gauge.normals
        return self._images(Interval.of(normals[facet]) - np.delete(normals, facet, axis=0), point)

    def value(self, facet: int | None, point: Sequence[Value]) -> Value:
        """The gauge at a point. For a polytope, that is in the cone over this facet."""
        if isinstance(self.gauge, Gauge):
            assert facet is not None
            return self._images(Interval.of(self.gauge.normals[facet, None]), point)[0]
        square = self._inner_product(point, point)
        return self.recorder.unit(smooth(CODES["sqrt"], 0.0, square))

    def rate(self, facet: int | None, point: Sequence[Value], motion: Sequence[Value]) -> Value:
        """Its rate there. An ellipsoid's has no bound at the centre, so it proves nothing there."""
        if isinstance(self.gauge, Gauge):
            return self.value(facet, motion)
        inverse = self.recorder.unit(smooth(CODES["reciprocal"], 0.0, self.value(facet, point)))
        return self.recorder.sum([product(self._inner_product(point, motion), inverse)])

    def _inner_product(self, first: Sequence[Value], second: Sequence[Value]) -> Value:
        """That of the ellipsoid, which makes it the unit ball."""
        assert not isinstance(self.gauge, Gauge)
        left, right = (
            self._images(Interval.of(self.gauge.frame), each) for each in (first, second)
        )
        return self.recorder.sum(map(product, left, right))

    def _images(self, matrix: Interval, point: Sequence[Value]) -> list[Value]:
        count = matrix.shape[0]
        rows = Interval.concatenate([matrix @ self.axes, Interval.of(np.zeros((count, 1)))], axis=1)
        return [self.recorder.affine(rows[k], point) for k in range(count)]
