"""The two kinds of time: flows dx/dt = f(x), and maps x+ = f(x)."""

from abc import ABC, abstractmethod

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import InputError


class Time(ABC):
    """What a model's output means.

    Attributes
    ----------
    name
        "continuous" or "discrete", as in a problem file.
    equations
        The key under which a problem file lists the equations.
    """

    name: str
    equations: str
    is_discrete: bool

    __slots__ = ()

    @abstractmethod
    def drift(self, outputs: Floats, states: Floats) -> Floats:
        """How fast the state changes, given the model's output there. It is zero at rest.

        This is linear, so it also turns a Jacobian and the identity into the drift's Jacobian.
        """

    @abstractmethod
    def growth_rates(self, eigenvalues: np.ndarray) -> Floats:
        """For each eigenvalue of a Jacobian, the r for which its mode goes as exp(r t)."""

    @abstractmethod
    def is_duration(self, duration: float) -> bool:
        """Whether a solution can be followed for just this long."""

    def __reduce__(self) -> str:
        return self.name.upper()

    def __repr__(self) -> str:
        return self.name.upper()


class _Continuous(Time):
    name, equations, is_discrete = "continuous", "derivatives", False
    __slots__ = ()

    def drift(self, outputs: Floats, states: Floats) -> Floats:
        return outputs

    def growth_rates(self, eigenvalues: np.ndarray) -> Floats:
        return eigenvalues.real

    def is_duration(self, duration: float) -> bool:
        return 0 <= duration < np.inf


class _Discrete(Time):
    name, equations, is_discrete = "discrete", "updates", True
    __slots__ = ()

    def drift(self, outputs: Floats, states: Floats) -> Floats:
        return outputs - states

    def growth_rates(self, eigenvalues: np.ndarray) -> Floats:
        # A mode that falls below rounding in one step is as good as gone.
        return np.log(np.maximum(np.abs(eigenvalues), np.finfo(float).eps))

    def is_duration(self, duration: float) -> bool:
        return duration >= 0 and float(duration).is_integer()


CONTINUOUS: Time = _Continuous()
DISCRETE: Time = _Discrete()


def as_time(time: Time | str) -> Time:
    """The kind of time, given as itself or by its name."""
    for kind in (CONTINUOUS, DISCRETE):
        if time in (kind, kind.name):
            return kind
    raise InputError(f"time must be 'continuous' or 'discrete', not {str(time)[:40]!r}")
