"""Simpler loops for tubes to follow, which have all the solutions of the true one."""

from dataclasses import dataclass

from certificates.functions.stored_types import stored_as
from pwageom import Field, InputError, LoopField
from pwageom.files.document import Entry
from pwageom.files.problem import describe_field, read_field
from pwageom.models.smoothing import smoothed


@stored_as("relaxation")
@dataclass(frozen=True)
class Relaxation:
    """How a loop is simplified. Each way only adds solutions, so a claim about the result holds.

    Attributes
    ----------
    varying
        The parameters that count as signals. A tube then needs no state for them.
    is_smoothed
        Whether the controller counts as acting continuously, on states that lag a little. A tube
        then needs no state for a held value, and no step for each period.
    """

    varying: tuple[str, ...] = ()
    is_smoothed: bool = False

    def __post_init__(self) -> None:
        are_names = type(self.varying) is tuple and all(type(k) is str for k in self.varying)
        if not (are_names and type(self.is_smoothed) is bool):
            raise InputError("a relaxation takes a tuple of names, and true or false")

    def of(self, field: Field) -> Field:
        """The simpler field."""
        if self.varying:
            field = _with_signals_for(self.varying, field)
        if not self.is_smoothed:
            return field
        simpler = LoopField(smoothed(field), field.domain)
        return (
            simpler if field.disturbance is None else simpler.with_disturbance(*field.disturbance)
        )


def _with_signals_for(names: tuple[str, ...], field: Field) -> Field:
    stated = describe_field(field)
    dynamics = stated["dynamics"]
    if not set(names) <= set(dynamics.get("parameters", ())):
        raise InputError("only parameters can count as signals")
    moved = {name: dynamics["parameters"].pop(name) for name in set(names)}
    dynamics["signals"] = dynamics.get("signals", {}) | moved
    return read_field(Entry(stated).items())
