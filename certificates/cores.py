"""Cores: the certified sets in which the tubes of a basin end."""

import dataclasses
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from certificates.barrier import CertifiedSet
from certificates.claims import claim_of
from certificates.conditions import Condition
from certificates.relaxation import Relaxation
from certificates.verdict import Unproved, Verdict
from pwageom import Cell, Field, InputError
from pwageom.arrays import Floats
from pwageom.errors import require_kind
from pwageom.files.problem import require_same_space

if TYPE_CHECKING:
    from certificates.checker.tubes import LandingSet


@dataclass(frozen=True, eq=False, repr=False)
class Core(CertifiedSet):
    """A set whose solutions stay in the domain, avoid some cells, and share one `fate`.

    This is all that a `Basin` knows of its core. In predictive control it is the terminal set.
    """

    core_is_invariant: ClassVar[bool]
    """Whether solutions are also claimed to stay in the set."""

    @property
    @abstractmethod
    def fate(self) -> str:
        """What becomes of a solution, in words that follow "it"."""

    @property
    def claimed_target(self) -> Cell | None:
        """The set that solutions are in from some time on; None if they converge."""
        return None

    @property
    def followed_field(self) -> Field:
        """The field that tubes follow into the set. It has all solutions of the core's own."""
        return self.field

    @property
    @abstractmethod
    def landing(self) -> "LandingSet":
        """The set as tubes read it. Raises `InputError` if they cannot."""

    @abstractmethod
    def check_as_core(self) -> Verdict:
        """Prove what the fate needs beside the conditions, which the basin proves itself."""


@dataclass(frozen=True, eq=False, repr=False)
class CoreWithOwnProof(Core):
    """A core that is proved by other means than conditions on a function.

    Its `function` is None, and solutions may leave it for a while. Its `relaxation` says how tubes
    simplify a loop on their way into it.
    """

    function: None = dataclasses.field(default=None, init=False)  # type: ignore[assignment]
    equilibrium: Floats | None = dataclasses.field(default=None, init=False)
    unsafe: tuple[Cell, ...] = dataclasses.field(default=(), kw_only=True)
    relaxation: Relaxation = dataclasses.field(default=Relaxation(), kw_only=True)

    core_is_invariant = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_kind("unsafe", self.unsafe, tuple, "a list of cells")
        for cell in self.unsafe:
            require_same_space(cell, self.field, "an unsafe cell")
        require_kind("relaxation", self.relaxation, Relaxation, "a Relaxation")

    @cached_property
    def followed_field(self) -> Field:
        return self.relaxation.of(self.field)

    def conditions(self) -> Iterable[Condition]:
        """There are none, unless a subclass adds some."""
        return ()

    @property
    def avoided(self) -> tuple[Cell, ...]:
        return self.unsafe

    @property
    @abstractmethod
    def goal(self) -> Cell:
        """Where a simulated solution should end up."""

    @abstractmethod
    def _prove(self) -> Verdict:
        """The core's own proof. It may also raise `Unproved` or `InputError`."""

    @property
    def claim(self) -> str:
        return claim_of(self.field, self.unsafe, self.fate)

    def _verdict(self) -> Verdict:
        try:
            verdict = self._prove()
        except Unproved as failure:
            return failure.verdict
        except (InputError, np.linalg.LinAlgError) as error:
            return Verdict("form", detail=str(error))
        return super()._verdict() if verdict and self.all_conditions() else verdict

    def check_as_core(self) -> Verdict:
        return self.check()
