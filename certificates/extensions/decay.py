"""Lyapunov functions with a certified rate."""

from collections.abc import Iterable
from dataclasses import dataclass

from certificates.conditions import Condition, rate, value
from certificates.lyapunov import LyapunovFunction
from pwageom import InputError


@dataclass(frozen=True, eq=False, repr=False)
class ExponentialDecay(LyapunovFunction, kind="exponential-decay"):
    """A positive V with V(x(t)) <= V(x(0)) exp(-decay_rate t)."""

    decay_rate: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.decay_rate < 0:
            raise InputError("the decay rate must not be negative")

    def conditions(self) -> Iterable[Condition]:
        """A Lyapunov function's conditions, V > 0 and dV/dt < -decay_rate V, off the
        equilibrium."""
        V, region = self.function, self.region
        yield from super().conditions()
        yield Condition("positive", value(V) > 0, region, except_equilibrium=True)
        decays = rate(V) < -self.decay_rate * value(V)
        yield Condition("decay", decays, region, except_equilibrium=True)

    @property
    def claim(self) -> str:
        return f"{super().claim} V falls at least as fast as exp(-{float(self.decay_rate)!r} t)."
