"""Whether a controller is sampled, and how often."""

import math
from typing import Any

from pwageom.dynamics.builders.blocks import Block
from pwageom.errors import InputError
from pwageom.models import Time
from pwageom.models.tracing import control_system_of

_SAME_PERIOD = 1e-9
"""Periods that differ by less than this share are one, computed in two ways."""


def period_of(
    plant: Any, compensator: Block | None, time: Time, period: float | None, delay: float
) -> float | None:
    """The period of the hold; None if the controller acts continuously, or is part of a map.

    As in python-control, a `dt` is 0 in continuous time, True for a period that is not told, and
    None where either kind of time will do.
    """
    step = compensator.source.dt if compensator else None
    if step == 0 and compensator and compensator.states and (time.is_discrete or period):
        raise InputError(
            "the controller is in continuous time, but "
            f"{'the plant is discrete' if time.is_discrete else 'a period is given'}: "
            "discretise the controller with control.c2d"
        )
    if step and time.is_discrete:
        _require_same(step, getattr(control_system_of(plant) or plant, "dt", None), "the plant's")
    elif step is True and period is None:
        raise InputError("the controller is discrete, but its dt is True: give its `period`")
    elif step and step is not True:
        _require_same(step, period, "the stated")
        period = step
    if delay and period is None:
        raise InputError(
            "a delay is for a sampled controller on a plant in continuous time: give a `period`, "
            "or make the delay a part of the plant"
        )
    return period


def _require_same(step: float, other: float | None, whose: str) -> None:
    are_told = step is not True and other is not True
    if are_told and other is not None and not math.isclose(step, other, rel_tol=_SAME_PERIOD):
        raise InputError(
            f"the periods differ: the controller's dt is {step!r}, and {whose} period is {other!r}"
        )
