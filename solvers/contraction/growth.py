"""A first invariant set under parameters and signals: the ellipsoid of a contracting core."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from certificates import BarrierFunction, PolynomialFunction
from pwageom import NotCertifiedError
from solvers.contraction.search import contracting_core
from solvers.growth import CountedGrowth, Steps, Target
from solvers.running.budget import Budget
from solvers.running.schedule import Round

_WORK = 5e8
"""About the operations of the core's programs, and of a quadratic's proof with so wide a margin."""


@dataclass(frozen=True)
class CoreGrowth(CountedGrowth):
    """Offers one set: the nominal values' ellipsoid, which is invariant if the equilibrium moves
    little."""

    def steps(self, target: Target, proved: BarrierFunction | None, budget: Budget) -> Steps:
        """It gives nothing where there is no core."""
        field, center = target.field, target.center(proved)
        if center is None:
            return
        yield Round("core", _WORK)
        with suppress(NotCertifiedError):
            core = contracting_core(replace(target.basin, equilibrium=center, target=None))
            frame, size = np.linalg.cholesky(np.linalg.inv(core.shape)).T, field.dimension
            squares = 2 * np.eye(size, dtype=np.intp), np.ones(size)
            function = PolynomialFunction(*squares, frame, center, field.domain, 1.0, -1.0)
            if barrier := target.checked(function):
                yield barrier
