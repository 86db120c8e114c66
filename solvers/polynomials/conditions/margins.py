"""By how much the unknown polynomial h meets a condition at single points.

Where a region is h >= 0, the expression plus a multiple of -h must be positive, for a multiplier
that is not negative. That is the S-procedure, here with a multiplier for each point. The greatest
multiplier is the `leeway`. With none the fit is convex, and with an infinite one nothing is lost.

The weights are h's coefficients, and a last one for all that is known in a condition. They can be
scaled freely, so a margin of one is as good as any.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from certificates import Condition, PolynomialFunction, value
from certificates.conditions import Expression
from pwageom import Field
from pwageom.arrays import Floats, Mask, homogeneous
from pwageom.dynamics.simulation import lengths
from solvers.polynomials.conditions.places import Places, Points
from solvers.polynomials.conditions.unknown import Unknown

_SHORT_STEP = 1e-6
"""A flow's rate is measured over a move of this share of the distance from the centre."""

_LEAST_RADIUS = 1e-3
"""Points keep this far from an equilibrium that their condition spares. The polynomial and the
model are about quadratic and linear there, so nothing new would be found closer in."""

_ROOM = 0.01
"""A point counts if it misses the exits or a known level by this share. That gives a proof room."""

_ON_ROW = 1e-4
"""A point counts if it misses a slanted row by this share of the domain, as projections may."""

_TINY = 1e-300


class Linear(NamedTuple):
    """At each of some points: now * h(z) + later * h(z after a step) + known."""

    now: Floats
    later: Floats
    known: Floats


class Sampled(NamedTuple):
    """A condition at some points. Each part is divided by its size for unit coefficients."""

    now: Floats
    later: Floats
    """The points z, and where they are after a step."""
    expression: Linear
    levels: list[Linear]
    """Each is at least zero in the region. It is zero at the points of other places."""
    misses: Floats
    """It is positive where a point is outside the region, whatever h is."""

    @property
    def counts(self) -> Mask:
        """Which points may be in the region."""
        return self.misses <= 0

    def terms(self, of: Callable[[Floats], Floats], unit: Floats | float) -> list[Floats]:
        """The expression and each level, from what h is at points z and what a known unit is."""
        now = of(self.now)
        later = of(self.later) if self.expression.later.any() else 0.0
        return [
            a * now + b * later + known * unit for a, b, known in (self.expression, *self.levels)
        ]


class Demand:
    """A condition of a draft, as it depends on the unknown.

    Attributes
    ----------
    has_own_level
        Whether its region depends on the sign of h.
    fixed_sign
        The sign that it gives h on a region that does not; or else zero.
    kept_sign
        The sign of h that it keeps solutions at, on a region that does; or else zero.
    """

    def __init__(self, condition: Condition, field: Field, unknown: Unknown) -> None:
        self.condition, self._field = condition, field
        self.places = Places(condition, field, unknown.placeholder.center)
        self.has_own_level = any(map(unknown.is_own, condition.region.functions))
        nowhere = np.zeros((0, field.dimension))
        of_value, of_rate, _ = _split(condition.expression, unknown, nowhere, nowhere)
        self.fixed_sign = 0 if self.has_own_level or of_rate else int(np.sign(of_value))
        self.kept_sign = int(np.sign(of_rate)) if self.has_own_level else 0
        sides = [
            {(level.function, side) for level in part.levels for side in level.sides}
            for part in self.places.parts
        ]
        stated = ((function, side) for function in condition.region.functions for side in (1, -1))
        self._levels = [
            (function, side, np.array([(function, side) in each for each in sides]))
            for function, side in dict.fromkeys(stated)
            if any((function, side) in each for each in sides)
        ]

    @np.errstate(all="ignore")
    def sampled(self, unknown: Unknown, points: Points, unit: float) -> Sampled:
        """The condition at some points, with what is known measured in this unit."""
        field, states = self._field, points.states
        drifts = np.zeros(states.shape)
        if self.condition.needs_model:
            drifts = field.model.drift(states) + points.pushes
        z, moves = unknown.coordinates(states), drifts @ unknown.placeholder.frame.T
        radii, speeds = lengths(z), lengths(moves)
        steps = np.ones(len(z))
        if not field.time.is_discrete:
            steps = _SHORT_STEP * np.maximum(radii, _LEAST_RADIUS) / (speeds + _SHORT_STEP**2)
        sizes = unknown.value_sizes(radii), speeds * unknown.slope_sizes(radii)

        def linear(expression: Expression) -> Linear:
            of_value, of_rate, known = _split(expression, unknown, states, drifts)
            size = abs(of_value) * sizes[0] + abs(of_rate) * sizes[1] + np.abs(known) / unit + _TINY
            parts = of_value - of_rate / steps, of_rate / steps, known / unit
            return Linear(*(np.nan_to_num(each / size) for each in parts))

        levels = []
        misses = [self.places.distances(points) - _ON_ROW, self._inflows(points, drifts)]
        for function, side, is_stated in self._levels:
            applies = is_stated[points.places]
            if unknown.is_own(function):
                levels.append(Linear(*(each * applies for each in linear(side * value(function)))))
            else:
                room = _ROOM * abs(getattr(function, "offset", 0.0))
                misses.append(np.where(applies, -side * function(states) - room, 0.0))
        if self.condition.except_equilibrium:
            misses.append(_LEAST_RADIUS - radii)
        # A state in none of some partial pieces has no motion.
        misses.append(0 * speeds)
        later, worst = z + steps[:, None] * moves, np.nan_to_num(np.max(misses, axis=0), nan=1.0)
        return Sampled(z, np.nan_to_num(later), linear(self.condition.expression), levels, worst)

    def _inflows(self, points: Points, drifts: Floats) -> Floats:
        """It is positive where a point of the exits plainly does not leave through its wall."""
        walls, extent = self.places.walls[points.places], self._field.extent
        heights = np.einsum("pn,pn->p", walls, homogeneous(points.states + drifts))
        sizes = lengths(walls[:, :-1] * extent) * lengths(drifts / extent)
        return heights / (sizes + _TINY) - _ROOM

    def unit(self, unknown: Unknown, points: Points) -> float:
        """How large h's coefficients must be to outweigh what is known at some points."""
        sampled = self.sampled(unknown, points, unit=1.0)
        shares = np.abs(sampled.expression.known[sampled.counts])
        share = float(np.median(shares)) if len(shares) else 0.0
        return share / (1 - share) if share < 1 else 0.0


def _split(
    expression: Expression, unknown: Unknown, states: Floats, drifts: Floats
) -> tuple[float, float, Floats]:
    """An expression's factors of h and of h's rate, and the rest of it at some states."""
    of_value, of_rate, known = 0.0, 0.0, np.full(len(states), float(expression.constant))
    for term in expression.terms:
        factor, function = float(term.factor), term.function
        if unknown.is_own(function):
            assert isinstance(function, PolynomialFunction)
            if term.is_rate:
                of_rate += factor * function.scale
            else:
                of_value += factor * function.scale
                known += factor * function.offset
        elif not term.is_rate:
            known += factor * function(states)
        elif term.is_step:
            known += factor * (function(states + np.nan_to_num(drifts)) - function(states))
        else:
            known += factor * np.einsum("pn,pn->p", function.gradient(states), drifts)
    return of_value, of_rate, known
