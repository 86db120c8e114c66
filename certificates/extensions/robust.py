"""Regions of attraction for all values of a loop's parameters, and under all its signals."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

from certificates.basin import Basin
from certificates.claims import claim_of
from certificates.conditions import Condition, Superlevel, Within, change, rate
from certificates.cores import Core
from certificates.extensions.safety import SafeSet
from certificates.verdict import Verdict
from pwageom import Cell, InputError


@dataclass(frozen=True, eq=False, repr=False)
class RobustRegion(SafeSet, kind="robust-region-of-attraction"):
    """A set that no solution leaves, and from which all converge or end up in a target.

    An equilibrium that moves with the parameters has no common Lyapunov function. So the barrier
    function is only asked to grow outside the `inner` polytope, which solutions therefore reach.

    Attributes
    ----------
    basin
        It claims to hold that polytope, and says what becomes of solutions from there.
    """

    basin: Basin = dataclasses.field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        basin = self.basin
        if not (isinstance(basin, Basin) and basin.required and basin.field is self.field):
            raise InputError("a robust region takes a basin of its own field, with a required set")
        if self.field.hold:
            raise InputError("a robust region takes no field with sampling")

    @property
    def inner(self) -> Cell:
        """The polytope that every solution reaches."""
        assert self.basin.required is not None
        return self.basin.required

    @property
    def core(self) -> Core:
        """The basin's core, which has the equilibria or the target."""
        return self.basin.core

    def conditions(self) -> Iterable[Condition]:
        """h grows on its set outside the polytope. That is compact, so it does so at some rate."""
        h, motion = self.function, change if self.field.time.is_discrete else rate
        yield Condition("approach", motion(h) > 0, Superlevel(h) & ~Within(self.inner))

    @property
    def claim(self) -> str:
        return claim_of(self.field, self.unsafe, f"in the set itself, and {self.core.fate}")

    def _verdict(self) -> Verdict:
        return self.basin.check() and super()._verdict()
