"""The test that traced equations are the function: both are evaluated at sample points."""

from collections.abc import Callable, Sequence

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import InputError
from pwageom.models.system import System
from pwageom.models.tracing.tracer import UserFunction, flattened

_SAMPLES = 256

_TOLERANCE = 1e-9
"""Of a value and its usual size. Rounding stays below it, and single precision does not."""


def require_same_values(
    system: System,
    function: UserFunction,
    vectors: Callable[[Floats], Sequence[Floats]] = lambda state: [state],
) -> None:
    """Refuse a function that differs from a system. `vectors` gives its arguments at a state."""
    points = system.domain.sample(_SAMPLES, seed=0)
    if system.loop:
        ranges = system.loop.parameter_ranges
        values = np.random.default_rng(0).uniform(ranges[0], ranges[1], (_SAMPLES, ranges.shape[1]))
        ours = system.loop(points, values)
    else:
        values, ours = points[:, :0], system.model(points)
    if system.loop and system.resets:
        is_covered = system.resets.domain.contains(system.loop.extend(points, values))
        points, values, ours = points[is_covered], values[is_covered], ours[is_covered]
    allowed = _TOLERANCE * (np.abs(ours) + np.median(np.abs(ours), axis=0))
    for number, point in enumerate(points):
        theirs = _value(function, float(number), vectors(point.copy()), values[number], point)
        if theirs.shape != point.shape or not (abs(theirs - ours[number]) <= allowed[number]).all():
            raise InputError(
                f"the function differs from its trace: at {point.tolist()} it gives "
                f"{theirs.tolist()}, and the equations give {ours[number].tolist()}. It may depend "
                "on nothing but the state: not on earlier calls, random numbers or the types of "
                "its values. And it must compute in double precision"
            )


def _value(
    function: UserFunction, time: float, vectors: Sequence[Floats], values: Floats, point: Floats
) -> Floats:
    try:
        with np.errstate(all="ignore"):
            result = function.call(time, vectors, values.tolist())
        return np.array(flattened(result), dtype=float)
    except Exception as error:
        raise InputError(
            f"the function fails at {point.tolist()}: {type(error).__name__}: {error}"
        ) from error
