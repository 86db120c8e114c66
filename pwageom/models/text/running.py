"""How a statement's loop runs: its `parameters`, `signals`, `sampling`, and pieces."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pwageom import limits
from pwageom.arrays import finite_array
from pwageom.errors import InputError, LimitError, require_kind, suggestion
from pwageom.geometry import PWAFunction
from pwageom.models.pieces import Piece, describe_pieces

Ranges = dict[str, tuple[float, float]]

_LEAST_DELAY = 2.0**-30
"""A delay is zero, or this share of the period at least. Rounding would lose a shorter one."""


class Sampling(NamedTuple):
    """What happens once in each `period`.

    The `held` names are computed, and start to act after the `delay`. The states that live in
    software are set to their `updates`.
    """

    period: float
    held: list[str]
    updates: dict[str, str]
    delay: float

    @property
    def description(self) -> dict[str, Any]:
        """Its entry in a problem file."""
        return {key: each for key, each in self._asdict().items() if each or key == "held"}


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


def ranges_of(kind: str, given: Any, name_of: Callable[[Any], str]) -> Ranges:
    """The bounds of each "parameter" or each "signal", in the order of the names."""
    if given is None:
        return {}
    require_kind(f"{kind}s", given, Mapping, "a dictionary from names to (lower, upper)")
    most = limits.MAX_PARAMETERS if kind == "parameter" else limits.MAX_SIGNALS
    if len(given) > most:
        raise LimitError(f"there are more than the limit of {most} {kind}s")
    ranges = {}
    for key, bounds in given.items():
        name = name_of(key)
        if isinstance(bounds, Mapping) and set(bounds) == {"lower", "upper"}:
            bounds = bounds["lower"], bounds["upper"]
        lower, upper = finite_array(bounds, (2,), f"the range of {name[:40]!r}").tolist()
        if not lower < upper:
            raise InputError(
                f"the {kind} {name[:40]!r} needs a lower bound below its upper one; a constant "
                "that is known is a definition"
            )
        ranges[name] = lower, upper
    if len(ranges) < len(given):
        raise InputError(f"a {kind} is named twice")
    return dict(sorted(ranges.items()))


def sampling_of(
    sampling: Any, name_of: Callable[[Any], str], text_of: Callable[[str, Any], str]
) -> Sampling:
    """The sampling that a dictionary states, with its names in their order."""
    wanted = 'a dictionary such as {"period": 0.1, "held": ["u"]}'
    require_kind("sampling", sampling, Mapping, wanted)
    for key in set(sampling) - set(Sampling._fields):
        hint = suggestion(str(key), Sampling._fields)
        raise InputError(f"sampling must be {wanted}, and has no key {str(key)[:40]!r}{hint}")
    if "period" not in sampling:
        raise InputError(f"sampling must be {wanted}")
    period = float(finite_array(sampling["period"], (), "the period"))
    held = sampling.get("held", [])
    if not 2.0**-50 < period < 2.0**100:
        raise InputError("the sampling period must be positive, and not extreme")
    is_list = isinstance(held, Sequence) and not isinstance(held, str)
    names = sorted({*map(name_of, held if is_list else [held])})
    if len(names) > limits.MAX_HELD:
        raise LimitError(f"there are more than the limit of {limits.MAX_HELD} held values")
    updates = _updates(sampling.get("updates", {}), name_of, text_of)
    if not (names or updates):
        raise InputError("sampling holds nothing: list the controls under 'held'")
    return Sampling(period, names, updates, _delay(sampling.get("delay", 0.0), period, names))


def _updates(
    given: Any, name_of: Callable[[Any], str], text_of: Callable[[str, Any], str]
) -> dict[str, str]:
    require_kind("sampling.updates", given, Mapping, "a dictionary from states to next values")
    terms = {name_of(key): term for key, term in given.items()}
    if len(terms) < len(given):
        raise InputError("sampling.updates names a state twice")
    return {name: text_of(f"sampling.updates.{name}", terms[name]) for name in sorted(terms)}


def _delay(given: Any, period: float, held: list[str]) -> float:
    delay = float(finite_array(given, (), "the delay"))
    if delay > period:
        raise InputError(
            f"the delay of {delay!r} is longer than the period of {period!r}: keep the value for "
            "each whole period in a state of the software, and give the rest as the delay"
        )
    if delay and delay < _LEAST_DELAY * period:
        raise InputError("the delay must be zero or positive, and not a billionth of the period")
    if delay and not held:
        raise InputError("a delay acts on held values: list the controls under 'held'")
    return delay
