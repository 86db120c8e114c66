"""The two kinds of time: flows dx/dt = f(x), and maps x+ = f(x)."""

from dataclasses import dataclass

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import InputError


@dataclass(frozen=True, eq=False)
class Time:
    """What a model's output means: one of `CONTINUOUS` and `DISCRETE`.

    A problem file gives its `name`, and lists the model's equations under the key `equations`.
    """

    name: str
    equations: str
    is_discrete: bool

    def drift(self, outputs: Floats, states: Floats) -> Floats:
        """How fast the state changes, given the model's output there. It is zero at rest.

        This is linear, so it also turns a Jacobian and the identity into the drift's Jacobian.
        """
        return outputs - states if self.is_discrete else outputs

    def growth_rates(self, eigenvalues: np.ndarray) -> Floats:
        """For each eigenvalue of a Jacobian, the r for which its mode goes as exp(r t)."""
        if not self.is_discrete:
            return eigenvalues.real
        # A mode that falls below rounding in one step is as good as gone.
        return np.log(np.maximum(np.abs(eigenvalues), np.finfo(float).eps))

    def is_duration(self, duration: float) -> bool:
        """Whether a solution can be followed for just this long."""
        return 0 <= duration < np.inf and (not self.is_discrete or float(duration).is_integer())

    def __reduce__(self) -> str:
        return self.name.upper()

    def __repr__(self) -> str:
        return self.name.upper()


CONTINUOUS = Time("continuous", "derivatives", is_discrete=False)
DISCRETE = Time("discrete", "updates", is_discrete=True)


def as_time(time: Time | str) -> Time:
    """The kind of time, given as itself or by its name."""
    for kind in (CONTINUOUS, DISCRETE):
        if time in (kind, kind.name):
            return kind
    raise InputError(f"time must be 'continuous' or 'discrete', not {str(time)[:40]!r}")
