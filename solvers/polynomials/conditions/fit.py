"""The fit of the unknown polynomial to sampled conditions, and the hunt for further points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from certificates import Condition, PolynomialFunction, Verdict
from pwageom import Field
from pwageom.arrays import Floats, Mask
from pwageom.deadlines import require_time
from pwageom.dynamics.simulation import lengths
from solvers.polynomials.conditions.centring import Block, Centring, gradients_of
from solvers.polynomials.conditions.margins import Demand
from solvers.polynomials.conditions.places import Points
from solvers.polynomials.conditions.solutions import passed_through
from solvers.polynomials.conditions.unknown import Unknown

_FIRST_POINTS, _POINTS_PER_TERM = 300, 2
"""For each degree a condition gets so many random points, and so many more for each term."""

_HUNTERS, _CONTENDERS, _VETERANS = 400, 4, 50
"""A hunt starts from so many new points, each the worst of so many; and from the fit's worst."""

_MOVES_PER_STATE = 8
"""A hunter tries so many random moves for each state, and keeps those that lower its margin."""

_ADDED_POINTS = 100
"""A hunt that finds faults in a condition adds so many points to it, and one more for every two
terms. A rare fault is added many times, which gives it weight against the easy points."""

_CLOSE, _CLEAR = 1.0, 0.2
"""A margin is measured against the change that the fit's points leave free, so each of those has
one or more. A hunter below the first number is added, and one below the second is a fault."""

_OUTSIDE = 1e100
"""A hunter outside the region counts as having this margin for each unit by which it misses it. So
it first finds its way in."""

_FIRM = 100.0
"""A shortfall costs this many times as much where the region is fixed. Else the cheapest fit would
be an empty set, on which every other condition holds."""

_KNOWN_ROW, _KNOWN_NORM = 1e3, 1e-6
"""The weight of what is known must be positive, and is otherwise free. So it gets a point with this
large row, and counts this little towards the length of the weights."""

_MOVE_WORK, _TERM_WORK, _PAIR_WORK = 2.5e3, 300.0, 0.6
"""The operations that a hunter's move takes; and that a fit takes for each of its points and each
term, and for each of its points and each pair of terms. A move takes a tenth of the last two."""


class Fit:
    """A polynomial that is improved in place, and the points at which it is held."""

    def __init__(self, unknown: Unknown, conditions: Sequence[Condition], field: Field) -> None:
        self.unknown, self._random = unknown, np.random.default_rng(0)
        demands = (Demand(each, field, unknown) for each in conditions)
        self._demands = [each for each in demands if len(each.places)]
        self._points = [each.places.drawn(_FIRST_POINTS, self._random) for each in self._demands]
        pairs = zip(self._demands, self._points, strict=True)
        self._unit = max((each.unit(unknown, points) for each, points in pairs), default=0.0) or 1.0
        self._passed = {
            each: passed_through(each, self._demands, field, self._random)
            for each in self._demands
            if each.kept_sign
        }
        self._weights, self._freedom = np.zeros(self._terms + 1), np.zeros((0, 0))

    @property
    def has_own_level(self) -> bool:
        """Whether a region depends on the polynomial's sign. If none does, the fit is convex."""
        return any(each.has_own_level for each in self._demands)

    @property
    def _terms(self) -> int:
        return len(self.unknown.basis.degrees)

    @property
    def _first_count(self) -> int:
        return _FIRST_POINTS + _POINTS_PER_TERM * self._terms

    @property
    def _is_free(self) -> Mask:
        """Which weights the fit may change: those of the free monomials, and the last one."""
        return np.append(self.unknown.is_free, True)

    def _passed_points(self, demand: Demand) -> Points:
        """As many states of the solutions that a condition keeps as this degree needs."""
        return self._passed[demand].chosen(slice(self._first_count))

    @property
    def function(self) -> PolynomialFunction:
        """The polynomial, once `improve` has met every point."""
        return self.unknown.function(self._weights[:-1] * self._unit / self._weights[-1])

    @property
    def fitting_work(self) -> float:
        """About the operations that `improve` takes."""
        points = 1 + sum(len(each.places) for each in self._points)
        return points * self._point_work

    @property
    def _point_work(self) -> float:
        return self._terms * (_TERM_WORK + _PAIR_WORK * self._terms)

    @property
    def hunting_work(self) -> float:
        """About the operations that `hunt` takes."""
        moves = _HUNTERS * _MOVES_PER_STATE * self.unknown.basis.dimension
        return (_MOVE_WORK + self._point_work / 10) * moves * max(len(self._demands), 1)

    def restart(self, degree: int) -> None:
        """Begin again from zero, with terms up to a degree and with some more points."""
        self.unknown = replace(self.unknown, degree=degree)
        self._weights = np.zeros(self._terms + 1)
        for number, demand in enumerate(self._demands):
            drawn = demand.places.drawn(self._first_count, self._random)
            points = self._points[number].joined(drawn)
            if demand.kept_sign:
                points = points.joined(self._passed_points(demand))
            self._points[number] = points

    def tighten(self) -> None:
        """Make the polynomial's set hold little more than the solutions that it must."""
        blocks = []
        for demand, points in zip(self._demands, self._points, strict=True):
            if not demand.has_own_level:
                blocks.append(self._block(demand, points))
            elif sign := demand.kept_sign:
                blocks.append(Block([-sign * self._values(points)]))
                blocks.append(Block([sign * self._values(self._passed_points(demand))], _FIRM))
        self._centre(blocks, leeway=0.0)

    def improve(self, leeway: float) -> bool:
        """Fit the polynomial to the points. Returns whether it then meets every one."""
        return self._centre([*map(self._block, self._demands, self._points)], leeway)

    def _centre(self, blocks: list[Block], leeway: float) -> bool:
        is_free = self._is_free
        blocks = [*blocks, Block([_KNOWN_ROW * self._known], _FIRM)]
        blocks = [Block([rows[is_free] for rows in terms], price) for terms, price in blocks]
        norm = np.append(self.unknown.basis.norm_weights, _KNOWN_NORM)
        centring = Centring(blocks, leeway, norm[is_free])
        self._weights[is_free] = weights = centring.best_weights(self._weights[is_free])
        self._freedom = centring.freedom(weights)
        return centring.least_margin(weights) > 0

    @property
    def _known(self) -> Floats:
        """The row of the last weight."""
        return np.eye(self._terms + 1, 1, k=-self._terms)

    def _monomials(self, z: Floats) -> Floats:
        return np.pad(self.unknown.basis.values(z), [(0, 1), (0, 0)])

    def _values(self, points: Points) -> Floats:
        """The rows of the polynomial's values at some points."""
        z = self.unknown.coordinates(points.states)
        return self._monomials(z) / self.unknown.value_sizes(lengths(z))

    def _block(self, demand: Demand, points: Points) -> Block:
        sampled = demand.sampled(self.unknown, points, self._unit)
        terms = [rows[:, sampled.counts] for rows in sampled.terms(self._monomials, self._known)]
        return Block(terms, 1.0 if demand.has_own_level else _FIRM)

    def hunt(self, leeway: float, suspects: Floats) -> bool:
        """Add the worst points that a random search finds, with some hunters at the `suspects`.

        Returns whether it has found one at which a condition fails, or all but fails.
        """
        has_found = False
        for number, demand in enumerate(self._demands):
            hunters, margins = self._hunted(demand, self._hunters(number, leeway, suspects), leeway)
            if len(close := np.flatnonzero(margins < _CLOSE)):
                chosen = self._random.choice(close, _ADDED_POINTS + self._terms // 2)
                added = hunters.chosen(np.append(chosen, margins.argmin()))
                self._points[number] = self._points[number].joined(added)
            has_found |= bool(margins.min() < _CLEAR)
        return has_found

    def worst_failure(self, leeway: float) -> Verdict:
        """The condition that the fit misses most, and the point at which it does."""
        pairs = list(zip(self._demands, self._points, strict=True))
        margins = [self._margins(demand, points, leeway) for demand, points in pairs]
        number = int(np.argmin([each.min() for each in margins]))
        demand, points = pairs[number]
        return Verdict(demand.condition.name, witness=points.states[margins[number].argmin()])

    def _hunters(self, number: int, leeway: float, suspects: Floats) -> Points:
        demand, points, random = self._demands[number], self._points[number], self._random
        fresh = demand.places.drawn(_CONTENDERS * _HUNTERS, random)
        worst = self._margins(demand, fresh, leeway).reshape(_CONTENDERS, -1).argmin(axis=0)
        fresh = fresh.chosen(worst * _HUNTERS + np.arange(_HUNTERS))
        count = len(demand.places)
        starts = random.permutation(suspects)[: _HUNTERS // count + 1]
        places = np.tile(np.arange(count), len(starts))
        points = points.joined(demand.places.at(starts.repeat(count, axis=0), random, places))
        return fresh.joined(
            points.chosen(np.argsort(self._margins(demand, points, leeway))[:_VETERANS])
        )

    def _hunted(self, demand: Demand, hunters: Points, leeway: float) -> tuple[Points, Floats]:
        """The hunters after their moves, and their margins."""
        margins = self._margins(demand, hunters, leeway)
        for _ in range(_MOVES_PER_STATE * self.unknown.basis.dimension):
            require_time()
            tried = demand.places.moved(hunters, self._random)
            new = self._margins(demand, tried, leeway)
            hunters = hunters.joined(tried).chosen(np.arange(len(new)) + len(new) * (new < margins))
            margins = np.minimum(margins, new)
        return hunters, margins

    def _margins(self, demand: Demand, points: Points, leeway: float) -> Floats:
        """Each point's margin, over the change in it that the fit's points leave free."""
        sampled = demand.sampled(self.unknown, points, self._unit)
        rows = gradients_of(sampled.terms(self._monomials, self._known), self._weights, leeway)
        changes = lengths((self._freedom @ rows[self._is_free]).T)
        margins = self._weights @ rows / (changes + np.finfo(float).tiny)
        return np.where(sampled.counts, margins, _OUTSIDE * sampled.misses)
