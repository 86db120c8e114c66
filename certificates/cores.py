"""The base of the cores that have proofs of their own, and no barrier function."""

import dataclasses
from abc import abstractmethod
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from certificates.barrier import CertifiedSet
from certificates.claims import claim_of
from certificates.conditions import Condition
from certificates.verdict import Unproved, Verdict
from pwageom import Cell, InputError
from pwageom.arrays import Floats
from pwageom.errors import require_kind
from pwageom.files.problem import require_same_space

if TYPE_CHECKING:
    from certificates.checker.tubes import Core


@dataclass(frozen=True, eq=False, repr=False)
class ProvedCore(CertifiedSet):
    """A set whose solutions stay in the domain, out of the `unsafe` cells, and reach a `goal`.

    It has no `function`, and solutions may leave it for a while.
    """

    function: Any = dataclasses.field(default=None, init=False)
    equilibrium: Floats | None = dataclasses.field(default=None, init=False)
    unsafe: tuple[Cell, ...] = dataclasses.field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_kind("unsafe", self.unsafe, tuple, "a list of cells")
        for cell in self.unsafe:
            require_same_space(cell, self.field, "an unsafe cell")

    def conditions(self) -> Iterable[Condition]:
        """None: `check` has the proof."""
        return ()

    @property
    def avoided(self) -> tuple[Cell, ...]:
        return self.unsafe

    @property
    @abstractmethod
    def fate(self) -> str:
        """What becomes of a solution, in words that follow "it"."""

    @property
    @abstractmethod
    def goal(self) -> Cell:
        """Where a simulated solution should end up."""

    @property
    @abstractmethod
    def landing(self) -> "Core":
        """The set as tubes read it."""

    @abstractmethod
    def _prove(self, executor: Executor | None) -> Verdict:
        """It may also raise `Unproved` or `InputError`."""

    @property
    def claim(self) -> str:
        return claim_of(self.field, self.unsafe, self.fate)

    def check(self, executor: Executor | None = None) -> Verdict:
        """Prove the claim. An executor's workers may replay any tubes."""
        try:
            verdict = self._prove(executor)
        except Unproved as failure:
            return failure.verdict
        except (InputError, np.linalg.LinAlgError) as error:
            return Verdict("form", detail=str(error))
        return super().check() if verdict and self.all_conditions() else verdict
