"""The limits on a plant's inputs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats
from pwageom.errors import InputError

Limits = tuple[ArrayLike, ArrayLike] | None


def bounds_of(limits: Limits, count: int) -> tuple[Floats, Floats]:
    """The lower and the upper limit of each of so many inputs. A missing one is infinite."""
    try:
        pair = (-np.inf, np.inf) if limits is None else limits
        lower, upper = (np.broadcast_to(np.asarray(each, float), count) for each in pair)
    except (TypeError, ValueError):
        raise InputError(f"limits must be (lower, upper), each one number or {count}") from None
    if not (lower < upper).all():
        raise InputError("limits must be (lower, upper), with each lower limit below its upper one")
    if _may_be_pairs(pair, lower, upper):
        raise InputError(
            "limits may mean (lower, upper), or a pair for each of the two inputs: write them as a "
            "tuple of two lists, ([lower1, lower2], [upper1, upper2])"
        )
    return lower, upper


def _may_be_pairs(given: Any, lower: Floats, upper: Floats) -> bool:
    """Whether the limits of two inputs may as well be meant as (lower1, upper1), (lower2, upper2).

    Read as (lower, upper), such pairs keep an input away from zero, which real limits seldom do.
    """
    is_as_asked = isinstance(given, tuple) and not any(isinstance(each, tuple) for each in given)
    if is_as_asked or len(lower) != 2 or ((lower <= 0) & (upper >= 0)).all():
        return False
    return bool(lower[0] < lower[1] != upper[0] < upper[1])


def clipped(demand: str, lower: float, upper: float) -> str:
    """The text of a demand within its limits."""
    if np.isfinite([lower, upper]).all():
        return f"clip({demand}, {float(lower)!r}, {float(upper)!r})"
    if np.isfinite(lower):
        return f"max({demand}, {float(lower)!r})"
    return f"min({demand}, {float(upper)!r})" if np.isfinite(upper) else demand
