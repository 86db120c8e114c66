"""What a strategy must offer: to grow an invariant set, and to prove that one is attracted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from certificates import BarrierFunction, CertifiedSet, RegionOfAttraction
from pwageom import Field, InputError, NodalFunction, PWAFunction, Triangulation
from pwageom.arrays import Floats
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.running.budget import Budget

Claim = Callable[..., Any]
"""A certificate type, or a `functools.partial` of one that fixes its further fields."""


def draft_of(claim: Claim, field: Field, equilibrium: Floats | None) -> Any:
    """A claim about a function that is still unknown, whose conditions can be read.

    Raises `InputError` if one of them is for the other kind of time.
    """
    # One simplex stands in for the domain, which may have tens of thousands of corners.
    corners = (
        field.domain.bounds[0] + np.eye(field.dimension + 1, field.dimension, -1) * field.extent
    )
    simplex = Triangulation(corners, [np.arange(len(corners))])
    unknown = NodalFunction(simplex, np.zeros(len(corners)))
    draft = claim(field, unknown, equilibrium=equilibrium)
    for condition in draft.all_conditions():
        if problem := condition.wrong_time(field):
            raise InputError(f"the condition '{condition.name}' cannot be used: {problem}")
    return draft


@dataclass(frozen=True, eq=False)
class Target:
    """What a set should grow towards, and what must be proved of it.

    Attributes
    ----------
    basin
        The states to aim for, as simulation sees them.
    claim
        `BarrierFunction` or a subclass.
    """

    basin: SimulatedBasin
    claim: Claim = BarrierFunction

    @property
    def field(self) -> Field:
        """The field."""
        return self.basin.field

    @property
    def equilibrium(self) -> Floats | None:
        """The equilibrium that the set must hold; None if any invariant set will do."""
        return self.basin.equilibrium

    def center(self, proved: BarrierFunction | None) -> Floats | None:
        """The equilibrium to grow around: a proved set's, the target's, or any stable one."""
        own = None if proved is None else proved.equilibrium
        center = self.equilibrium if own is None else own
        return self.field.stable_equilibrium() if center is None else center

    def checked(
        self, function: PWAFunction, equilibrium: Floats | None = None
    ) -> BarrierFunction | None:
        """The claim about {function >= 0}, if the checker accepts it.

        It speaks of the target's equilibrium, unless another is given.
        """
        center = self.equilibrium if equilibrium is None else equilibrium
        barrier = self.claim(self.field, function, equilibrium=center)
        return barrier if barrier.check() else None


class Growth(ABC):
    """A way to grow an invariant set. A subclass implements `grow`."""

    @abstractmethod
    def grow(
        self, target: Target, proved: BarrierFunction | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        """Checked sets, each larger than the last and than `proved`, the best so far.

        Call `budget.spend()` before each round, and stop when it says no. Beside other strategies,
        this runs in a thread of its own, and that call is where it may be paused.
        """


class LyapunovStage(ABC):
    """A way to find Lyapunov functions on invariant sets. A subclass implements `regions`."""

    takes_several_streams: ClassVar[bool] = False
    """Whether `regions` may run once for each way to grow a set, in threads side by side.

    The scheduler then judges each way by what is proved to converge. Otherwise it runs once, on the
    largest sets of all.
    """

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
