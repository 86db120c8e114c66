"""Funnels: quadratic Lyapunov functions that may change along a sampling period."""

from dataclasses import dataclass

import numpy as np

from certificates.functions.stored_types import stored_as
from pwageom import InputError, LimitError, limits
from pwageom.arrays import Floats, Indices, finite_array
from pwageom.errors import require_kind
from pwageom.immutable import rebuilt, unchangeable


@stored_as("sectors")
@dataclass(frozen=True, eq=False, repr=False)
class Sectors:
    """The hints by which a funnel is proved to fall under one circuit: a plant's, or a law's.

    Attributes
    ----------
    ranges
        For each nonlinear unit, how far its argument may be from its value at the equilibrium.
    channels
        The units whose errors count as sectors, in order. The others count by their size alone.
    multipliers
        Those of the S-procedure, with a row for each inequality.
    rate
        How fast the function falls: per unit of time for a flow, and as a share across a jump.
    """

    ranges: Floats
    channels: Indices
    multipliers: Floats
    rate: float

    __reduce__ = rebuilt

    def __post_init__(self) -> None:
        ranges = finite_array(self.ranges, (None,), "ranges")
        multipliers = finite_array(self.multipliers, (None, None), "multipliers")
        rate, channels = float(finite_array(self.rate, (), "a rate")), np.asarray(self.channels)
        if (ranges < 0).any() or (multipliers < 0).any() or rate <= 0:
            raise InputError(
                "ranges and multipliers cannot be negative, and a rate must be positive"
            )
        is_listed = channels.dtype.kind == "i" and channels.ndim == 1
        if not (
            is_listed and np.array_equal(channels, np.intersect1d(channels, range(len(ranges))))
        ):
            raise InputError("channels must be the numbers of some units, in rising order")
        if len(channels) > limits.MAX_CHANNELS:
            raise LimitError(f"there are more than the limit of {limits.MAX_CHANNELS} channels")
        arrays = {
            "ranges": ranges,
            "multipliers": multipliers,
            "channels": channels.astype(np.intp),
        }
        for name, array in arrays.items():
            object.__setattr__(self, name, unchangeable(array))
        object.__setattr__(self, "rate", rate)


@stored_as("funnel")
@dataclass(frozen=True, eq=False, repr=False)
class Funnel:
    """V = |frame @ e|^2, where e is the offset of x and the held values from an equilibrium.

    Attributes
    ----------
    frames
        Of shape (nodes, d, d). Under a hold, the nodes are spread evenly over each part of the
        period, and the last stands just before a sample. Otherwise there is one.
    plant, law
        The hints for the motion between samples, and for a sample if there is a hold.
    """

    frames: Floats
    plant: Sectors
    law: Sectors | None = None

    __reduce__ = rebuilt

    def __post_init__(self) -> None:
        frames = finite_array(self.frames, (None, None, None), "frames")
        if frames.shape[1] != frames.shape[2]:
            raise InputError("each frame of a funnel must be square")
        if len(frames) > limits.MAX_FUNNEL_NODES:
            raise LimitError(f"a funnel has more than the limit of {limits.MAX_FUNNEL_NODES} nodes")
        for sectors in (self.plant, self.law or self.plant):
            require_kind("a funnel's hints", sectors, Sectors, "Sectors")
        object.__setattr__(self, "frames", unchangeable(frames))
