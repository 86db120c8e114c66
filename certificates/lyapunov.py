"""Lyapunov functions: proofs that solutions converge."""

from collections.abc import Iterable
from dataclasses import dataclass

from certificates.certificate import Certificate
from certificates.conditions import Condition, Everywhere, Superlevel, change, rate
from pwageom import PWAFunction


@dataclass(frozen=True, eq=False, repr=False)
class LyapunovFunction(Certificate, kind="lyapunov"):
    """A function V that falls along solutions everywhere but at the equilibrium.

    V needs no sign condition. If `within` is a function h, only {h >= 0} is spoken of.
    """

    within: PWAFunction | None = None

    @property
    def region(self) -> Everywhere | Superlevel:
        """Where V falls."""
        return Everywhere() if self.within is None else Superlevel(self.within)

    def conditions(self) -> Iterable[Condition]:
        """V falls on the region without the equilibrium: dV/dt < 0, or V(f(x)) < V(x)."""
        motion = change if self.field.time.is_discrete else rate
        yield Condition("decrease", motion(self.function) < 0, self.region, except_equilibrium=True)

    @property
    def claim(self) -> str:
        place = "the domain" if self.within is None else "the set"
        if self.field.angles:
            # The function need not be the same at both ends of a turn.
            place += ", and passes no end of the domain's turns,"
        point = None if self.equilibrium is None else self.equilibrium.tolist()
        return f"Every solution that stays in {place} converges to the equilibrium at {point}."
