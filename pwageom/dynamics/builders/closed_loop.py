"""Plants under feedback."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pwageom.arrays import Floats
from pwageom.dynamics.builders.blocks import Block, block_of, is_dynamic_system, numbered
from pwageom.dynamics.builders.feedback import (
    Feedback,
    output_feedback,
    signal_names,
    state_feedback,
)
from pwageom.dynamics.builders.saturation import Limits, bounds_of
from pwageom.dynamics.builders.timing import period_of
from pwageom.dynamics.field import Field, LoopField, NonlinearField, PWAField
from pwageom.dynamics.tracing import Tracing, labels_of, time_of, uncertain_names
from pwageom.errors import InputError
from pwageom.geometry import Cell, PWAFunction
from pwageom.misuse import explains_misuse
from pwageom.models import Piece, Time


@explains_misuse
def closed_loop(
    plant: Any,
    controller: Any,
    domain: Cell,
    *,
    limits: Limits = None,
    time: Time | str | None = None,
    angles: Sequence[str | int] = (),
    parameters: Mapping[str, Any] | None = None,
    signals: Mapping[str, Any] | None = None,
    period: float | None = None,
    delay: float = 0.0,
) -> PWAField | NonlinearField | LoopField:
    """The field of a plant whose input is a controller's demand, clipped to its limits.

    Parameters
    ----------
    plant
        The pair (A, B), or python-control's `ss` or `tf`. Or a nonlinear plant, which is traced as
        in `Field.from_function`: a function f(t, x, u) or f(x, u), a function of CasADi's, or
        python-control's `nlsys` or interconnection.
    controller
        A state feedback: a gain K for u = -K x, as `control.lqr` gives it; a function u(x), which
        is traced; a network; or a piecewise-affine law, which needs a linear plant or a `period`.
        Without a period, a law's products with B are rounded, and in continuous time it must cover
        the domain. Otherwise a state that it does not cover has left.

        Or python-control's `ss`, `tf` or `nlsys`, in negative feedback as `control.feedback` has
        it. That is given the plant's output, which is the state unless the plant has an output map.
        If it is discrete and the plant continuous, it is sampled with its own `dt`.
    domain
        It covers the plant's states, and then the controller's.
    limits
        The pair (lower, upper). Each is one bound for all inputs, or a list with one for each. A
        bound may be infinite.
    time
        "continuous" or "discrete". By default that of python-control's plant, and else continuous.
    angles
        As in `Field.from_function`.
    parameters, signals
        The range (lower, upper) of each uncertain constant, and of each unknown input that may vary
        in any way. A function takes those by name, and an `nlsys` finds them among its `params`.
    period
        The time for which each control is held. By default the controller acts continuously.
    delay
        How long after its sample a control starts to act, up to one period.

    Raises
    ------
    InputError
        For an algebraic loop, periods that differ, or a domain that leaves out some states.
    """
    own, offered = block_of(plant), uncertain_names(parameters, signals)
    compensator = block_of(controller) if is_dynamic_system(controller) else None
    time = time_of(own.source, time)
    period = period_of(own.source, compensator, time, period, delay)
    taken = {*offered, *signal_names(own, compensator or controller)}
    states, inner = _state_names(own, compensator, domain.dimension, taken)
    if own.matrices and isinstance(controller, PWAFunction) and period is None:
        if len(angles) or offered:
            raise InputError(
                "a piecewise-affine law without a period takes no angles, parameters or signals"
            )
        A, B = own.matrices[:2]
        pieces = _under_law(A, B, controller, *bounds_of(limits, B.shape[1]))
        return PWAField.from_pieces(pieces, domain, time=time, partial=time.is_discrete)
    tracing = Tracing(offered, states + inner)
    if compensator is None:
        feedback = state_feedback(tracing, own, controller, states, limits, period)
    else:
        feedback = output_feedback(tracing, own, compensator, states, inner, limits, delay)
    rows = _plant_rows(tracing, own, states, feedback)
    sampling: dict[str, Any] | None = None
    if period is None:
        rows = [*rows, *feedback.updates.values()]
    else:
        rows = rows + ["0"] * len(inner)
        sampling = {"period": period, "delay": delay, "held": feedback.held}
        sampling["updates"] = feedback.updates
    if offered and not tracing.functions:
        raise InputError(
            "matrices have no parameters or signals: give the plant as a function f(x, u, ...)"
        )
    return tracing.field(
        partial(Field.from_equations, states + inner, domain=domain, time=time),
        rows,
        definitions=feedback.definitions,
        angles=angles,
        controller=feedback.block,
        outputs=feedback.outputs,
        parameters=parameters,
        signals=signals,
        sampling=sampling,
        # Each entry of a matrix is written so that it rounds back to the caller's float.
        decimals="exact" if tracing.functions else "rounded",
    )


def _state_names(
    plant: Block, compensator: Block | None, size: int, taken: set[str]
) -> tuple[list[str], list[str]]:
    """The names of the plant's states and of the controller's, which fill a domain of this size."""
    count = (compensator and compensator.states) or 0
    if count and (size <= count or plant.states not in (None, size - count)):
        of_plant = "its states" if plant.states is None else f"its {plant.states} state(s)"
        raise InputError(
            f"the domain has {size} dimension(s), but it must cover the plant with {of_plant}, and "
            f"then the controller with its {count}"
        )
    if plant.states not in (None, size - count):
        raise InputError(f"the plant has {plant.states} states for a {size}-D domain")
    states = (not plant.matrices and labels_of(plant.source, taken)) or numbered("x", size - count)
    inner = compensator and labels_of(compensator.source, {*taken, *states})
    return states, inner or numbered("xc", count)


def _plant_rows(tracing: Tracing, plant: Block, states: list[str], feedback: Feedback) -> list[str]:
    """A function does not tell how many states it has, so a domain that is too small shows here."""
    try:
        return plant.dynamics(tracing, states, feedback.inputs)
    except InputError as error:
        if feedback.updates and plant.states is None:
            error.args = (
                f"{error}. The plant is given {len(states)} state(s), since the domain must also "
                f"cover the controller's {len(feedback.updates)}, which come last",
            )
        raise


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
