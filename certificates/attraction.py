"""Regions of attraction: an invariant set with a Lyapunov function on it."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from certificates.barrier import BarrierFunction
from certificates.conditions import AtEquilibrium, Condition, Superlevel, value
from certificates.cores import Core
from certificates.lyapunov import LyapunovFunction
from certificates.verdict import Verdict
from pwageom import Field, InputError, PWAFunction
from pwageom.arrays import Floats

if TYPE_CHECKING:
    from certificates.checker.tubes import LandingSet


@dataclass(frozen=True, eq=False, repr=False)
class RegionOfAttraction(Core, kind="region-of-attraction"):
    """A set from which every solution stays in the set and converges to the equilibrium.

    The Lyapunov function must be `within` the barrier's function. Further conditions of either
    one's type are proved too.
    """

    barrier: BarrierFunction
    lyapunov: LyapunovFunction
    field: Field = dataclasses.field(init=False)
    function: PWAFunction = dataclasses.field(init=False)
    equilibrium: Floats = dataclasses.field(init=False)

    core_is_invariant = True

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
        """The conditions of both parts, and that x* is in the set."""
        yield Condition("equilibrium inside", value(self.function) > 0, AtEquilibrium())
        yield from self.barrier.all_conditions()
        yield from self.lyapunov.all_conditions()

    @property
    def claim(self) -> str:
        return f"{self.barrier.claim} {self.lyapunov.claim}"

    @property
    def fate(self) -> str:
        return f"converges to the equilibrium at {self.equilibrium.tolist()}"

    @property
    def landing(self) -> "LandingSet":
        from certificates.checker import tubes  # Imports numba, which is slow.

        return tubes.LandingSet.of(self.field, self.function)

    def check_as_core(self) -> Verdict:
        if self.field.disturbance is not None:
            return Verdict("form", detail="a disturbed field has no basin without a target")
        return Verdict()
