"""What a strategy must offer: to grow an invariant set, and to prove that one is attracted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from certificates import (
    BarrierFunction,
    Certificate,
    CertifiedSet,
    RegionOfAttraction,
    RobustRegion,
)
from certificates.functions.scaled import ScaledFunction
from certificates.verdict import NO_COMMON_FORM
from pwageom import Cell, Field, InputError, NodalFunction, PWAFunction, Triangulation
from pwageom.arrays import Floats
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.running.budget import Budget
from solvers.running.schedule import Round, Strategy, scheduled, uncounted

Claim = Callable[..., Any]
"""A certificate type, or a `functools.partial` of one that fixes its further fields."""

Steps = Iterator[Round | BarrierFunction]
"""Each round as it is announced, and then the checked sets that it finds."""


def draft_of(claim: Claim, field: Field, equilibrium: Floats | None) -> Any:
    """A claim about a function that is still unknown, whose conditions can be read.

    Raises `InputError` if one of them is for the other kind of time, or if no proof takes a
    function that they mention.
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
    if not all(isinstance(each, ScaledFunction | NodalFunction) for each in known_functions(draft)):
        raise InputError(f"a condition cannot be used: {NO_COMMON_FORM}")
    return draft


def known_functions(draft: Certificate) -> list[PWAFunction]:
    """The functions that a draft's conditions mention, but for those made of the unknown one."""
    unknown = getattr(draft.function, "mesh", None)
    functions = (function for each in draft.all_conditions() for function in each.functions)
    return [f for f in functions if not (isinstance(f, NodalFunction) and f.mesh is unknown)]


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
        barrier = self.stated(function, self.equilibrium if equilibrium is None else equilibrium)
        return barrier if barrier.check() else None

    def stated(self, function: PWAFunction, equilibrium: Floats | None) -> BarrierFunction:
        """The claim, unchecked. A loop's has no equilibrium, since that may move."""
        center = None if self.field.loop else equilibrium
        return self.claim(self.field, function, equilibrium=center)

    @property
    def inner(self) -> Cell | None:
        """A polytope that the claim wants all solutions to reach, if it has one."""
        draft = draft_of(self.claim, self.field, self.equilibrium)
        return draft.inner if isinstance(draft, RobustRegion) else None


class Growth(ABC):
    """A way to grow an invariant set. A subclass implements `grow`."""

    @abstractmethod
    def grow(
        self, target: Target, proved: BarrierFunction | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        """Checked sets, each larger than the last and than `proved`, the best so far.

        Call `budget.spend()` before each round, and stop when it says no.
        """


class CountedGrowth(Growth):
    """A growth that announces the work of each round, and leaves it to the schedule to stop it."""

    @abstractmethod
    def steps(self, target: Target, proved: BarrierFunction | None, budget: Budget) -> Steps:
        """The rounds and the sets of `grow`. They must not depend on the budget."""

    def grow(
        self, target: Target, proved: BarrierFunction | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        return scheduled([Strategy(partial(self.steps, target, proved))], budget)


def steps_of(
    growth: Growth, target: Target, proved: BarrierFunction | None, budget: Budget
) -> Steps:
    """Any growth as the schedule takes it. A subclass's own `grow` is never passed over."""
    if isinstance(growth, CountedGrowth) and type(growth).grow is CountedGrowth.grow:
        return growth.steps(target, proved, budget)
    return uncounted(growth.grow(target, proved, budget))


class LyapunovStage(ABC):
    """A way to find Lyapunov functions on invariant sets. A subclass implements `regions`."""

    takes_several_streams: ClassVar[bool] = False
    """It has no effect, and is kept for stages written for release 3."""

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
