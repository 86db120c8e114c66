"""Fitting V: interior-point steps on its coefficients, against particles that look for faults."""

from dataclasses import replace

import numpy as np

from pwageom.arrays import Floats
from pwageom.deadlines import require_time
from solvers.polynomials.demands import Demands, Particles
from solvers.polynomials.loss import Breaches, Objective
from solvers.polynomials.squares import SumOfSquares
from solvers.polynomials.step import Barrier, best_step
from solvers.polynomials.swarm import Swarm

_SHAPING = np.linspace(0.0, 1.05, 60)
"""A fit's progress at each of its rounds. Each pair of numbers below holds a setting at the
progress zero and at one, and the setting changes geometrically."""

_MENDING = np.linspace(1.0, 1.1, 6)
"""Steps that are shorter still mend a few faults, and make few new ones."""

_BARRIER_WEIGHTS = 0.15, 0.05
"""The barrier's weight on all particles together. The set loses about this share to its room."""

_STIFFNESSES = 300.0, 1e5
"""A soft barrier lets the set pass through shapes that break demands, on its way to a large one. A
stiff one leaves breaches far smaller than the margins."""

_INERTIAS = 2.0, 10.0
"""The weight of the mean squared change of the breaches in one step."""

_DAMPINGS, _DAMPING_DELAY = (0.01, 5.0), 3
"""The weight of the squared change of V's weights. It follows this power of the progress, so it
rises only at the end, where it lets the particles catch up with V."""

_LEAST_PARTICLES, _PARTICLES_PER_TERM = 500, 2
"""A V can be held at about one point for each of its terms, and as many particles again search."""

_HOLDING, _RENEWAL = -0.05, 0.1
"""A particle with a breach above the first number holds V back. This share of the others is
renewed in each round."""

_HUNTERS, _HUNTING_STEPS = 2, 12
"""A hunt adds so many new particles for each of the fit's, and gives all this many steps."""

_FOLLOWING_SHARE = 0.125
"""The worst hunters get as many steps again. They number this share of the fit's particles."""

_HUNTED_MARGIN = 0.5
"""A hunt accepts this share of the margins. The rest is for what the fit leaves of a breach."""

_HIGHEST_LEVEL = 1.15
"""A hunt starts from this level. The fit has not shaped V much further out."""


class Fit:
    """A V that is improved in place, and its particles.

    Its set should hold many of the `samples`, or if it `needs_all`, every one.
    """

    @np.errstate(all="ignore")
    def __init__(self, demands: Demands, samples: Floats, needs_all: bool) -> None:
        self.V = SumOfSquares.around(demands.field, demands.center, samples)
        self.samples, self._needs_all, self._price = samples, needs_all, 0.0
        self._swarm = Swarm(demands, samples, np.random.default_rng(0))
        self._particles = self._swarm.fresh(self.V, _LEAST_PARTICLES)

    @property
    def _count(self) -> int:
        """The number of particles that the fit keeps."""
        return _LEAST_PARTICLES + _PARTICLES_PER_TERM * len(self.V.coefficients)

    def shape(self, degree: int, price: float) -> None:
        """Enlarge the set with a V of this degree, and a price on its terms past the quadratic.

        The price makes V rounder, so that its proof takes fewer boxes.
        """
        self.V, self._price = self.V.of_degree(degree), price
        self._run(_SHAPING)

    def mend(self) -> None:
        """End the breaches that a hunt has found."""
        self._run(_MENDING)

    @np.errstate(all="ignore")
    def _run(self, schedule: Floats) -> None:
        objective = Objective.of(self.V, self.samples, self._needs_all, self._swarm.random)
        prices = self._price * self.V.bending_weights
        for progress in schedule:
            V, breaches = self.V, self._breaches()
            weight, stiffness = _along(_BARRIER_WEIGHTS, progress), _along(_STIFFNESSES, progress)
            step = best_step(
                objective.gradient(V.coefficients) + prices * V.coefficients,
                _along(_DAMPINGS, progress**_DAMPING_DELAY) * V.metric + np.diag(prices),
                breaches,
                Barrier(weight / self._count, stiffness / self._count),
                _along(_INERTIAS, progress) / max(len(breaches.values), 1),
            )
            self.V = V.moved(step)

    def _breaches(self) -> Breaches:
        """Let the particles climb twice, and renew those that tell little."""
        require_time()
        V, swarm = self.V, self._swarm
        particles = self._particles.joined(swarm.slowest_near_center(V))
        climb = swarm.climbed(V, swarm.climbed(V, particles).particles)
        kept = swarm.distinct(V, climb)
        is_holding = climb.found.breaches[kept] > _HOLDING
        kept = kept[is_holding | (swarm.random.random(len(kept)) > _RENEWAL)]
        kept = kept[kept < len(self._particles.demands)]
        fresh = swarm.fresh(V, max(self._count - len(kept), 1))
        self._particles = climb.particles.chosen(kept).joined(fresh)
        return Breaches.of(V, climb, swarm.demands.step)

    @np.errstate(all="ignore")
    def hunted_level(self, suspects: Floats) -> float:
        """The level below which many particles find no fault, with some at the `suspects`.

        The fit keeps the worst of them, so that it can mend what they have found.
        """
        V, demands, count = self.V, self._swarm.demands, self._count
        lenient = replace(demands, margin=_HUNTED_MARGIN * demands.margin)
        swarm = replace(self._swarm, demands=lenient)
        hunters = swarm.fresh(V, _HUNTERS * count).joined(self._particles)
        hunters = hunters.joined(swarm.slowest_near_center(V))
        hunters = hunters.joined(swarm.worst_at(V, suspects, count))
        hunters, level = _hunted(swarm, V, hunters)
        self._particles = hunters.chosen(np.arange(count // 2)).joined(self._particles)
        # The worst now follow their faults down to the lowest V.
        worst = hunters.chosen(np.arange(int(_FOLLOWING_SHARE * count)))
        lower = replace(swarm, demands=replace(lenient, excused=level))
        return min(level, _hunted(lower, V, worst)[1])


def _along(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] ** (1 - progress) * ends[1] ** progress)


def _hunted(swarm: Swarm, V: SumOfSquares, hunters: Particles) -> tuple[Particles, float]:
    """The hunters after their climb, the worst first; and the lowest V at any fault on the way."""
    level = _HIGHEST_LEVEL
    for _ in range(_HUNTING_STEPS):
        require_time()
        hunters, found, _ = swarm.climbed(V, hunters)
        level = float(found.values[found.faults > 0].min(initial=level))
    return hunters.chosen(np.argsort(-found.breaches)), level
