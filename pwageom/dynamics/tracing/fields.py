"""The steps from a function to a field: trace it, state its equations, and compare the two."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from pwageom.arrays import Floats
from pwageom.dynamics.tracing.comparison import Comparison
from pwageom.errors import InputError
from pwageom.models import CONTINUOUS, DISCRETE, System, Time, as_time, tracing
from pwageom.models.text.statement import state_names

logger = logging.getLogger(__name__)

Stated = TypeVar("Stated", bound=System)


def traced_field(
    function: tracing.UserFunction,
    stated: Callable[..., Stated],
    vectors: Sequence[Sequence[str]],
    taken: Sequence[str] = (),
    feedback: Callable[[Floats], Floats] | None = None,
) -> Stated:
    """The field of a function, once its equations have been found to give the function's values.

    Parameters
    ----------
    stated
        Makes the field, given `derivatives` and `definitions`. It may also be given `angles`.
    vectors
        The names of the states, and of any inputs.
    taken
        Further names that no definition may have.
    feedback
        Gives the inputs at a state.
    """
    logger.info("Tracing %s.", function.reading)
    trace = tracing.traced(function, vectors)
    names = [*taken, *function.parameters, *(name for each in vectors for name in each)]

    def field_of(terms: Sequence[tracing.Term], **options: Any) -> Stated:
        rows, definitions = tracing.as_text(terms, names)
        return stated(derivatives=rows, definitions=definitions, **options)

    def is_defined(term: tracing.Term) -> bool:
        try:
            field_of([trace.outputs[0] + term, *trace.outputs[1:]], angles=())
        except InputError:
            return False
        return True

    field = field_of(trace.outputs)
    tracing.require_unreachable(trace, is_defined)
    Comparison(field, function, trace.outputs, vectors, feedback).require_same_values()
    field._set(traced_from=function.reading)
    return field


def require_states(plant: Any, dimension: int) -> None:
    """Refuse a system of python-control that has another number of states."""
    system = tracing.control_system_of(plant)
    if system is not None and system.nstates not in (None, dimension):
        raise InputError(f"the plant has {system.nstates} states for a {dimension}-D domain")


def states_of(plant: Any, dimension: int, taken: Sequence[str] = ()) -> list[str]:
    """The names that python-control has for a plant's states if they are valid, or x1, x2, ..."""
    require_states(plant, dimension)
    labels = getattr(plant, "state_labels", None) or [""]
    are_usable = all(label.isidentifier() and label not in taken for label in labels)
    return state_names(labels if are_usable else None, dimension)


def time_of(plant: Any, stated: Time | str | None) -> Time:
    """The time that is stated, or that a library's plant has by its `dt`; else continuous."""
    system = tracing.control_system_of(plant)
    period = getattr(plant if system is None else system, "dt", None)
    is_function = system is None and callable(plant)
    if is_function and period and stated is None:
        raise InputError(
            "the function has a `dt`, so say with `time` whether it gives dx/dt, which is "
            '"continuous", or the next state, which is "discrete"'
        )
    if period is None or is_function:
        return as_time(stated or CONTINUOUS)
    own = DISCRETE if period else CONTINUOUS
    if as_time(stated or own) is not own:
        raise InputError(f"the plant is in {own.name} time, with dt = {period}, but time is not")
    return own
