"""What a way to turn invariant sets into regions of attraction must offer."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

from certificates import BarrierFunction, CertifiedSet, RegionOfAttraction
from solvers.budget import Budget
from solvers.simulated_basin import SimulatedBasin


class LyapunovStage(ABC):
    """A way to find Lyapunov functions on invariant sets. A subclass implements `regions`."""

    @abstractmethod
    def regions(
        self,
        barriers: Iterable[BarrierFunction],
        basin: SimulatedBasin,
        start: CertifiedSet | None,
        budget: Budget,
    ) -> Iterator[RegionOfAttraction]:
        """Checked regions of attraction, each within one of the ever larger invariant sets.

        A set is grown only when it is asked for, from the same budget. The first is the `start`, if
        the search has one.
        """
