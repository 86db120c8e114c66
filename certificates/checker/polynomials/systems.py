"""From a condition to the systems of inequalities whose solutions would break it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from certificates.checker.equilibrium import MAX_SHIFT, prove_equilibrium
from certificates.checker.polynomials.forms import ONE, Form, form_of
from certificates.checker.polynomials.terms import Terms
from certificates.checker.slopes import slope_model
from certificates.conditions import (
    AtEquilibrium,
    Condition,
    Exits,
    Superlevel,
    Within,
    ZeroLevel,
    value,
)
from certificates.functions.polynomial import PolynomialFunction
from certificates.verdict import Unproved
from pwageom import Cell, Field, LimitError
from pwageom.arrays import Floats
from pwageom.models.evaluation.compiled import tightened_model
from pwageom.rigorous import Interval
from pwageom.rigorous.matrices import inverse
from pwageom.rigorous.taylor.branch_and_bound import System
from pwageom.rigorous.taylor.tape import Recorder, Value

_CORNER_MARGIN = 1 / 64
"""A cell's box is widened by this share of the domain, which is far more than its rounding."""

_HOLE_SHARES = 2.0**-14, 2.0**-17, 2.0**-20, 2.0**-23, 2.0**-26
"""The cubes around the equilibrium that are tried in turn, as shares of the domain. In a smaller
one the slopes vary less. But outside too small a one, rounding would swamp the proof."""

_HOLE_BOXES = 50_000
"""A try may take this many boxes. A smooth model needs one for each face, and kinks need more."""


class Coordinates:
    """z = frame @ (x - origin), which the polynomials of some conditions share.

    With an equilibrium the origin is that exact point, which is within rounding of their centre.
    """

    def __init__(
        self, field: Field, functions: Sequence[PolynomialFunction], has_equilibrium: bool
    ) -> None:
        self.field, self._functions = field, {each.fingerprint: each for each in functions}
        self.frame, self.center = functions[0].frame, functions[0].center
        self.equilibrium = prove_equilibrium(field, self.center) if has_equilibrium else None
        self.origin = self.equilibrium.box if self.equilibrium else Interval.of(self.center)
        self.axes = inverse(Interval.of(self.frame[None]), MAX_SHIFT)[0]
        if not np.isfinite(self.axes.radius).all():
            raise Unproved("form", "the polynomial's frame is too nearly singular for floats")

    def systems(self, condition: Condition) -> Iterator[System]:
        """Systems that have no solution only if the condition holds."""
        field, region, goal = self.field, condition.region, form_of(condition.expression)
        terms = self._terms()
        broken = terms.multiple_of(goal, -1)
        inside = terms.heights(field.domain.constraints, terms.states)
        box = self._box_around(region.cell if isinstance(region, Within) else field.domain)
        cases: list[list[Value]] = [[]]
        match region:
            case Superlevel(function):
                cases = [[terms.multiple_of(form_of(value(function)), 1)]]
            case ZeroLevel(function):
                cases = [[terms.multiple_of(form_of(value(function)), sign) for sign in (1, -1)]]
            case Within(cell):
                cases = [terms.heights(cell.constraints, terms.states)]
            case Exits():
                cases = [_leaving(field, terms, wall) for wall in field.domain.constraints]
            case AtEquilibrium():
                box, inside = Interval.of(np.zeros(field.dimension)), []
        hole = self._hole(goal) if condition.except_equilibrium else None
        for case in cases:
            yield System.on(terms.recorder.tape([broken, *case, *inside]), box[None], hole)

    def _box_around(self, cell: Cell) -> Interval:
        box = Interval.between(*cell.bounds).widened(_CORNER_MARGIN * self.field.extent)
        return (box - self.origin) @ self.frame.T

    def _terms(self) -> Terms:
        recorder, functions = self._recorder()
        exact = {key: Interval.of(each) for key, each in functions.items()}
        placement = Interval.concatenate([self.axes, self.origin[:, None]], axis=1)
        program = tightened_model(self.field).program
        return Terms(self.field, program, self.frame, placement, recorder, exact)

    def _recorder(self) -> tuple[Recorder, dict[bytes, Floats]]:
        """A new recorder, and the coefficients of the polynomials in its basis."""
        functions = self._functions
        recorder = Recorder(self.field.dimension, max(each.degree for each in functions.values()))
        return recorder, {
            key: each.coefficients_in(recorder.basis) for key, each in functions.items()
        }

    def _hole(self, goal: Form) -> float | None:
        """The half-width of a cube around the equilibrium on which a form is proved positive.

        At the equilibrium itself the form is zero. None if there is no such cube.
        """
        used = (self._functions[each.polynomial] for each in goal if each != ONE)
        has_slope = any(f.coefficients[f.exponents.sum(axis=1) == 1].any() for f in used)
        if ONE in goal or has_slope or self.field.disturbance is not None:
            return None
        extent = float(self._box_around(self.field.domain).magnitude.max())
        for radius in (share * extent for share in _HOLE_SHARES):
            system = self._scaled_system(goal, radius)
            with suppress(LimitError):
                if system.suspect(_HOLE_BOXES) is None:
                    return radius
        return None

    def _scaled_system(self, goal: Form, radius: float) -> System:
        """The system form(t y) / t^2 <= 0, for y on the unit cube's surface and 0 < t <= radius.

        There p(t y) / t^2 is a polynomial in y, whose terms of degree k have the factor t^(k - 2).
        And the slope model encloses (f(x* + t y) - f(x*)) / t.
        """
        assert self.equilibrium is not None
        size, (recorder, functions) = self.field.dimension, self._recorder()
        degrees = recorder.basis.degrees
        factors = Interval.of(np.ones(len(degrees)))
        for degree in range(3, degrees.max() + 1):
            t = Interval.between(np.zeros(()), np.array(radius))
            factors = Interval.where(degrees >= degree, factors * t, factors)
        scaled = {key: factors * each for key, each in functions.items()}
        reach = (Interval.of(self.axes.magnitude).sum(1) * radius).upper
        program = slope_model(self.field, self.equilibrium, reach).program
        placement = Interval.concatenate([self.axes, Interval.of(np.zeros((size, 1)))], axis=1)
        terms = Terms(self.field, program, self.frame, placement, recorder, scaled)
        normals = np.vstack([np.eye(size), -np.eye(size)])
        faces = Interval(normals, 1 - np.abs(normals))
        return System.on(recorder.tape([terms.multiple_of(goal, -1)]), faces)


def _leaving(field: Field, terms: Terms, wall: Floats) -> list[Value]:
    """Values that are at least zero wherever a solution may leave through a wall (E, e).

    A flow leaves at a point of the wall where it does not point inward. A map leaves from any point
    whose image is not inside the wall.
    """
    if field.time.is_discrete:
        return terms.heights(-wall[None], terms.outputs)
    outflow = terms.heights(-np.append(wall[:-1], 0)[None], terms.outputs_on(wall))
    return terms.heights(-wall[None], terms.states) + outflow
