"""The terms of a condition, stated on a tape in the coordinates z of its polynomials."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from itertools import chain

import numpy as np

from certificates.checker.gauges import AnyGauge, disturbance_of
from certificates.checker.polynomials.forms import ONE, Form, Summand
from certificates.checker.polynomials.gauge_terms import Facets, GaugeTerms
from certificates.checker.polynomials.modes import Mode
from pwageom import Field
from pwageom.arrays import Floats
from pwageom.rigorous import Interval
from pwageom.rigorous.taylor.tape import (
    Recorder,
    Term,
    Value,
    constant,
    derivative,
    multiple,
    product,
)


class Terms:
    """States values for one mode of the model at the points x = origin + axes @ z.

    `polynomials` has the coefficients of each p, and `gauges` each gauge, by its fingerprint. The
    gauges have one set.
    """

    def __init__(
        self,
        field: Field,
        mode: Mode,
        frame: Floats,
        placement: Interval,
        recorder: Recorder,
        polynomials: Mapping[bytes, Interval],
        gauges: Mapping[bytes, AnyGauge],
        facets: Facets,
    ) -> None:
        self.recorder, self._field, self._mode, self._frame = recorder, field, mode, frame
        self._gauges = {
            key: GaugeTerms(g, placement[:, :-1], recorder) for key, g in gauges.items()
        }
        self._facets = facets
        self._numbers = {key: recorder.polynomial(each) for key, each in polynomials.items()}
        self._z = recorder.variables[: len(frame)]
        self.states = [recorder.affine(placement[k], self._z) for k in range(len(frame))]

    @cached_property
    def outputs(self) -> list[Value]:
        """dx/dt or the next state, with any disturbance."""
        return self._outputs_at(self.states)

    def outputs_on(self, wall: Floats) -> list[Value]:
        """Values that equal the `outputs` on a wall (E, e), and do not change across it.

        They are the outputs at x - v (E @ x + e), which on the wall is x whatever v is. This v
        gives the shortest move in z, since a longer one would leave a slanted set.
        """
        (height,) = self.heights(wall[None], self.states)
        across = np.linalg.solve(self._frame, np.linalg.solve(self._frame.T, wall[:-1]))
        moves = zip(self.states, (across / (across @ wall[:-1])).tolist(), strict=True)
        return self._outputs_at(
            [self.recorder.sum([multiple(x), multiple(height, -v)]) if v else x for x, v in moves]
        )

    def _outputs_at(self, states: list[Value]) -> list[Value]:
        recorder, outputs = self.recorder, self._mode.outputs(states, self.recorder)
        box = disturbance_of(self._field)
        for k in np.flatnonzero(box.magnitude):
            push = recorder.unit(constant(box.mid[k], box.radius[k]))
            outputs[k] = recorder.sum([multiple(outputs[k]), multiple(push)])
        return outputs

    @cached_property
    def _motion(self) -> list[Value]:
        """dz/dt, or the change of z in one step."""
        rows, values = self._frame, self.outputs
        if self._field.time.is_discrete:
            rows, values = np.hstack([rows, -rows]), values + self.states
        return [self.recorder.affine(Interval.of([*row, 0.0]), values) for row in rows]

    def heights(self, rows: Floats, values: list[Value]) -> list[Value]:
        """E @ values + e, for each of the rows (E, e)."""
        return [self.recorder.affine(Interval.of(row), values) for row in rows]

    def multiple_of(self, form: Form, sign: int) -> Value:
        """A positive multiple of sign * form, whose largest factor is of size one."""
        largest = max(map(abs, form.values()), default=Fraction(1))
        factors = Interval.around(
            np.array([sign * each / largest for each in form.values()], object)
        )
        summands = [self._summand(each) for each in form]
        return self.recorder.sum(map(multiple, summands, factors.mid, factors.radius))

    def _summand(self, summand: Summand) -> Value:
        if summand == ONE:
            return self.recorder.sum([constant(1.0)])
        if summand.fingerprint in self._gauges:
            return self._gauge(self._gauges[summand.fingerprint], summand.is_rate)
        polynomial = self._numbers[summand.fingerprint]
        if not summand.is_rate:
            return self.recorder.sum([derivative(polynomial, 0)])
        degree = self.recorder.degree_of(polynomial)
        depth = degree if self._field.time.is_discrete else min(degree, 1)
        return self.recorder.sum(self._increments(polynomial, 0, depth, self._motion))

    def _gauge(self, gauge: GaugeTerms, is_rate: bool) -> Value:
        """A gauge's value; or else its rate, or its change in one step."""
        (now, later), z = self._facets, self._z
        if not is_rate:
            return gauge.value(now, z)
        if not self._field.time.is_discrete:
            return gauge.rate(now, z, self._motion)
        values = gauge.value(later, self._next), gauge.value(now, z)
        return self.recorder.sum(map(multiple, values, (1.0, -1.0)))

    @cached_property
    def _next(self) -> list[Value]:
        """z after one step of a map."""
        pairs = zip(self._z, self._motion, strict=True)
        return [self.recorder.sum(map(multiple, pair)) for pair in pairs]

    def cones(self) -> list[Value]:
        """Values that are at least zero where the states are in the cones of their facets."""
        now, later = self._facets
        if now is None:
            return []
        polytope = next(iter(self._gauges.values()))
        before = polytope.cone(now, self._z)
        return before if later is None else before + polytope.cone(later, self._next)

    def _increments(
        self, polynomial: int, a: int, depth: int, motion: list[Value]
    ) -> Iterator[Term]:
        """Horner's rule for Taylor's formula p(z + m) - p(z) = sum_a D_a(z) m^a, past monomial a.

        A flow's rate is the part with |a| = 1. A map's change has all of it, and in this form its
        errors are as small as its step.
        """
        basis = self.recorder.basis
        children = np.flatnonzero((basis.parents == a) & (basis.variables < len(motion)))
        children = children[children > 0]
        for child in children.tolist() if depth else ():
            own = derivative(polynomial, child)
            later = self._increments(polynomial, child, depth - 1, motion)
            yield product(motion[basis.variables[child]], self.recorder.sum(chain([own], later)))
