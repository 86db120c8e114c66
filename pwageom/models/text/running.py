"""What a statement says of how its loop runs: `parameters`, `sampling`, and a law in pieces."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pwageom import limits
from pwageom.arrays import finite_array
from pwageom.errors import InputError, LimitError, require_kind
from pwageom.geometry import PWAFunction
from pwageom.models.pieces import Piece, describe_pieces

Ranges = dict[str, tuple[float, float]]


class Sampling(NamedTuple):
    """The names that are computed once in each `period`, and held in between."""

    period: float
    held: list[str]


class PiecewiseLaw(NamedTuple):
    """A controller that gives A x + a on each of its pieces, as explicit MPC does."""

    pieces: list[Piece]

    @classmethod
    def of(cls, law: PWAFunction) -> "PiecewiseLaw":
        """With a piece for each cell."""
        maps = law.maps.reshape(len(law.maps), -1, law.dimension + 1)
        rows = (cell.constraints for cell in law.partition)
        pairs = zip(rows, maps, strict=True)
        return cls([Piece(r[:, :-1], r[:, -1], m[:, :-1], m[:, -1]) for r, m in pairs])

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return np.shape(self.pieces[0].A)[1]

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return np.shape(self.pieces[0].A)[0]

    @property
    def description(self) -> dict[str, Any]:
        """The controller's entry in a problem file."""
        return {"pieces": describe_pieces(self.pieces)}


def ranges_of(parameters: Any, name_of: Callable[[Any], str]) -> Ranges:
    """Each parameter's bounds, in the order of the names."""
    require_kind("parameters", parameters, Mapping, "a dictionary from names to (lower, upper)")
    if len(parameters) > limits.MAX_PARAMETERS:
        raise LimitError(f"there are more than the limit of {limits.MAX_PARAMETERS} parameters")
    ranges = {}
    for key, bounds in parameters.items():
        name = name_of(key)
        if isinstance(bounds, Mapping) and set(bounds) == {"lower", "upper"}:
            bounds = bounds["lower"], bounds["upper"]
        lower, upper = finite_array(bounds, (2,), f"the range of {name[:40]!r}").tolist()
        if not lower < upper:
            raise InputError(
                f"the parameter {name[:40]!r} needs a lower bound below its upper one; a constant "
                "that is known is a definition"
            )
        ranges[name] = lower, upper
    if len(ranges) < len(parameters):
        raise InputError("a parameter is named twice")
    return dict(sorted(ranges.items()))


def sampling_of(sampling: Any, name_of: Callable[[Any], str]) -> Sampling:
    """The period, and the held names in their order."""
    wanted = 'a dictionary such as {"period": 0.1, "held": ["u"]}'
    require_kind("sampling", sampling, Mapping, wanted)
    if set(sampling) != {"period", "held"}:
        raise InputError(f"sampling must be {wanted}")
    period, held = float(finite_array(sampling["period"], (), "the period")), sampling["held"]
    if not 2.0**-50 < period < 2.0**100:
        raise InputError("the sampling period must be positive, and not extreme")
    is_list = isinstance(held, Sequence) and not isinstance(held, str)
    if not (names := sorted({*map(name_of, held if is_list else [held])})):
        raise InputError("sampling holds nothing: list the controls under 'held'")
    return Sampling(period, names)
