"""The strategy that grows a polytope by pulling faces back along the flow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certificates import BarrierFunction, Gauge
from certificates.bounds.rest import RestPoint, rest_point
from certificates.verdict import Unproved
from pwageom import LimitError, PWAFunction
from pwageom.arrays import Floats
from solvers.budget import Budget
from solvers.growth import Growth, Target
from solvers.polytopes.cutting import Cutter, is_crowded, pushes
from solvers.polytopes.proof import half_widths, support, with_hints
from solvers.polytopes.walls import cell_walls, domain_walls
from solvers.simulated_basin import SimulatedBasin

MESH_DIMENSION = 3
"""With fewer states a mesh does better than a polytope, and with more it does worse."""

_COARSEST, _FINEST = 0.7, 2e-3
"""Steps, as shares of the longest Euler step that is stable at the equilibrium."""

_PROVED = 0.03
"""The share of a cut's margin that the certificate claims. The rest absorbs rounding."""

_NARROWING = 0.6
_SEED_ROUNDS = 400
_SEED_SCALE = 0.8
"""A seed for a mesh keeps this far inside its walls, so that a coarse mesh can contain it."""


@dataclass(frozen=True)
class PullBack(Growth):
    """Finds convex invariant polytopes whose gauge is also a Lyapunov function.

    The first lies in the equilibrium's own cell. Later ones cross cells, and then take ever shorter
    steps along the flow, with ever more facets. Only the cells that they meet are enumerated.

    Attributes
    ----------
    decay_rate
        A rate at which the gauge must fall, for claims that state one.
    tolerance
        Stop when a finer step gains less than this share of the volume.
    max_facets
        Stop before a polytope has more.
    """

    decay_rate: float = 0.0
    tolerance: float = 5e-3
    max_facets: int = 20_000

    def grow(
        self, target: Target, proved: BarrierFunction | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        """Ever larger polytopes."""
        if proved is None or isinstance(proved.function, Gauge):
            for gauge in self._gauges(target.basin, budget, proved and proved.function):
                if barrier := target.checked(gauge, gauge.center):
                    yield barrier

    def seed(self, target: Target, budget: Budget) -> Iterator[BarrierFunction]:
        """One quick polytope, which a coarse mesh can contain."""
        return self.grow(target, None, budget)

    def _gauges(
        self, basin: SimulatedBasin, budget: Budget, start: PWAFunction | None
    ) -> Iterator[Gauge]:
        """Barrier functions 1 - g of polytopes, each of which contains the last."""
        field, held = basin.field, start if isinstance(start, Gauge) else None
        center = basin.equilibrium if held is None else held.center
        center = field.stable_equilibrium() if center is None else center
        if center is None or (walls := domain_walls(field, center, basin.unsafe)) is None:
            return
        seed_only = field.dimension < MESH_DIMENSION
        try:
            run = _Run(self, basin, rest_point(field, center), walls, budget)
            if held is None and budget.spend() and (held := run.seed(seed_only)):
                yield held
            if held and not seed_only:
                yield from run.grown(held)
        except (Unproved, LimitError):
            return


@dataclass(frozen=True, eq=False)
class _Run:
    settings: PullBack
    basin: SimulatedBasin
    rest: RestPoint
    walls: Floats
    budget: Budget

    @property
    def _left(self) -> float:
        return self.budget.left

    def seed(self, for_mesh: bool) -> Gauge | None:
        """A polytope in the equilibrium's cell. It is small where the field is not affine there."""
        field, center = self.basin.field, self.rest.stated
        walls, rounds = np.vstack([self.walls, cell_walls(field, center)]), None
        tries = [(1.0, _COARSEST), (1.0, _COARSEST / 4), (1e-3, _COARSEST / 16)]
        if for_mesh:
            tries, rounds = [(_SEED_SCALE, _COARSEST)], _SEED_ROUNDS
        if not field.model.is_piecewise_affine:
            tries = [(scale, _COARSEST) for scale in (0.1, 1e-2, 1e-4)]
        found = (self._polytope(walls / scale, None, fineness, rounds) for scale, fineness in tries)
        return next(filter(None, found), None)

    def grown(self, held: Gauge) -> Iterator[Gauge]:
        """Polytopes with ever finer steps, in as much of the domain as a convex one can use."""
        fits = support(held.normals, held.reach, self.walls).max()
        fits = 1.0 if fits > 0.8 else fits + 1e-9
        # Across a large network a narrow first try gives an early answer.
        timid = is_crowded(self.basin.field) and fits < _NARROWING**3
        last = self._fineness_of(held)
        fineness, scale = (last, _NARROWING**2) if timid else (0.7 * last, 1.0)
        narrowed, took, failures = False, 0.0, 0
        while fineness > _FINEST and failures < 2 and self._left > 3 * took and self.budget.spend():
            began, before = self.budget.elapsed, held.superlevel_volume().value
            found = self._polytope(self.walls / scale, held, fineness, None)
            if found is None and scale > fits:
                narrowed, scale = True, max(_NARROWING * scale, fits)
                continue
            took, failures = self.budget.elapsed - began, failures + (found is None)
            gain = found.superlevel_volume().value / before - 1 if found else 0.0
            if found and gain > 0:
                yield (held := found)
                fits, scale = scale, min(scale / 0.8, 1.0) if narrowed else 1.0
            if found and (narrowed or fits == 1) and self._leaves_it_to_a_mesh(held):
                return
            if found and gain < self.settings.tolerance and fineness < _COARSEST / 4:
                return
            fineness *= 0.5 if fits == 1 and len(held.normals) < 400 else 0.7

    def _leaves_it_to_a_mesh(self, held: Gauge) -> bool:
        """Whether a polytope is so far short that finer steps would only use up a mesh's time."""
        if self.basin.field.dimension != MESH_DIMENSION:
            return False
        inside = (self._basin_samples @ held.normals.T <= 1).all(axis=1)
        return bool(inside.sum() < 0.15 * len(self._basin_samples) - 5)

    def _polytope(
        self, walls: Floats, held: Gauge | None, fineness: float, rounds: int | None
    ) -> Gauge | None:
        field, decay = self.basin.field, self.settings.decay_rate
        slowest, longest = self._time_scales
        step, margin = fineness * longest, slowest * fineness**2 / 2
        cutter = Cutter(field, self.rest, half_widths(walls, field.extent), step, margin, decay)
        rounds = rounds or int(min(100 + 30 / (slowest * step), 20_000))
        inner = held.normals if held else None
        normals = cutter.cut_down(walls, inner, rounds, self._judge_of_hope(walls, held))
        if normals is None:
            return None
        reach, rates = half_widths(normals, cutter.reach), cutter.rates(normals, _PROVED)
        no_hints = np.zeros((0, field.dimension), dtype=np.intp)
        draft = Gauge(normals, self.rest.stated, reach, rates, no_hints, offset=1.0, scale=-1.0)
        return with_hints(field, self.rest, draft)

    def _fineness_of(self, gauge: Gauge) -> float:
        """The step that a polytope was cut with, read from the margin in its rates."""
        bare = self.settings.decay_rate + pushes(self.basin.field, gauge.normals)
        margin = (gauge.rates - bare).min() / _PROVED
        return float(np.sqrt(np.clip(2 * margin / self._time_scales[0], 0, _COARSEST**2)))

    def _judge_of_hope(self, walls: Floats, held: Gauge | None) -> Callable[[Floats], bool]:
        """Give up at a limit, or once the cuts have removed more than narrower walls would."""
        samples = np.zeros((0, walls.shape[1])) if held is None else self._basin_samples
        samples = samples[(samples @ walls.T <= 1).all(axis=1)]
        floor = len(samples) * _NARROWING ** walls.shape[1] - 10

        def hopeless(normals: Floats) -> bool:
            if len(normals) > self.settings.max_facets or self._left <= 0:
                return True
            return floor > 0 and bool((samples @ normals.T <= 1).all(axis=1).sum() < floor)

        return hopeless

    @cached_property
    def _basin_samples(self) -> Floats:
        points = self.basin.field.domain.sample(600, seed=0)
        return points[self.basin.contains(points)] - self.rest.stated

    @cached_property
    def _time_scales(self) -> tuple[float, float]:
        """The slowest decay beyond the one asked for, and the longest stable Euler step."""
        field = self.basin.field
        nearby = self.rest.stated + 1e-6 * (field.domain.sample(32, seed=0) - field.domain.centroid)
        poles = np.linalg.eigvals(field.model.jacobian(nearby)).ravel()
        sizes = np.maximum(np.abs(poles), 1e-6 * np.abs(poles).max() or 1.0)
        # One piece's poles need not be stable where several pieces meet.
        damping = np.maximum(np.abs(poles.real + self.settings.decay_rate), 1e-3 * sizes)
        return float(damping.min()), float((damping / sizes**2).min())
