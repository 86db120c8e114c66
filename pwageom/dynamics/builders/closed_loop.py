"""Plants under feedback."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, finite_array
from pwageom.dynamics.field import Field, LoopField, NonlinearField, PWAField
from pwageom.dynamics.tracing import require_states, states_of, time_of, traced_field
from pwageom.errors import InputError
from pwageom.geometry import Cell, PWAFunction
from pwageom.misuse import explains_misuse
from pwageom.models import Network, Piece, Time
from pwageom.models.text.statement import state_names
from pwageom.models.tracing import UserFunction, control_system_of

Limits = tuple[ArrayLike, ArrayLike] | None


@explains_misuse
def closed_loop(
    plant: Any,
    controller: ArrayLike | Network | PWAFunction,
    domain: Cell,
    *,
    limits: Limits = None,
    time: Time | str | None = None,
    angles: Sequence[str | int] = (),
    parameters: Mapping[str, Any] | None = None,
    period: float | None = None,
) -> PWAField | NonlinearField | LoopField:
    """The field of a plant under the state feedback clip(u(x), lower, upper).

    Parameters
    ----------
    plant
        The pair (A, B), or a python-control `StateSpace`. Or a nonlinear plant, which is traced as
        in `Field.from_function`: a function f(t, x, u) or f(x, u), a function of CasADi's, or
        python-control's `nlsys` or interconnection.
    controller
        A gain K for u = -K x, as `control.lqr` gives it; a network; or a piecewise-affine law,
        which needs a linear plant or a `period`. Without a period, a law's products with B are
        rounded, and in continuous time it must cover the domain. Otherwise a state that it does not
        cover has left.
    limits
        The pair (lower, upper). Each is one bound for all inputs, or a list with one for each. A
        bound may be infinite.
    time
        "continuous" or "discrete". By default that of python-control's plant, and else continuous.
    angles
        As in `Field.from_function`.
    parameters
        The range (lower, upper) of each uncertain constant of a nonlinear plant. A function takes
        those by name, and an `nlsys` finds them among its `params`.
    period
        The time for which each control is held. By default the controller acts continuously.
    """
    time = time_of(plant, time)
    is_function = callable(plant) and not hasattr(plant, "ninputs")
    if is_function or (hasattr(plant, "updfcn") and not hasattr(plant, "A")):
        return _nonlinear_loop(plant, controller, domain, limits, time, angles, parameters, period)
    if parameters:
        raise InputError("matrices have no parameters: give the plant as a function f(x, u, ...)")
    A, B = _matrices(plant, domain.dimension)
    if isinstance(controller, PWAFunction) and period is None:
        if len(angles):
            raise InputError("a piecewise-affine law is not periodic, so it takes no angles")
        pieces = _under_law(A, B, controller, *_limits(limits, B.shape[1]))
        return PWAField.from_pieces(pieces, domain, time=time, partial=time.is_discrete)
    states = state_names(None, len(A))
    feedback = _Feedback.of(controller, len(A), B.shape[1], limits, period)
    return Field.from_equations(
        states,
        [_sum(row, states + feedback.inputs) for row in np.hstack([A, B])],
        domain,
        definitions=feedback.definitions(states),
        angles=angles,
        controller=feedback.block,
        outputs=feedback.outputs,
        sampling=feedback.sampling,
        time=time,
        decimals="rounded",  # Each number is written so that it rounds back to the caller's float.
    )


class _Feedback(NamedTuple):
    """u = clip(-gain @ x, lower, upper), or the same of a network's or a law's outputs."""

    law: Floats | Network | PWAFunction
    lower: Floats
    upper: Floats
    period: float | None

    @classmethod
    def of(
        cls, controller: Any, size: int, count: int | None, limits: Limits, period: float | None
    ) -> "_Feedback":
        """For so many states and inputs. Without a count, the controller gives it."""
        if isinstance(controller, Network):
            return cls(controller, *_limits(limits, count or controller.outputs), period)
        if isinstance(controller, PWAFunction) and period is not None:
            outputs = controller.maps[0].size // (controller.dimension + 1)
            return cls(controller, *_limits(limits, count or outputs), period)
        if callable(controller):
            raise InputError(
                "the controller must be a gain, a Network or, for a linear plant or with a period, "
                "a PWAFunction. Call any other inside the function that Field.from_function is "
                "given"
            )
        rows = controller if np.ndim(controller) == 2 else [controller]
        gain = finite_array(rows, (count, size), "the gain")
        return cls(gain, *_limits(limits, len(gain)), period)

    @property
    def block(self) -> Network | PWAFunction | None:
        """The controller, unless it is written into the definitions."""
        return None if isinstance(self.law, np.ndarray) else self.law

    @property
    def sampling(self) -> dict[str, Any] | None:
        held = self.outputs if isinstance(self.law, PWAFunction) else self.inputs
        return None if self.period is None else {"period": self.period, "held": held}

    @property
    def inputs(self) -> list[str]:
        return [f"u{k + 1}" for k in range(len(self.lower))]

    @property
    def outputs(self) -> list[str]:
        return [] if self.block is None else [f"y{k + 1}" for k in range(len(self.lower))]

    def definitions(self, states: list[str]) -> dict[str, str]:
        law = self.law
        demands = (
            [_sum(-row, states) for row in law] if isinstance(law, np.ndarray) else self.outputs
        )
        return dict(zip(self.inputs, map(_clipped, demands, self.lower, self.upper), strict=True))

    def controls(self, states: Floats) -> Floats:
        """The inputs (N, m) at states (N, n)."""
        demand = -states @ self.law.T if isinstance(self.law, np.ndarray) else self.law(states)
        return np.clip(demand.reshape(len(states), -1), self.lower, self.upper)


def _nonlinear_loop(
    plant: Any,
    controller: Any,
    domain: Cell,
    limits: Limits,
    time: Time,
    angles: Sequence[str | int],
    parameters: Mapping[str, Any] | None,
    period: float | None,
) -> PWAField | NonlinearField | LoopField:
    """The plant is traced, as in `Field.from_function`."""
    require_states(plant, domain.dimension)
    count = getattr(control_system_of(plant), "ninputs", None)
    feedback = _Feedback.of(controller, domain.dimension, count, limits, period)
    taken = feedback.inputs + feedback.outputs
    states = states_of(plant, domain.dimension, taken)

    def stated(
        derivatives: list[str], definitions: dict[str, str], angles: Sequence[str | int] = angles
    ) -> PWAField | NonlinearField | LoopField:
        return Field.from_equations(
            states,
            derivatives,
            domain,
            definitions=feedback.definitions(states) | definitions,
            angles=angles,
            controller=feedback.block,
            outputs=feedback.outputs,
            sampling=feedback.sampling,
            time=time,
            parameters=parameters,
        )

    function = UserFunction.of(plant, has_input=True, parameters=parameters)
    return traced_field(function, stated, [states, feedback.inputs], taken, feedback.controls)


def _matrices(plant: Any, size: int) -> tuple[Floats, Floats]:
    if hasattr(plant, "A") and hasattr(plant, "B"):
        plant = plant.A, plant.B
    if not isinstance(plant, tuple | list) or len(plant) != 2:
        raise InputError("the plant must be a pair (A, B), a StateSpace, an nlsys or a function")
    A, B = plant
    columns = finite_array(B, (size,), "B")[:, None] if np.ndim(B) == 1 else B
    return finite_array(A, (size, size), "A"), finite_array(columns, (size, None), "B")


def _limits(limits: Limits, count: int) -> tuple[Floats, Floats]:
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
        # A finite number past all values and limits takes the place of an infinite limit.
        largest = (np.abs(maps) @ np.append(np.abs(law.bounds).max(axis=0), 1)).max()
        sizes = np.abs([lower, upper])
        beyond = 2 * sizes.max(where=np.isfinite(sizes), initial=largest) + 1
        law = law.maximum(np.maximum(lower, -beyond)).minimum(np.minimum(upper, beyond))
    return [
        Piece(cell.constraints[:, :-1], cell.constraints[:, -1], A + B @ gain, B @ offset)
        for cell, gain, offset in zip(law.partition, law.A, law.a, strict=True)
    ]
