"""Sequential estimation of a region of attraction: an invariant set, then a Lyapunov function."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from certificates import (
    CertifiedSet,
    RegionOfAttraction,
    SafeSet,
)
from pwageom import Cell, Field, InputError, NotCertifiedError
from pwageom.dynamics.equilibria import classified, rest_points
from solvers.budget import DEFAULT_SECONDS, Budget
from solvers.iise import IISE
from solvers.lyapunov_stage import regions
from solvers.meshes.programs.paper import GrowthLP
from solvers.meshes.refiners import VectorFieldRefiner
from solvers.record import Record
from solvers.search import Search
from solvers.startup import start_up

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SEROAISE:
    """Finds a region of attraction. The defaults need no tuning.

    Attributes
    ----------
    invariant_set
        Grows the set.
    lyapunov
        Finds a Lyapunov function on it. Its claim is also given `within`.
    """

    invariant_set: IISE = IISE()  # noqa: RUF009
    lyapunov: Search = Search()  # noqa: RUF009

    @classmethod
    def paper(cls) -> "SEROAISE":
        """The paper's strategies: its two barrier programs and vector-field refinement."""
        return cls(IISE(solver=GrowthLP(), refiner=VectorFieldRefiner(), pull_back=None))

    def avoiding(self, unsafe: Sequence[Cell]) -> "SEROAISE":
        """The same method, for a set that stays out of these cells."""
        claim = partial(SafeSet, unsafe=tuple(unsafe))
        return (
            replace(self, invariant_set=replace(self.invariant_set, claim=claim))
            if unsafe
            else self
        )

    def run(
        self,
        field: Field,
        *,
        equilibrium: ArrayLike | None = None,
        start: CertifiedSet | None = None,
        time_limit: float | None = DEFAULT_SECONDS,
        iterations: int | None = None,
        progress: Callable[[RegionOfAttraction], object] | None = None,
    ) -> RegionOfAttraction:
        """The largest region that is checked within the limits, or before Ctrl-C.

        Parameters
        ----------
        equilibrium
            The target is the stable equilibrium nearest to this point. The default is the start's
            equilibrium, or else the origin.
        start
            An earlier result for this field, to grow further.
        time_limit
            Seconds for search and check together, or None.
        iterations
            A limit on the rounds of growth. Unlike a time limit it gives a repeatable result.
        progress
            Is called with each larger result, as soon as that is checked.

        Raises
        ------
        NotCertifiedError
            If nothing could be proved, with the reason.
        """
        start_up()
        budget = Budget(time_limit, iterations)
        if field.disturbance is not None:
            raise InputError(
                "a disturbed field has no equilibrium to converge to: find an invariant set "
                "instead, with `pwageom invariant` or IISE"
            )
        target = start.equilibrium if start is not None and equilibrium is None else None
        target = field.stable_equilibrium(equilibrium) if target is None else target
        if target is None:
            raise NotCertifiedError(
                f"no stable equilibrium was found in the domain{_others(field)}"
            )
        basin = self.invariant_set.basin(field, target)
        if obstruction := basin.obstruction():
            raise NotCertifiedError(obstruction)
        record = Record(budget, progress)
        with record.interruptible():
            barriers = record.noted(self.invariant_set.sets(basin, start, budget))
            for roa in regions(self.lyapunov, barriers, basin, start, budget):
                record.keep(roa)
        stage = "Lyapunov function" if record.history else "invariant set"
        roa = record.result(
            f"no {stage} was found around the equilibrium at {target.tolist()} within the limits"
        )
        if (share := roa.volume / max(step.volume for step in roa.history)) < 1 - 1e-9:
            logger.warning(
                "The Lyapunov stage did not cover the whole invariant set, so the set was shrunk "
                "to %.1f%% of it.",
                100 * share,
            )
        return roa


def _others(field: Field) -> str:
    found = classified(field, np.array(rest_points(field, field.domain.centroid)[:3]))
    return "".join(
        f"; {each.point.round(6).tolist()} is {each.stability}" for each in found
    ).replace("is saddle", "is a saddle")
