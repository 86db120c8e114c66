"""What a library's system says of itself: the names of its states, and its kind of time."""

from collections.abc import Collection
from typing import Any

from pwageom.errors import InputError
from pwageom.models import CONTINUOUS, DISCRETE, Time, as_time, tracing
from pwageom.models.text.statement import state_names


def states_of(plant: Any, dimension: int, taken: Collection[str] = ()) -> list[str]:
    """The names that python-control has for a plant's states if they are valid, or x1, x2, ..."""
    system = tracing.control_system_of(plant)
    if system is not None and system.nstates not in (None, dimension):
        raise InputError(f"the plant has {system.nstates} states for a {dimension}-D domain")
    return state_names(labels_of(plant, taken), dimension)


def labels_of(system: Any, taken: Collection[str]) -> list[str] | None:
    """A system's own names for its states; None unless all are valid and free."""
    labels = getattr(system, "state_labels", None) or [""]
    return labels if all(each.isidentifier() and each not in taken for each in labels) else None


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
