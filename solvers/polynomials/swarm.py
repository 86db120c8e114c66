"""Particles that climb towards the points at which V breaks a demand."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pwageom.arrays import Floats, Indices
from pwageom.dynamics.simulation import lengths
from solvers.polynomials.demands import FALLS, Demands, Findings, Particles
from solvers.polynomials.squares import SumOfSquares

_BARRIER_SHARE = 0.33
"""This share of the particles watch the walls and the unsafe cells."""

_FAR_SHARE = 0.2
"""This share start anywhere in the domain, where V might dip into an island of the set."""

_FAR_SPREAD = 1.25
"""Those are drawn from a box this many times as wide, so that many are moved onto several walls at
once, where the worst points lie."""

_NEAREST, _FURTHEST = 0.03, 1.25
"""The other particles start along rays to samples, between these shares of the way."""

_CONTENDERS = 4
"""A new particle is the worst of this many points, which cost far less than a climb."""

_PROBE = 1e-4
"""Slopes are measured over this distance, as a share of the distance from the centre."""

_SHORTEST_STEP, _LONGEST_STEP, _TRIES = 0.005, 0.5, 2
"""A particle tries so many steps between these lengths, in the same unit, and takes the best."""

_LEAST_RADIUS = 1e-3
"""A particle keeps this far from the centre. V and the model are about quadratic and linear there,
so nothing new would be found closer in."""

_RIDGE_WIDTH, _RIDGE_GAP = 0.05, 0.3
"""A particle counts as on the ridge of its fault and its excuse if a step of the first length would
reach it, and the two differ by less than the second number."""

_CELL_WIDTH, _EVEN_RADIUS = 0.15, 0.3
"""A cell of the grid is this share of its distance from the centre, plus this share of the second
number. Distinct peaks are seldom closer."""


class Climb(NamedTuple):
    """Particles after a step, and the findings there."""

    particles: Particles
    found: Findings
    fault_shares: Floats
    """How much of each breach follows the fault. The rest follows the excuse."""


@dataclass(frozen=True, eq=False)
class Swarm:
    """Makes particles and moves them. The `samples` are offsets that the set should hold."""

    demands: Demands
    samples: Floats
    random: np.random.Generator

    def fresh(self, V: SumOfSquares, count: int) -> Particles:
        """New particles, each of which is already worse than some others."""
        demands = self._any_demands(count).repeat(_CONTENDERS)
        random, domain = self.random, V.field.domain
        along = random.uniform(_NEAREST, _FURTHEST, (len(demands), 1))
        offsets = along * self.samples[random.integers(len(self.samples), size=len(demands))]
        is_far = (random.random(count) < _FAR_SHARE).repeat(_CONTENDERS)
        middle = np.mean(domain.bounds, axis=0) - V.center
        spread = random.uniform(-0.5, 0.5, (is_far.sum(), len(middle)))
        offsets[is_far] = middle + _FAR_SPREAD * V.field.extent * spread
        contenders = self._particles(offsets, demands)
        breaches = self.demands.findings(V, contenders).breaches
        worst = breaches.reshape(count, _CONTENDERS).argmax(axis=1)
        return contenders.chosen(_CONTENDERS * np.arange(count) + worst)

    def worst_at(self, V: SumOfSquares, offsets: Floats, count: int) -> Particles:
        """The worst particles at some points, for V's fall and for the nearest wall or any cell."""
        nearest = (offsets @ self.demands.walls.T).argmax(axis=1)
        demands = np.hstack(
            [np.full(len(offsets), FALLS), nearest, self._any_demands(len(offsets))]
        )
        particles = self._particles(np.tile(offsets, (3, 1)), demands)
        breaches = self.demands.findings(V, particles).breaches
        return particles.chosen(np.argsort(-breaches)[:count])

    def slowest_near_center(self, V: SumOfSquares) -> Particles:
        """Particles close to the centre, where V's quadratic part falls least.

        In a stiff model that is a narrow ridge, which no climb would find.
        """
        size, identity = V.field.dimension, np.eye(V.field.dimension)
        slopes = V.field.time.drift(V.frame @ V.field.jacobian(V.center) @ V.axes, identity)
        roots = V.weights[:, :size]
        later = roots @ (identity + self.demands.step * slopes)
        directions = scipy.linalg.eigh(later.T @ later, roots.T @ roots)[1].T
        offsets = 2 * _LEAST_RADIUS * (directions / lengths(directions)[:, None]) @ V.axes.T
        return self._particles(offsets, np.full(size, FALLS))

    def climbed(self, V: SumOfSquares, particles: Particles) -> Climb:
        """The particles after one step. None is better off than before."""
        here = self.demands.findings(V, particles)
        count, size = here.offsets.shape
        radii = np.minimum(V.radii(here.offsets), 1)

        def moved(steps: Floats) -> Findings:
            """The findings after each of several steps (k, count, n) in z."""
            copies = particles.chosen(np.tile(np.arange(count), len(steps)))
            offsets = (here.offsets + steps @ V.axes.T).reshape(-1, size)
            return self.demands.findings(V, copies._replace(offsets=offsets))

        # On a wall only one side can be probed, so the sides are drawn at random.
        probes = _PROBE * radii * self.random.choice([-1.0, 1.0], (size, count))
        near = moved(probes[..., None] * np.eye(size)[:, None])
        fault_slopes = ((near.faults.reshape(size, count) - here.faults) / probes).T
        excuse_slopes = ((near.excuses.reshape(size, count) - here.excuses) / probes).T
        ridge = _Ridge(fault_slopes, excuse_slopes, here.excuses - here.faults)
        draws = self.random.random((_TRIES, count))
        steps = ridge.ascent(radii * _LONGEST_STEP * (_SHORTEST_STEP / _LONGEST_STEP) ** draws)

        tried = Findings(*map(np.concatenate, zip(here, moved(steps), strict=True)))
        breaches = np.where(V.radii(tried.offsets) > _LEAST_RADIUS, tried.breaches, -np.inf)
        best = np.nan_to_num(breaches, nan=-np.inf).reshape(-1, count).argmax(axis=0)
        found = Findings(*(each[best * count + np.arange(count)] for each in tried))
        gaps = found.excuses - found.faults
        shares = np.where(np.abs(gaps) < _RIDGE_GAP, ridge.shares(_RIDGE_WIDTH * radii), gaps > 0)
        return Climb(particles._replace(offsets=found.offsets), found, shares)

    def distinct(self, V: SumOfSquares, climb: Climb) -> Indices:
        """The worst particle for each demand in each cell of a randomly placed grid.

        Particles gather at a few peaks, where one tells as much as all.
        """
        offsets, radii = climb.found.offsets, V.radii(climb.found.offsets)[:, None]
        warped = offsets @ V.frame.T * np.log1p(radii / _EVEN_RADIUS) / radii
        cells = np.floor(warped / _CELL_WIDTH + self.random.random(offsets.shape[1]))
        keys = cells @ self.random.random(offsets.shape[1]) + climb.particles.demands
        worst_first = np.argsort(-climb.found.breaches)
        return worst_first[np.unique(keys[worst_first], return_index=True)[1]]

    def _any_demands(self, count: int) -> Indices:
        barriers = self.random.integers(self.demands.barrier_count, size=count)
        return np.where(self.random.random(count) < _BARRIER_SHARE, barriers, FALLS)

    def _particles(self, offsets: Floats, demands: Indices) -> Particles:
        """Each has a corner of the disturbance's box, and one of any parameters and signals.

        The worst disturbance is a corner, and the worst of the others mostly are.
        """
        field = self.demands.field

        def corners(box: Floats) -> Floats:
            return np.where(self.random.random((len(offsets), box.shape[1])) < 0.5, box[0], box[1])

        pushes = 0 * offsets if field.disturbance is None else corners(field.disturbance)
        values = corners(field.loop.uncertain_ranges) if field.loop else offsets[:, :0]
        return Particles(offsets, demands, pushes, values)


class _Ridge(NamedTuple):
    """The gradients of two functions, of which the second is higher by the `gaps`."""

    first: Floats
    second: Floats
    gaps: Floats

    def shares(self, distances: Floats) -> Floats:
        """The first gradient's share in steps of these lengths that raise the lesser function.

        Where a step would close the gap, it follows the ridge on which the two are equal.
        """
        first, second, gaps = self
        difference = first - second
        reach = distances / np.where(gaps > 0, lengths(first), lengths(second))
        shares = (gaps / reach - (difference * second).sum(axis=1)) / (difference**2).sum(axis=1)
        return np.nan_to_num(np.clip(shares, 0, 1))

    def ascent(self, distances: Floats) -> Floats:
        """Those steps."""
        directions = self.second + self.shares(distances)[..., None] * (self.first - self.second)
        steps = directions * (distances / lengths(directions))[..., None]
        return np.nan_to_num(steps, posinf=0, neginf=0)
