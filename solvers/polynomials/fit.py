"""Fitting V: Adam's method on its weights, against particles that look for its faults."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.deadlines import require_time
from pwageom.rigorous.taylor.monomials import monomial_count
from solvers.polynomials.demands import Demands, Findings, Particles
from solvers.polynomials.loss import Constraints, missing_gradient
from solvers.polynomials.squares import SumOfSquares
from solvers.polynomials.swarm import Swarm


class Schedule(NamedTuple):
    """A run of rounds, in which the step falls to nearly nothing and the penalty rises."""

    rounds: int
    first_step: float
    first_penalty: float
    first_count: int
    """The steps that follow a climb. They grow fewer, so that the particles catch up with V."""


_LAST_PENALTY = 600.0
"""The weight of the mean cost of a breach. It leaves breaches far smaller than the margins."""

SHAPING = Schedule(200, 0.02, 30.0, 12)
"""A low penalty lets the set pass through shapes that break demands, on its way to a large one."""

RESHAPING = Schedule(160, 0.008, 60.0, 12)
"""A V that has a good shape takes shorter steps, which keep that shape."""

MENDING = Schedule(30, 0.002, _LAST_PENALTY, 2)
"""Short steps under the full penalty mend a few faults, and make few new ones."""

_LAST_STEP = 0.01
"""The last step of a run, as a share of its first."""

_EXCUSED = 1.05
"""The fit excuses demands only above this level, so that the set {V <= 1} has room for a proof."""

_LEAST_PARTICLES, _PARTICLES_PER_TERM = 500, 2
"""A V can be held at about one point for each of its terms, and as many particles again search."""

_LEAST_STEPS = 2
"""A climb costs as much as ten steps of the weights, so this many at least follow each."""

_REMEMBERED_ROUNDS = 4
"""The constraints of this many rounds count, so a fault does not return behind a particle."""

_NEAR = -0.15
"""A particle becomes a constraint if its breach is above this, which a few steps could close."""

_HOLDING, _RENEWAL, _HOLDING_RENEWAL = -0.03, 0.1, 0.02
"""Each round renews this share of the particles, and fewer of those whose breach holds V back."""

_BATCH = 768
"""The samples that one step looks at."""

_MOMENTUM, _MEMORY = 0.9, 0.99
"""Adam's factors for the means of the gradient and of its square."""

_HUNTERS, _HUNTING_STEPS = 2, 12
"""A hunt adds so many new particles for each of the fit's, and gives all this many steps."""

_FOLLOWING_SHARE = 0.125
"""The worst hunters get as many steps again. They number this share of the fit's particles."""

_HUNTED_MARGIN = 0.5
"""A hunt accepts this share of the margins. The rest is for what the fit leaves of a breach."""

_HIGHEST_LEVEL = 1.15
"""A hunt starts from this level. The fit has not shaped V much further out."""


class _Adam:
    """The running means of Adam's method (Kingma and Ba)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._mean, self._mean_square, self._steps = np.zeros(shape), np.zeros(shape), 0

    def direction(self, gradient: Floats) -> Floats:
        """The mean gradient, with each entry over its root mean square."""
        self._steps += 1
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._mean_square += (1 - _MEMORY) * (gradient**2 - self._mean_square)
        spread = np.sqrt(self._mean_square / (1 - _MEMORY**self._steps))
        return np.nan_to_num(self._mean / (1 - _MOMENTUM**self._steps) / spread)


class Fit:
    """A V that is improved in place, and its particles.

    Its set should hold many of the `samples`, or if it `needs_all`, every one.
    """

    def __init__(self, demands: Demands, samples: Floats, needs_all: bool) -> None:
        self.V = SumOfSquares.around(demands.field, demands.center, samples)
        self.samples, self._needs_all, self._price = samples, needs_all, 0.0
        self._swarm = Swarm(demands, samples, np.random.default_rng(0))
        self._particles = self._swarm.fresh(self.V, _LEAST_PARTICLES, _EXCUSED)

    @property
    def _count(self) -> int:
        """The number of particles that the fit keeps."""
        terms = monomial_count(self.V.field.dimension, self.V.degree)
        return _LEAST_PARTICLES + _PARTICLES_PER_TERM * terms

    def aim_for(self, degree: int, price: float) -> None:
        """Set V's degree, and a price on its squared weights past the linear ones.

        The price makes V rounder, so that its proof takes fewer boxes.
        """
        self.V, self._price = self.V.of_degree(degree), price

    def run(self, schedule: Schedule) -> None:
        """Enlarge the set, and end its breaches."""
        random, demands = self._swarm.random, self._swarm.demands
        features = self.V.features(self.samples)
        prices = self._price * (self.V.basis.degrees[1:] > 1)
        recent: deque[Constraints] = deque(maxlen=_REMEMBERED_ROUNDS)
        adam = _Adam(self.V.weights.shape)
        for done in np.arange(schedule.rounds) / schedule.rounds:
            recent.append(self._new_constraints())
            constraints = Constraints(*(np.hstack(each) for each in zip(*recent, strict=True)))
            penalty = schedule.first_penalty ** (1 - done) * _LAST_PENALTY**done
            length = schedule.first_step * max(np.cos(np.pi * done / 2) ** 2, _LAST_STEP)
            for _ in range(max(round(schedule.first_count * (1 - done)), _LEAST_STEPS)):
                batch = features[:, random.integers(features.shape[1], size=_BATCH)]
                gradient = (
                    missing_gradient(self.V, batch, self._needs_all) + prices * self.V.weights
                )
                breaches = constraints.breach_gradient(self.V, demands, _EXCUSED)
                gradient += penalty * breaches / (self._count * len(recent))
                step = length * adam.direction(np.nan_to_num(gradient))
                self.V = replace(self.V, weights=self.V.weights - step)

    def _new_constraints(self) -> Constraints:
        """Let the particles climb, and renew some. Those near a breach become constraints."""
        require_time()
        V, swarm = self.V, self._swarm
        count = len(self._particles.demands)
        particles = self._particles.joined(swarm.slowest_near_center(V))
        particles, found = swarm.climbed(V, particles, _EXCUSED)
        breaches = found.breaches(_EXCUSED)
        renewal = np.where(breaches[:count] > _HOLDING, _HOLDING_RENEWAL, _RENEWAL)
        kept = np.flatnonzero(swarm.random.random(count) > renewal)
        fresh = swarm.fresh(V, max(self._count - len(kept), 1), _EXCUSED)
        self._particles = particles.chosen(kept).joined(fresh)
        is_near = breaches > _NEAR
        near = Findings(*(each[is_near] for each in found))
        return Constraints.of(V, near, particles.demands[is_near], swarm.demands.step)

    def hunted_level(self, suspects: Floats) -> float:
        """The level below which many particles find no fault, with some at the `suspects`.

        The fit keeps the worst of them, so that its next run mends what they have found.
        """
        V, demands, count = self.V, self._swarm.demands, self._count
        lenient = replace(demands, margin=_HUNTED_MARGIN * demands.margin)
        swarm = replace(self._swarm, demands=lenient)
        hunters = swarm.fresh(V, _HUNTERS * count, _EXCUSED).joined(self._particles)
        hunters = hunters.joined(swarm.slowest_near_center(V))
        hunters = hunters.joined(swarm.worst_at(V, suspects, count, _EXCUSED))
        hunters, level = _hunted(swarm, V, hunters, _EXCUSED)
        self._particles = hunters.chosen(np.arange(count // 2)).joined(self._particles)
        # The worst now follow their faults down to the lowest V.
        worst = hunters.chosen(np.arange(int(_FOLLOWING_SHARE * count)))
        return min(level, _hunted(swarm, V, worst, level)[1])


def _hunted(
    swarm: Swarm, V: SumOfSquares, hunters: Particles, excused: float
) -> tuple[Particles, float]:
    """The hunters after their climb, the worst first; and the lowest V at any fault on the way."""
    level = _HIGHEST_LEVEL
    for _ in range(_HUNTING_STEPS):
        require_time()
        hunters, found = swarm.climbed(V, hunters, excused)
        level = float(found.values[found.faults > 0].min(initial=level))
    return hunters.chosen(np.argsort(-found.breaches(excused))), level
