"""The set that a search aims for, as simulation sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certificates import CertifiedSet
from pwageom import Cell, Field, converges
from pwageom.arrays import Floats, Mask, homogeneous
from pwageom.dynamics.simulation import Predicate, slowest_rate, stays, typical_rate


@dataclass(frozen=True, eq=False)
class SimulatedBasin:
    """The states whose simulated solution stays in the domain and out of the `unsafe` cells.

    With an `equilibrium` the solution must also converge to it. This guides searches and gives
    estimates. It proves nothing, and it ignores any disturbance.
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

    def contains(self, points: Floats, captured: Predicate | None = None) -> Mask:
        """Whether each of the points (N, n) is in the basin, given a part of it, `captured`."""
        forbidden = self._is_unsafe if self.unsafe else None
        if self.equilibrium is None:
            return stays(self.field, points, captured=captured, forbidden=forbidden)
        return converges(
            self.field, points, self.equilibrium, captured=captured, forbidden=forbidden
        )

    def _is_unsafe(self, points: Floats) -> Mask:
        lifted = homogeneous(points)
        return np.any([(lifted @ cell.constraints.T >= 0).all(axis=1) for cell in self.unsafe], 0)

    def volume(self, certified: CertifiedSet, samples: int = 4000) -> float:
        """An estimate of the basin's volume: that of a certified part, and a sample of the rest."""
        domain = self.field.domain
        points = domain.sample(samples, seed=0)
        outside = points[~certified.contains(points)]
        missed = self.contains(outside, inside(certified)).sum()
        return certified.volume + domain.volume * float(missed) / samples


def inside(certified: CertifiedSet) -> Predicate:
    """Membership of a certified set, for simulated states, which may have overflowed."""
    return lambda points: certified.contains(np.nan_to_num(points, nan=1e300))
