"""The set that a search aims for, as simulation sees it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from certificates import CertifiedSet
from certificates.cores import Core
from pwageom import Cell, Field, converges
from pwageom.arrays import Floats, Mask
from pwageom.dynamics.equilibria import (
    Timing,
    equilibria_near,
    followed,
    growth_rates,
    lyapunov_matrix,
    value_grid,
)
from pwageom.dynamics.simulation import (
    Predicate,
    integrate,
    lengths,
    scenarios,
    settles_in,
    slowest_rate,
    typical_rate,
)
from pwageom.limits import COINCIDENCE
from pwageom.models import System

_MOST_STRETCH = 100.0
"""The longest axis of the `frame` over the shortest. More would make slivers of stiff systems."""

_NEARBY = 1e-4
"""The share of the way to a corner at which the flow beside an equilibrium is sampled."""

_RADII = np.geomspace(1e-4, 1, 25)
"""The spheres around the equilibrium on which the flow is sampled."""

_CLOSER = float(_RADII[0] / _RADII[1])
"""A solution has closed in once it is within the next smaller sphere."""

_MOST_SADDLES = 20
_TRACE_STEP, _TRACE_STEPS = 0.005, 400
"""A separatrix is followed in steps of this many domain widths, for two widths in all."""

_A_WHILE = 12
"""After this many time scales a solution has left the basin's edge, where guesses are unsafe."""

_MOST_SLOWING = 30
"""A hold or a parameter counts as slowing convergence this many times at most."""

_ROUGH_SAMPLES = 1000
"""So many simulated states tell a good share of the basin from a poor one."""

_HORIZON = 60
"""A solution that stays for this many of the field's time scales is taken to stay for ever."""


@dataclass(frozen=True, eq=False)
class SimulatedBasin:
    """The states whose simulated solution stays in the domain and out of the `unsafe` cells.

    With an `equilibrium` the solution must also converge to it, and with a `target` it must end up
    in that. This guides searches and gives estimates. It proves nothing, and of all disturbances
    and parameters it tries only constant extremes.

    Unless it `goes_round`, a solution must also stay within the domain's turn of each angle. If
    a part of the basin is `required`, a search may aim for that part alone.
    """

    field: Field
    equilibrium: Floats | None = None
    unsafe: tuple[Cell, ...] = ()
    goes_round: bool = True
    target: Cell | None = None
    required: Cell | None = None

    @classmethod
    def of(cls, certified: CertifiedSet) -> "SimulatedBasin":
        """The simulated basin of which a region of attraction or a basin is a part."""
        core = getattr(certified, "core", certified)
        field, center = certified.field, core.equilibrium
        if field.loop and center is not None:
            center = field.stable_equilibrium(center)
        target = core.claimed_target if isinstance(core, Core) else None
        return cls(field, None if target else center, certified.avoided, target=target)

    @cached_property
    def in_one_turn(self) -> "SimulatedBasin":
        """What an invariant set can aim for, since it lies within one turn of each angle."""
        if not (self.goes_round and self.field.angles):
            return self
        unsafe = self.field.angles.in_every_turn(self.unsafe)
        return replace(self, unsafe=unsafe, goes_round=False)

    @property
    def _system(self) -> System:
        return self.field if self.goes_round else self.field.with_walled_turns

    @cached_property
    def center(self) -> Floats:
        """The equilibrium, or else a stable one in the target, or else a point in the middle."""
        if self.equilibrium is not None:
            return self.equilibrium
        if self.target is None:
            return self.field.domain.centroid
        stable = self.field.stable_equilibrium(self.target.centroid)
        return (
            stable if stable is not None and self.target.contains(stable) else self.target.centroid
        )

    @cached_property
    def goal(self) -> Cell | None:
        """The target, or a box around the equilibria of a loop; None if a point will do."""
        if self.target or self.equilibrium is None or not self.field.loop:
            return self.target
        extremes = np.array([each.values for each in scenarios(self.field)])
        tried = value_grid(self.field), extremes
        points = np.vstack([followed(self.field, self.equilibrium, values) for values in tried])
        margin = _NEARBY * self.field.extent
        return Cell.box(np.nanmin(points, axis=0) - margin, np.nanmax(points, axis=0) + margin)

    @cached_property
    def rate(self) -> float:
        """One over the time scale of the flow at large."""
        return typical_rate(self.field, self.center)

    @cached_property
    def slowest_rate(self) -> float:
        """One over the time scale of convergence."""
        if self.equilibrium is None and self.target is None:
            return self.rate
        field, nominal = self.field, slowest_rate(self.field, self.center)
        if not field.loop:
            return nominal
        values = value_grid(field)
        points = followed(field, self.center, values)
        if np.isnan(points).any():  # Solutions may settle in a target with no equilibrium there.
            return nominal
        rate = -growth_rates(field, points, values, Timing.of(field)).max()
        return float(np.clip(rate, nominal / _MOST_SLOWING, nominal)) if rate > 0 else nominal

    @cached_property
    def frame(self) -> Floats:
        """A matrix F such that the linearised flow about circles in the coordinates (x - x*) @ F.

        They are those of its quadratic Lyapunov function, in which the domain has about volume one.
        Without a stable linearisation they are widths of the domain.
        """
        extent, center = self.field.extent, self.center if self.target else self.equilibrium
        if center is None or (form := lyapunov_matrix(self.field, center)) is None:
            return np.eye(self.field.dimension) / extent
        sizes, axes = np.linalg.eigh(form)
        stretch = np.sqrt(np.maximum(sizes / sizes.max(), _MOST_STRETCH**-2))
        return axes * stretch / np.exp(np.log(stretch).mean()) / extent[:, None]

    @cached_property
    def linear_radius(self) -> float:
        """How far out, in the `frame`, the Jacobian has changed by half; at most one."""
        if self.equilibrium is None:
            return 1.0
        field, frame, back = self.field, self.frame, np.linalg.inv(self.frame)
        points = self._shells(self.equilibrium)
        slopes = frame.T @ field.jacobian(points) @ back.T
        changes = np.linalg.norm(slopes - slopes[0], axis=(2, 3))
        linear = changes < 0.5 * np.linalg.norm(slopes[0], axis=(1, 2))
        return float(_RADII[~linear.all(axis=1)].min(initial=1.0))

    @cached_property
    def _inner_radius(self) -> float:
        """How far out, in the `frame`, all sampled solutions close in; less a margin."""
        assert self.equilibrium is not None
        field, target, shells = self._system, self.equilibrium, self._shells(self.equilibrium)
        starts = shells.reshape(-1, field.dimension)
        ends, left = integrate(field, starts, 1 / self.slowest_rate, target, avoiding=self.unsafe)
        radii = np.where(left == 0, lengths((ends - target) @ self.frame), np.inf)
        closing = radii.reshape(len(shells), -1).max(axis=1) < _CLOSER * _RADII
        return float(_RADII[~closing].min(initial=1.0)) * _CLOSER**2

    def _shells(self, center: Floats) -> Floats:
        """Points (radii, rays, n) on spheres of the `frame`."""
        rays = np.random.default_rng(0).normal(size=(12 * len(center), len(center)))
        offsets = (rays / lengths(rays)[:, None]) @ np.linalg.inv(self.frame)
        return center + _RADII[:, None, None] * offsets

    @cached_property
    def separatrices(self) -> Floats:
        """Points (N, n) along solutions that run into a saddle, traced backward.

        They are outside the basin. Where it lies on both sides of them, no sample would show that.
        """
        field, target, size = self.field, self.equilibrium, self.field.dimension
        others = [] if target is None else equilibria_near(field, target)[1:]
        saddles = [x for x in others if _is_saddle(field.jacobian(x))][:_MOST_SADDLES]
        nudges = _NEARBY * field.extent * np.sqrt(np.arange(1, size + 1))
        starts = [x + side * nudges for x in saddles for side in (1, -1)]
        return self.upstream(np.reshape(starts, (-1, size)))

    def upstream(self, points: Floats) -> Floats:
        """Closely spaced points (N, n) along the solutions that lead to these, in the domain."""
        field = self.field
        (E, e), traced = field.domain.halfspaces, [points[:0]]

        def step(x: Floats) -> Floats:
            flow = field.model(x)
            return -_TRACE_STEP * flow / (lengths(flow / field.extent)[:, None] + 1e-300)

        for _ in range(_TRACE_STEPS):
            points = points[(points @ E.T + e >= 0).all(axis=1)]
            if not len(points):
                break
            move = step(points + step(points) / 2)
            traced += [points + share * move for share in (0.0, 0.25, 0.5, 0.75)]
            points = points + move
        return np.concatenate(traced)

    def contains(
        self, points: Floats, certified: CertifiedSet | None = None, likely: Predicate | None = None
    ) -> Mask:
        """Whether each of the points (N, n) is in the basin.

        Simulation ends early in a `certified` set, and, after a while, where it is `likely` to
        succeed. Both only save time.
        """
        field, captured = self._system, certified.contains if certified else None
        if self.goal:
            return settles_in(field, points, self.goal, self.unsafe, captured)
        labels, center = np.ones(len(points), dtype=bool), field.domain.centroid
        follow = partial(integrate, field, avoiding=self.unsafe, settled=captured)
        target = self.equilibrium
        if target is not None:
            guess = likely or captured

            def succeeds(x: Floats) -> Mask:
                near = lengths((x - target) @ self.frame) < self._inner_radius
                return near | guess(x) if guess else near

            later, left = follow(points, _A_WHILE / self.rate, target)
            labels = ~np.isnan(left)
            labels[left == 0] = converges(
                field, later[left == 0], target, unsafe=self.unsafe, captured=succeeds
            )
        # A solution that need not converge must stay, in each extreme scenario.
        for values, push in scenarios(field) if field.has_signals or target is None else ():
            _, left = follow(points[labels], _HORIZON / self.rate, center, push=push, values=values)
            labels[labels] = ~np.isnan(left)
        return labels

    def obstruction(self) -> str | None:
        """Why no certified set can hold the equilibrium; None if nothing plainly stops that."""
        if self.equilibrium is None:
            return None
        place = f"the equilibrium at {self.equilibrium.tolist()}"
        if (number := self.unsafe_cell_at(self.equilibrium)) is not None:
            return f"{place} lies in unsafe[{number}]"
        if self._leaves_beside(self.equilibrium):
            return (
                f"{place} lies on the domain's boundary, and solutions beside it leave: widen the "
                "domain a little"
            )
        return None

    def unsafe_cell_at(self, point: Floats) -> int | None:
        """The number of the first unsafe cell that holds a point, in any turn of the angles."""
        for number, cell in enumerate(self.unsafe):
            if any(copy.contains(point) for copy in self.field.angles.in_every_turn([cell])):
                return number
        return None

    def _leaves_beside(self, point: Floats) -> bool:
        """Whether the point is on a wall that the flow crosses outward close to it."""
        field, (E, e) = self.field, self.field.domain.halfspaces
        widths = np.abs(E) @ field.extent
        for wall in np.flatnonzero(E @ point + e <= COINCIDENCE * widths):
            beside = point + _NEARBY * (field.domain.facets[wall].vertices - point)
            drift = field.model.drift(beside)
            if (
                drift @ E[wall] < -COINCIDENCE * widths[wall] * lengths(drift / field.extent)
            ).any():
                return True
        return False

    def share_of(self, certified: CertifiedSet) -> float:
        """About how much of the basin a set holds. The basin's volume is estimated only once."""
        if not self._rough_volume:
            self._rough_volume.append(self.volume(certified, _ROUGH_SAMPLES))
        return certified.volume / self._rough_volume[0]

    @cached_property
    def _rough_volume(self) -> list[float]:
        return []

    def volume(self, certified: CertifiedSet, samples: int = 20_000) -> float:
        """An estimate of the basin's volume: that of a certified part, and a sample of the rest."""
        domain = self.field.domain
        points = domain.sample(samples, seed=0)
        missed = self.contains(points[~certified.contains(points)], certified).sum()
        return certified.volume + domain.volume * float(missed) / samples


def _is_saddle(jacobian: Floats) -> bool:
    rates = np.linalg.eigvals(np.nan_to_num(jacobian)).real
    return bool(rates.min() < 0 < rates.max())
