"""Invariant sets that avoid unsafe cells."""

from collections.abc import Iterable
from dataclasses import dataclass

from certificates.barrier import BarrierFunction
from certificates.conditions import Condition, Within, value
from pwageom import Cell, InputError


@dataclass(frozen=True, eq=False, repr=False)
class SafeSet(BarrierFunction, kind="safe-set"):
    """An invariant set that meets none of the `unsafe` cells."""

    unsafe: tuple[Cell, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.unsafe, tuple) and all(isinstance(c, Cell) for c in self.unsafe)):
            raise InputError("unsafe must be a collection of cells")

    def conditions(self) -> Iterable[Condition]:
        """The conditions of a barrier, and h < 0 on each unsafe cell."""
        yield from super().conditions()
        for number, cell in enumerate(self.unsafe):
            for copy in self.field.angles.in_every_turn([cell]):
                yield Condition(
                    f"avoids unsafe cell {number}", value(self.function) < 0, Within(copy)
                )

    @property
    def claim(self) -> str:
        return f"{super().claim} The set meets none of the {len(self.unsafe)} unsafe cell(s)."
