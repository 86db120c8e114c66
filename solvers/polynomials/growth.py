"""The strategy that grows a polynomial's level set."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from certificates import BarrierFunction
from certificates.verdict import Unproved
from pwageom import LimitError
from pwageom.arrays import homogeneous
from pwageom.models import Circuit, Loop
from solvers.growth import CountedGrowth, Steps, Target
from solvers.polynomials.certification import certified
from solvers.polynomials.demands import Demands
from solvers.polynomials.fit import Fit
from solvers.polynomials.plan import Plan
from solvers.polynomials.samples import aimed_samples
from solvers.running.budget import Budget
from solvers.running.schedule import Round

_SLOW_QUARTIC_STATES = 5
"""With so many states a loop begins with a quadratic, since its quartic takes too many boxes."""


@dataclass(frozen=True)
class PolynomialGrowth(CountedGrowth):
    """Finds sets {V <= 1} of a polynomial V that is also a Lyapunov function on them.

    Each round fits V to the simulated basin, estimates the size of its proof, and proves it. The
    rounds aim for ever longer proofs: first with a less round V, and then with a higher degree.
    Each set is larger than the last, but need not contain it.

    Attributes
    ----------
    decay_rate
        A rate at which V must fall, for claims that state one.
    """

    decay_rate: float = 0.0

    def steps(self, target: Target, proved: BarrierFunction | None, budget: Budget) -> Steps:
        """Ever larger sets, for equations or networks that are linearly stable off the walls."""
        field, center = target.field, target.center(proved)
        if center is None or not isinstance(field.model, Circuit | Loop):
            return
        if (field.domain.constraints @ homogeneous(center) > 0).all():
            demands = Demands(
                field, center, target.basin.unsafe, self.decay_rate, inner=target.inner
            )
            with suppress(Unproved, LimitError, np.linalg.LinAlgError):
                yield from _rounds(target, demands, proved.volume if proved else 0.0)


def _rounds(target: Target, demands: Demands, volume: float) -> Steps:
    """Sets that are larger than a volume."""
    needs_all, fit, has_gained = target.basin.required is not None, None, False
    # A quadratic is cheapest to prove, and a required set may need no more.
    size = target.field.dimension
    is_early = target.field.loop is not None and size >= _SLOW_QUARTIC_STATES
    plan: Plan | None = Plan.first(size, 2 if needs_all or is_early else 4)
    while plan:
        yield Round("fit", plan.fitting_work)
        fit = fit or Fit(demands, aimed_samples(target.basin, demands.center), needs_all)
        fit.shape(plan.degree, plan.price)
        barrier, boxes = yield from certified(fit, target, volume, plan.most_boxes)
        if barrier is not None:
            volume, has_gained = barrier.volume, True
            yield barrier
        elif has_gained and boxes <= plan.most_boxes and plan.price == 0:
            return  # After a degree that gains nothing, a higher one seldom does.
        plan = plan.next(boxes)
