"""The strategy that grows a polynomial's level set."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from certificates import BarrierFunction
from certificates.verdict import Unproved
from pwageom import LimitError
from pwageom.arrays import homogeneous
from pwageom.deadlines import OutOfTime, deadline
from pwageom.models import Circuit
from solvers.growth import Growth, Target
from solvers.polynomials.certification import certified
from solvers.polynomials.demands import Demands
from solvers.polynomials.fit import Fit
from solvers.polynomials.plan import Plan, Round
from solvers.polynomials.samples import aimed_samples
from solvers.running.budget import Budget


@dataclass(frozen=True)
class PolynomialGrowth(Growth):
    """Finds sets {V <= 1} of a polynomial V that is also a Lyapunov function on them.

    Each round fits V to the simulated basin, estimates the size of its proof, and proves it. The
    rounds aim for ever longer proofs, up to what the time allows: first with a less round V, and
    then with a higher degree. Each set is larger than the last, but need not contain it.

    Attributes
    ----------
    decay_rate
        A rate at which V must fall, for claims that state one.
    """

    decay_rate: float = 0.0

    def grow(
        self, target: Target, proved: BarrierFunction | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        """Ever larger sets, for equations or networks that are linearly stable off the walls."""
        field, center = target.field, target.center(proved)
        if center is None or not isinstance(field.model, Circuit):
            return
        if (field.domain.constraints @ homogeneous(center) > 0).all() and budget.spend():
            demands = Demands(field, center, target.basin.unsafe, self.decay_rate)
            with suppress(OutOfTime, Unproved, LimitError, np.linalg.LinAlgError):
                yield from _rounds(target, demands, proved.volume if proved else 0.0, budget)


def _rounds(
    target: Target, demands: Demands, volume: float, budget: Budget
) -> Iterator[BarrierFunction]:
    """Sets that are larger than a volume. The first round has been spent."""
    with _pausable(budget):
        samples = aimed_samples(target.basin, demands.center)
        fit = Fit(demands, samples, needs_all=target.basin.required is not None)
    # A quadratic is cheapest to prove, and a required set may need no more.
    plan: Plan | None = Plan.first(target.field.dimension, 2 if target.basin.required else 4)
    has_gained = False
    while plan:
        with _pausable(budget):
            seconds = fit.shape(plan.degree, plan.price)
        # A fit is worth nothing until it is proved, so its proof gets as long before any pause.
        with _pausable(budget, after=seconds):
            barrier, cost, was_affordable = certified(fit, target, volume, budget)
        if barrier is not None:
            volume, has_gained = barrier.volume, True
            yield barrier
        elif has_gained and was_affordable and plan.price == 0:
            return  # After a degree that gains nothing, a higher one seldom does.
        plan = plan.next(Round(cost, was_affordable, seconds), budget.left)
        plan = plan if plan and budget.spend() else None


@contextmanager
def _pausable(budget: Budget, after: float = 0.0) -> Iterator[None]:
    """Work that looks at the deadline is ended there, or `after` some seconds paused for others.

    NumPy and SciPy each bring threads for linear algebra, which spin while they wait. A fit turns
    from one to the other all the time, and takes three times as long unless those threads are off.
    """
    first_pause = budget.elapsed + after

    def must_end() -> bool:
        return budget.left <= 0 if budget.elapsed < first_pause else not budget.may_go_on()

    with deadline(must_end), np.errstate(all="ignore"), threadpool_limits(1):
        yield
