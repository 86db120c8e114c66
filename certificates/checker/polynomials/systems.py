"""From a condition to the systems of inequalities whose solutions would break it."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from certificates.checker.equilibrium import MAX_SHIFT, prove_equilibrium
from certificates.checker.polynomials.forms import Form, Scaled, form_of
from certificates.checker.polynomials.gauge_terms import Facets, facets_for
from certificates.checker.polynomials.modes import Mode, modes_of
from certificates.checker.polynomials.terms import Terms
from certificates.checker.slopes import slope_model
from certificates.conditions import Condition, value
from certificates.functions.gauge import Gauge
from certificates.functions.polynomial import PolynomialFunction
from certificates.regions import Part
from certificates.verdict import Unproved
from pwageom import Cell, Field, LimitError
from pwageom.arrays import Floats
from pwageom.models.evaluation.compiled import tightened_model
from pwageom.rigorous import Interval
from pwageom.rigorous.matrices import inverse
from pwageom.rigorous.taylor.branch_and_bound import System
from pwageom.rigorous.taylor.circuits import leading_signals
from pwageom.rigorous.taylor.monomials import monomial_count
from pwageom.rigorous.taylor.tape import Recorder, Value

_CORNER_MARGIN = 1 / 64
"""A cell's box is widened by this share of the domain, which is far more than its rounding."""

_HOLE_SHARES = 2.0**-14, 2.0**-17, 2.0**-20, 2.0**-23, 2.0**-26
"""The cubes around the equilibrium that are tried in turn, as shares of the domain. In a smaller
one the slopes vary less. But outside too small a one, rounding would swamp the proof."""

_HOLE_BOXES = 50_000
"""A try may take this many boxes. A smooth model needs one for each face, and kinks need more."""

_LONG_BOX, _SET_RADII, _SLAB_BOXES = 8.0, (3.0, 1.0625), 5000
"""A search's set has about the radius one in z. Where the domain reaches further than the first
number, so many boxes may be spent to show that the set stays within each of the radii in turn."""

_MOST_MONOMIALS = 1001
"""Signals become variables while the polynomials have no more monomials than a quartic in ten. The
other signals are error symbols, which cost a box next to nothing."""


class Coordinates:
    """z = frame @ (x - origin), in the frame of the first of some functions with one centre.

    With an equilibrium the origin is that exact point, which is within rounding of their centre.
    """

    def __init__(self, field: Field, functions: Sequence[Scaled], has_equilibrium: bool) -> None:
        self.field, first = field, functions[0]
        named = {each.fingerprint: each for each in functions}
        self._polynomials = {
            key: f for key, f in named.items() if isinstance(f, PolynomialFunction)
        }
        self._gauges = {key: f for key, f in named.items() if not isinstance(f, PolynomialFunction)}
        self.frame = np.diag(1 / first.reach) if isinstance(first, Gauge) else first.frame
        self.center = first.center
        self.equilibrium = prove_equilibrium(field, self.center) if has_equilibrium else None
        self.origin = self.equilibrium.box if self.equilibrium else Interval.of(self.center)
        self.axes = inverse(Interval.of(self.frame[None]), MAX_SHIFT)[0]
        self._degree = max((each.degree for each in self._polynomials.values()), default=0)
        if not np.isfinite(self.axes.radius).all():
            raise Unproved("form", "the polynomial's frame is too nearly singular for floats")

    def systems(self, condition: Condition) -> Iterable[System]:
        """Systems that have no solution only if the condition holds.

        A loop's signals are error symbols, or further variables if a sample shows that to be the
        shorter proof. Either may take a thousand times as long as the other.
        """
        count = _signal_variables(self.field, self._degree) if condition.needs_model else 0
        if not count:
            return self._systems(condition, 0)
        forms = [list(self._systems(condition, each)) for each in (count, 0)]
        return min(forms, key=_likely_work)

    def _systems(self, condition: Condition, signals: int) -> Iterator[System]:
        """With so many signals as variables."""
        field, goal = self.field, form_of(condition.expression)
        hole = self._hole(goal) if condition.except_equilibrium else None
        modes = modes_of(tightened_model(field.varying))
        if not condition.needs_model:
            modes = [modes[0]._replace(rows=modes[0].rows[:0])]
        for mode, facets in itertools.product(modes, facets_for(condition)):
            terms = self._terms(mode, facets, signals)
            broken = terms.multiple_of(goal, -1)
            acts = terms.heights(mode.rows, terms.states) + terms.cones()
            inside = terms.heights(field.domain.constraints, terms.states)
            for part in condition.region.parts(field.domain):
                kept = [
                    terms.multiple_of(form_of(value(level.function)), side)
                    for level in part.levels
                    for side in level.sides
                ]
                box = self._narrowed(self._box_of(part), terms.recorder, kept)
                kept += terms.heights(part.rows(field.dimension), terms.states)
                # The exact equilibrium counts even if it lies just past a wall.
                kept += acts if part.equilibria else acts + inside
                walls = list(field.domain.constraints) if part.exits else []
                for leaving in [_leaving(field, terms, wall) for wall in walls] or [[]]:
                    tape = terms.recorder.tape([broken, *leaving, *kept])
                    yield System.on(tape, box[None], hole)

    def _narrowed(self, box: Interval, recorder: Recorder, levels: list[Value]) -> Interval:
        """A box of z, with the signals; or a smaller one, outside which some level is broken.

        A box that is long beside a set is not halved as its proof would need.
        """
        is_z = np.arange(len(recorder.variables)) < len(box.mid)
        is_long = bool(levels) and box.magnitude.max() > _LONG_BOX
        box = Interval.concatenate([box, Interval(np.zeros(sum(~is_z)), np.ones(sum(~is_z)))])
        for radius in _SET_RADII if is_long else ():
            corners = np.array([box.lower, box.upper])
            inner = np.where(is_z, corners.clip(-radius, radius), corners)
            ends, axes = np.nonzero(inner != corners)
            slabs = np.tile(corners, (len(ends), 1, 1))
            slabs[range(len(ends)), 1 - ends, axes] = inner[ends, axes]
            outside, tape = Interval.between(slabs[:, 0], slabs[:, 1]), recorder.tape(levels)
            with suppress(LimitError):
                if not len(ends) or System.on(tape, outside).suspect(_SLAB_BOXES) is None:
                    box = Interval.between(*inner)
        return box

    def _box_of(self, part: Part) -> Interval:
        if part.equilibria:
            return Interval.of(np.zeros(self.field.dimension))
        return self._box_around(part.cells[0] if part.cells else self.field.domain)

    def _box_around(self, cell: Cell) -> Interval:
        box = Interval.between(*cell.bounds).widened(_CORNER_MARGIN * self.field.extent)
        return (box - self.origin) @ self.frame.T

    def _terms(self, mode: Mode, facets: Facets, signals: int) -> Terms:
        recorder, functions = self._recorder(signals)
        exact = {key: Interval.of(each) for key, each in functions.items()}
        placement = Interval.concatenate([self.axes, self.origin[:, None]], axis=1)
        return Terms(self.field, mode, self.frame, placement, recorder, exact, self._gauges, facets)

    def _recorder(self, signals: int = 0) -> tuple[Recorder, dict[bytes, Floats]]:
        """A new recorder, and the coefficients of the polynomials in its basis."""
        functions = self._polynomials
        recorder = Recorder(self.field.dimension + signals, self._degree)
        return recorder, {
            key: each.coefficients_in(recorder.basis) for key, each in functions.items()
        }

    def _hole(self, goal: Form) -> float | None:
        """The half-width of a cube around the equilibrium on which a form is proved positive.

        At the equilibrium itself the form is zero. None if there is no such cube, as for a form
        with a constant or a gauge.
        """
        if not all(each.fingerprint in self._polynomials for each in goal):
            return None
        used = (self._polynomials[each.fingerprint] for each in goal)
        has_slope = any(f.coefficients[f.exponents.sum(axis=1) == 1].any() for f in used)
        if has_slope or self.field.disturbance is not None:
            return None
        extent = float(self._box_around(self.field.domain).magnitude.max())
        for radius in (share * extent for share in _HOLE_SHARES):
            systems = self._scaled_systems(goal, radius)
            with suppress(LimitError):
                if all(system.suspect(_HOLE_BOXES) is None for system in systems):
                    return radius
        return None

    def _scaled_systems(self, goal: Form, radius: float) -> list[System]:
        """Each mode's form(t y) / t^2 <= 0, for y on the unit cube's surface and 0 < t <= radius.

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
        placement = Interval.concatenate([self.axes, Interval.of(np.zeros((size, 1)))], axis=1)
        normals = np.vstack([np.eye(size), -np.eye(size)])
        faces, systems = Interval(normals, 1 - np.abs(normals)), []
        for mode in modes_of(slope_model(self.field, self.equilibrium, reach)):
            terms = Terms(self.field, mode, self.frame, placement, recorder, scaled, {}, Facets())
            values = [terms.multiple_of(goal, -1), *terms.heights(mode.rows, terms.states)]
            systems.append(System.on(recorder.tape(values), faces))
        return systems


def _likely_work(systems: list[System]) -> float:
    return sum(each.likely_boxes() * len(each.tape.basis.degrees) for each in systems)


def _signal_variables(field: Field, degree: int) -> int:
    """How many of a loop's parameters and signals are further variables of the boxes."""
    count = len(leading_signals(tightened_model(field.varying).program)) if field.loop else 0
    while count and monomial_count(field.dimension + count, max(degree, 4)) > _MOST_MONOMIALS:
        count -= 1
    return count


def _leaving(field: Field, terms: Terms, wall: Floats) -> list[Value]:
    """Values that are at least zero wherever a solution may leave through a wall (E, e).

    A flow leaves at a point of the wall where it does not point inward. A map leaves from any point
    whose image is not inside the wall.
    """
    if field.time.is_discrete:
        return terms.heights(-wall[None], terms.outputs)
    outflow = terms.heights(-np.append(wall[:-1], 0)[None], terms.outputs_on(wall))
    return terms.heights(-wall[None], terms.states) + outflow
