"""The set that a search aims for, as simulation sees it."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certificates import CertifiedSet
from pwageom import Cell, Field, converges
from pwageom.arrays import Floats, Mask
from pwageom.dynamics.simulation import Predicate, integrate, slowest_rate, typical_rate
from pwageom.limits import COINCIDENCE

_A_WHILE = 12
_HORIZON = 60
"""A solution that stays for this many of the field's time scales is taken to stay for ever."""


@dataclass(frozen=True, eq=False)
class SimulatedBasin:
    """The states whose simulated solution stays in the domain and out of the `unsafe` cells.

    With an `equilibrium` the solution must also converge to it. This guides searches and gives
    estimates. It proves nothing, and of all disturbances it tries only constant ones.
    """

    field: Field
    equilibrium: Floats | None = None
    unsafe: tuple[Cell, ...] = ()

    @cached_property
    def rate(self) -> float:
        """One over the time scale of the flow at large."""
        center = self.field.domain.centroid if self.equilibrium is None else self.equilibrium
        return typical_rate(self.field, center)

    @cached_property
    def slowest_rate(self) -> float:
        """One over the time scale of convergence."""
        return self.rate if self.equilibrium is None else slowest_rate(self.field, self.equilibrium)

    def contains(
        self, points: Floats, certified: CertifiedSet | None = None, likely: Predicate | None = None
    ) -> Mask:
        """Whether each of the points (N, n) is in the basin.

        Simulation ends early in a `certified` set, and, after a while, where it is `likely` to
        succeed. Both only save time.
        """
        field, captured = self.field, certified.contains if certified else None
        labels, center = np.ones(len(points), dtype=bool), field.domain.centroid
        if (target := self.equilibrium) is not None:
            later, left = integrate(
                field, points, _A_WHILE / self.rate, target, avoiding=self.unsafe, settled=captured
            )
            labels = ~np.isnan(left)
            labels[left == 0] = converges(
                field, later[left == 0], target, unsafe=self.unsafe, captured=likely or captured
            )
        for push in self._pushes():
            _, left = integrate(
                field,
                points[labels],
                _HORIZON / self.rate,
                center,
                avoiding=self.unsafe,
                settled=captured,
                push=push,
            )
            labels[labels] = ~np.isnan(left)
        return labels

    def obstruction(self) -> str | None:
        """Why no certified set can hold the equilibrium; None if nothing plainly stops that."""
        if self.equilibrium is None:
            return None
        place, (E, e) = (
            f"the equilibrium at {self.equilibrium.tolist()}",
            self.field.domain.halfspaces,
        )
        for number, cell in enumerate(self.unsafe):
            if cell.contains(self.equilibrium):
                return f"{place} lies in unsafe[{number}]"
        if (E @ self.equilibrium + e <= COINCIDENCE * np.abs(E) @ self.field.extent).any():
            return f"{place} lies on the domain's boundary: widen the domain a little"
        return None

    def _pushes(self) -> list[Floats]:
        """Constant disturbances under which a solution must stay: each extreme one, or none."""
        if self.field.disturbance is not None:
            corners = np.unique(list(itertools.product(*self.field.disturbance.T)), axis=0)
            return list(corners[:: len(corners) // 16 + 1])
        return [np.zeros(self.field.dimension)] if self.equilibrium is None else []

    def volume(self, certified: CertifiedSet, samples: int = 20_000) -> float:
        """An estimate of the basin's volume: that of a certified part, and a sample of the rest."""
        domain = self.field.domain
        points = domain.sample(samples, seed=0)
        missed = self.contains(points[~certified.contains(points)], certified).sum()
        return certified.volume + domain.volume * float(missed) / samples
