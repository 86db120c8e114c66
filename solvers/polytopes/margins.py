"""How fast a polytope's gauge must fall, and how finely its facets follow the motion."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certificates import Gauge
from pwageom import Field
from pwageom.arrays import Floats

COARSEST, FINEST = 0.7, 2e-3
"""The range of the relative step: its share of the longest stable step at the equilibrium."""

TESTED = 0.5
"""The share of a cut's own margin that a facet must keep. Below one, so that cutting ends."""

CLAIMED = 0.03
"""The share of a cut's margin that the certificate claims. The rest absorbs the proof's errors."""

_LEAST_DAMPING = 1e-3
"""One piece's poles need not be stable where several meet, so each counts as damped this much."""


@dataclass(frozen=True, eq=False)
class Margins:
    """A gauge must fall at the rate `decay`, outrun any disturbance, and keep a margin.

    A lower `relative_step` takes shorter steps with a smaller margin: more facets and a larger set.
    """

    field: Field
    center: Floats
    decay: float
    relative_step: float = COARSEST

    @property
    def step(self) -> float:
        """The time over which a facet is pulled back: an Euler step, or one step of a map."""
        return 1.0 if self.field.time.is_discrete else self.relative_step * self._time_scales[1]

    @property
    def margin(self) -> float:
        """The rate that a cut adds to what is needed."""
        return self._time_scales[0] * self.relative_step**2 / 2

    @property
    def steps_to_settle(self) -> float:
        """The steps in one time constant of the slowest motion."""
        return 1 / (self._time_scales[0] * self.step)

    def rates(self, normals: Floats, share: float) -> Floats:
        """The rate for each facet, with this share of the margin."""
        rates = np.full(len(normals), self.decay + share * self.margin)
        if self.field.disturbance is None:
            return rates
        pushes = (normals[:, None] * self.field.disturbance).max(axis=1).sum(axis=1)
        return rates + np.maximum(pushes, 0)

    def relative_step_of(self, gauge: Gauge) -> float:
        """The relative step that a polytope was cut with, read from the margin in its rates."""
        margin = (gauge.rates - self.rates(gauge.normals, 0.0)).min() / CLAIMED
        return float(np.sqrt(np.clip(2 * margin / self._time_scales[0], 0, COARSEST**2)))

    @cached_property
    def _time_scales(self) -> tuple[float, float]:
        """The slowest decay beyond the one asked for, and the longest stable Euler step."""
        field = self.field
        nearby = self.center + 1e-6 * (field.domain.sample(32, seed=0) - field.domain.centroid)
        poles = np.linalg.eigvals(np.nan_to_num(field.model.jacobian(nearby))).ravel()
        growth = np.abs(poles) - 1 if field.time.is_discrete else poles.real
        speeds = np.abs(poles - 1 if field.time.is_discrete else poles)
        speeds = np.maximum(speeds, 1e-6 * speeds.max() or 1.0)
        damping = np.maximum(np.abs(growth + self.decay), _LEAST_DAMPING * speeds)
        return float(damping.min()), float((damping / speeds**2).min())
