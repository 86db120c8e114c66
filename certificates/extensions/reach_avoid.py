"""What solutions from a start set avoid, and what they reach. Neither needs an equilibrium."""

from collections.abc import Iterable
from dataclasses import dataclass

from certificates.barrier import CertifiedSet
from certificates.claims import in_circumstances
from certificates.conditions import (
    Condition,
    Exits,
    Superlevel,
    Within,
    ZeroLevel,
    change,
    rate,
    value,
)
from pwageom import Cell, InputError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Separation(CertifiedSet):
    """A set {h >= 0} that holds the `start`, and meets none of the `unsafe` cells."""

    start: Cell
    unsafe: tuple[Cell, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.unsafe, tuple) and all(isinstance(c, Cell) for c in self.unsafe)):
            raise InputError("unsafe must be a collection of cells")
        if not (isinstance(self.start, Cell) and self.field.domain.covers(self.start)):
            raise InputError("the start must be a cell in the domain")

    def conditions(self) -> Iterable[Condition]:
        """h > 0 on the start, and h < 0 on each unsafe cell."""
        h = value(self.function)
        yield Condition("holds the start", h > 0, Within(self.start))
        for number, cell in enumerate(self.unsafe):
            for copy in self.field.angles.in_every_turn([cell]):
                yield Condition(f"avoids unsafe cell {number}", h < 0, Within(copy))

    def _stays_until(self, event: str) -> str:
        """The claim that solutions stay in the set until something happens."""
        claim = in_circumstances(
            f"Every solution that starts in the set stays in it {event}.", self.field
        )
        return (
            f"{claim} The set holds every state of the domain in the start, "
            f"{_in_words(self.start)}. It meets none of the {len(self.unsafe)} unsafe cell(s)."
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Safety(_Separation, kind="safety"):
    """No solution from the `start` meets an `unsafe` cell before it leaves the domain.

    A solution that passes an end of an angle's turn counts as leaving. Raises `InputError` unless
    the start is a cell in the domain.
    """

    def conditions(self) -> Iterable[Condition]:
        """h also grows wherever it is zero. For a map, it is positive at the image of the set."""
        h = self.function
        yield from super().conditions()
        if self.field.time.is_discrete:
            yield Condition("image inside", value(h) + change(h) > 0, Superlevel(h))
        else:
            yield Condition("inward flow", rate(h) > 0, ZeroLevel(h))

    @property
    def claim(self) -> str:
        turns = " or passes an end of its turns" if self.field.angles else ""
        return self._stays_until(f"until it leaves the domain{turns}")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReachAvoid(_Separation, kind="reach-avoid"):
    """Every solution from the `start` reaches the `goal`, within the domain and never `unsafe`.

    Nothing is claimed of a solution after it has reached the goal. Raises `InputError` unless the
    start is a cell in the domain, and the goal is a cell.
    """

    goal: Cell

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.goal, Cell) and self.goal.dimension == self.field.dimension):
            raise InputError("the goal must be a cell with as many states as the field")

    def conditions(self) -> Iterable[Condition]:
        """Outside the goal, the set also has no exit, and h grows faster than time on it.

        So a solution stays in the set. Since h is bounded there, it cannot miss the goal for ever.
        """
        h, on_the_way = self.function, ~Within(self.goal)
        yield from super().conditions()
        # Leaving the goal out multiplies the parts to prove, so it is done only beside a wall.
        E, e = self.field.domain.halfspaces
        is_clear_of_walls = (self.goal.support(-E) < e).all()
        yield Condition(
            "no exit", value(h) < 0, Exits() if is_clear_of_walls else Exits() & on_the_way
        )
        motion = change if self.field.time.is_discrete else rate
        yield Condition("progress", motion(h) > 1, Superlevel(h) & on_the_way)

    @property
    def claim(self) -> str:
        return self._stays_until(
            f"until it reaches the goal, {_in_words(self.goal)}, which it does"
        )


def _in_words(cell: Cell) -> str:
    lower, upper = cell.bounds
    if (cell.constraints[:, :-1] != 0).sum(axis=1).max() == 1:
        return f"the box from {lower.tolist()} to {upper.tolist()}"
    return f"the polytope with the rows (E, e) = {cell.constraints.tolist()}"
