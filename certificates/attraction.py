"""Regions of attraction: an invariant set with a Lyapunov function on it."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

from certificates.barrier import BarrierFunction, CertifiedSet
from certificates.conditions import AtEquilibrium, Condition, Superlevel, value
from certificates.lyapunov import LyapunovFunction
from pwageom import Field, InputError, PWAFunction
from pwageom.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class RegionOfAttraction(CertifiedSet, kind="region-of-attraction"):
    """A set from which every solution stays in the set and converges to the equilibrium.

    The Lyapunov function must be `within` the barrier's function. Further conditions of either
    one's type are proved too.
    """

    barrier: BarrierFunction
    lyapunov: LyapunovFunction
    field: Field = dataclasses.field(init=False)
    function: PWAFunction = dataclasses.field(init=False)
    equilibrium: Floats = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        barrier, lyapunov = self.barrier, self.lyapunov
        if not (isinstance(barrier, BarrierFunction) and isinstance(lyapunov, LyapunovFunction)):
            raise InputError("a region of attraction takes a barrier and a Lyapunov function")
        if lyapunov.field is not barrier.field or lyapunov.equilibrium is None:
            raise InputError("the Lyapunov function needs the barrier's field, and an equilibrium")
        if lyapunov.region != Superlevel(barrier.function):
            raise InputError("the Lyapunov function must be within the barrier's function")
        object.__setattr__(self, "field", barrier.field)
        object.__setattr__(self, "function", barrier.function)
        object.__setattr__(self, "equilibrium", lyapunov.equilibrium)

    def conditions(self) -> Iterable[Condition]:
        """Those of both parts, and x* in the set."""
        yield Condition("equilibrium inside", value(self.function) > 0, AtEquilibrium())
        yield from self.barrier.all_conditions()
        yield from self.lyapunov.all_conditions()

    @property
    def claim(self) -> str:
        return f"{self.barrier.claim} {self.lyapunov.claim}"
