"""Linear plants under feedback."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, finite_array
from pwageom.dynamics.field import Field, NonlinearField, PWAField
from pwageom.errors import InputError
from pwageom.geometry import Cell, PWAFunction
from pwageom.models import CONTINUOUS, DISCRETE, Network, Piece, Time, as_time


def closed_loop(
    plant: Any,
    controller: ArrayLike | Network | PWAFunction,
    domain: Cell,
    *,
    limits: tuple[ArrayLike, ArrayLike] | None = None,
    time: Time | str | None = None,
) -> PWAField | NonlinearField:
    """The field f(x) = A x + B clip(u(x), lower, upper) of a plant under state feedback.

    Parameters
    ----------
    plant
        The pair (A, B), or a python-control `StateSpace`.
    controller
        A gain K for u = -K x, as `control.lqr` gives it; a network; or a piecewise-affine law. The
        first two are kept exact. For a law, the products with B are rounded. In continuous time a
        law must cover the domain. In discrete time, a state that it does not cover has left.
    limits
        The lower and upper bound of each input, or of all. A bound may be infinite.
    time
        "continuous" or "discrete". By default that of a `StateSpace`, and else continuous.
    """
    A, B = _matrices(plant, domain.dimension)
    lower, upper = _limits(limits, B.shape[1])
    time = _time_of(plant, time)
    if isinstance(controller, PWAFunction):
        pieces = _under_law(A, B, controller, lower, upper)
        return PWAField.from_pieces(pieces, domain, time=time, partial=time.is_discrete)
    states = [f"x{k + 1}" for k in range(len(A))]
    inputs = [f"u{k + 1}" for k in range(B.shape[1])]
    if isinstance(controller, Network):
        network, demands = controller, [f"y{k + 1}" for k in range(len(inputs))]
    else:
        gain = controller if np.ndim(controller) == 2 else [controller]
        network = None
        demands = [_sum(-row, states) for row in finite_array(gain, B.shape[::-1], "the gain")]  # type: ignore[arg-type]
    return Field.from_equations(
        states,
        [_sum(row, states + inputs) for row in np.hstack([A, B])],
        domain,
        definitions=dict(zip(inputs, map(_clipped, demands, lower, upper), strict=True)),
        controller=network,
        outputs=demands if network else (),
        time=time,
        decimals="rounded",  # Each number is written so that it rounds back to the caller's float.
    )


def _time_of(plant: Any, stated: Time | str | None) -> Time:
    period = getattr(plant, "dt", None)
    if period is None:
        return as_time(stated or CONTINUOUS)
    own = DISCRETE if period else CONTINUOUS
    if as_time(stated or own) is not own:
        raise InputError(f"the plant is in {own.name} time, with dt = {period}, but time is not")
    return own


def _matrices(plant: Any, size: int) -> tuple[Floats, Floats]:
    if hasattr(plant, "A") and hasattr(plant, "B"):
        plant = plant.A, plant.B
    if not isinstance(plant, tuple | list) or len(plant) != 2:
        raise InputError("the plant must be a pair (A, B) or a StateSpace")
    A, B = plant
    columns = finite_array(B, (size,), "B")[:, None] if np.ndim(B) == 1 else B
    return finite_array(A, (size, size), "A"), finite_array(columns, (size, None), "B")


def _limits(limits: tuple[ArrayLike, ArrayLike] | None, count: int) -> tuple[Floats, Floats]:
    try:
        pair = (-np.inf, np.inf) if limits is None else limits
        lower, upper = (np.broadcast_to(np.asarray(each, float), count) for each in pair)
    except (TypeError, ValueError):
        raise InputError(f"limits must be (lower, upper), each one number or {count}") from None
    if not (lower < upper).all():
        raise InputError("each lower limit must be below its upper limit")
    return lower, upper


def _sum(factors: Floats, names: Sequence[str]) -> str:
    terms = zip(factors.tolist(), names, strict=True)
    return " + ".join(f"{factor!r}*{name}" for factor, name in terms if factor) or "0"


def _clipped(demand: str, lower: float, upper: float) -> str:
    if np.isfinite([lower, upper]).all():
        return f"clip({demand}, {float(lower)!r}, {float(upper)!r})"
    if np.isfinite(lower):
        return f"max({demand}, {float(lower)!r})"
    return f"min({demand}, {float(upper)!r})" if np.isfinite(upper) else demand


def _under_law(A: Floats, B: Floats, law: PWAFunction, lower: Floats, upper: Floats) -> list[Piece]:
    maps = law.maps.reshape(len(law.maps), -1, law.dimension + 1)
    if (law.dimension, maps.shape[1]) != B.shape:
        raise InputError(f"the law must take {len(A)} states and give {B.shape[1]} input(s)")
    law = PWAFunction(law.partition, maps[..., :-1], maps[..., -1])
    if np.isfinite([lower, upper]).any():
        beyond = 2 * (np.abs(maps) @ np.append(np.abs(law.bounds).max(axis=0), 1)).max() + 1
        law = law.maximum(np.maximum(lower, -beyond)).minimum(np.minimum(upper, beyond))
    return [
        Piece(cell.constraints[:, :-1], cell.constraints[:, -1], A + B @ gain, B @ offset)
        for cell, gain, offset in zip(law.partition, law.A, law.a, strict=True)
    ]
