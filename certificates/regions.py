"""The regions on which conditions hold, and the closed parts that cover each.

A proof works on the parts. They may hold more than the region, such as its boundary, which only
asks for more than is needed.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pwageom import Cell, LimitError, Partition, PWAFunction
from pwageom.arrays import Floats
from pwageom.errors import require_kind
from pwageom.limits import MAX_REGION_PARTS

Row = tuple[float, ...]
"""The numbers (E, e) of a halfspace E x + e >= 0."""

_A_REGION = "a region, such as Within(cell) or Superlevel(function)"


class Level(NamedTuple):
    """The points where sign * function >= 0; with the sign zero, where the function is zero."""

    function: PWAFunction
    sign: int

    @property
    def sides(self) -> tuple[int, ...]:
        """The signs s for which s * function >= 0 there."""
        return (self.sign,) if self.sign else (1, -1)


class Part(NamedTuple):
    """The points of the domain that meet every one of these constraints."""

    cells: tuple[Cell, ...] = ()
    closed_rows: tuple[Row, ...] = ()
    """The rows of the `cells`, and any others."""
    open_rows: tuple[Row, ...] = ()
    """Rows that are positive in the region. The part also has the points where they are zero."""
    levels: tuple[Level, ...] = ()
    exits: tuple["Exits", ...] = ()
    equilibria: tuple["AtEquilibrium", ...] = ()

    def __and__(self, other: "Part") -> "Part":
        pairs: Iterable[tuple[Any, Any]] = zip(self, other, strict=True)
        return Part._make(tuple(dict.fromkeys(first + second)) for first, second in pairs)

    def rows(self, dimension: int) -> Floats:
        """All of its rows (E, e), in one array."""
        return np.array(self.closed_rows + self.open_rows).reshape(-1, dimension + 1)

    @property
    def is_one_cell(self) -> bool:
        """Whether it is all of its first cell, as far as that lies in the domain."""
        return bool(self.cells) and self == Part(self.cells[:1], _rows_of(self.cells[0]))

    def is_plainly_empty(self, domain: Cell) -> bool:
        """Whether two of its rows, or one and a wall, face each other with no point between."""
        rows = (*_rows_of(domain), *self.closed_rows, *self.open_rows)
        least = {row[:-1]: row[-1] for row in sorted(rows, reverse=True)}

        def gap(row: Row) -> float:
            return row[-1] + least.get(_turned(row)[:-1], np.inf)

        return any(gap(row) < 0 for row in rows) or any(gap(row) <= 0 for row in self.open_rows)


class Region(ABC):
    """Some points of the domain. Regions combine with `&`, `|` and `~`."""

    @abstractmethod
    def parts(self, domain: Cell) -> list[Part]:
        """Parts whose union holds the region."""

    def _parts_outside(self) -> list[Part]:
        """Parts whose union holds the rest of the domain."""
        return [Part()]

    @property
    def atoms(self) -> list["Region"]:
        """The regions that this one is combined from."""
        return [self]

    @property
    def functions(self) -> list[PWAFunction]:
        """The functions whose signs it speaks of."""
        return [each.function for each in self.atoms if isinstance(each, Superlevel | ZeroLevel)]

    @property
    def leaves_out_equilibrium(self) -> bool:
        """Whether `~AtEquilibrium()` keeps the equilibrium out of it."""
        return False

    def __and__(self, other: "Region") -> "Region":
        require_kind("the other side of &", other, Region, _A_REGION)
        return _Intersection(self, other)

    def __or__(self, other: "Region") -> "Region":
        require_kind("the other side of |", other, Region, _A_REGION)
        return _Union(self, other)

    def __invert__(self) -> "Region":
        return _Complement(self)

    def __bool__(self) -> bool:
        raise TypeError("a region has no truth value: write &, | and ~ for and, or and not")


def require_region(region: object) -> None:
    """Refuse anything else, such as a bare cell."""
    require_kind("a condition's region", region, Region, _A_REGION)


@dataclass(frozen=True)
class Everywhere(Region):
    """The whole domain."""

    def parts(self, domain: Cell) -> list[Part]:
        return [Part()]

    def _parts_outside(self) -> list[Part]:
        return []


@dataclass(frozen=True)
class Superlevel(Region):
    """The points of the domain where a function is at least zero."""

    function: PWAFunction

    def parts(self, domain: Cell) -> list[Part]:
        return [Part(levels=(Level(self.function, 1),))]

    def _parts_outside(self) -> list[Part]:
        return [Part(levels=(Level(self.function, -1),))]


@dataclass(frozen=True)
class ZeroLevel(Region):
    """The points of the domain where a function is zero."""

    function: PWAFunction

    def parts(self, domain: Cell) -> list[Part]:
        return [Part(levels=(Level(self.function, 0),))]


@dataclass(frozen=True)
class Within(Region):
    """The points of the domain in a cell, or in any cell of a partition."""

    cell: Cell | Partition

    def __post_init__(self) -> None:
        require_kind("the set of Within", self.cell, Cell | Partition, "a Cell or a Partition")

    def parts(self, domain: Cell) -> list[Part]:
        cells = [self.cell] if isinstance(self.cell, Cell) else self.cell.cells
        return [Part((cell,), _rows_of(cell)) for cell in cells]

    def _parts_outside(self) -> list[Part]:
        """A point outside a cell has a first row that is negative there."""
        assert isinstance(self.cell, Cell)
        rows = _rows_of(self.cell)
        return [Part((), rows[:k], (_turned(row),)) for k, row in enumerate(rows)]

    def __invert__(self) -> Region:
        if isinstance(self.cell, Cell):
            return _Complement(self)
        return _Intersection(*(~Within(cell) for cell in self.cell.cells))


@dataclass(frozen=True)
class Exits(Region):
    """The points of the domain's boundary through which a solution may leave.

    A map may leave from any point. Its exits hold all those whose image is not inside the domain.
    """

    def parts(self, domain: Cell) -> list[Part]:
        return [Part(exits=(self,))]


@dataclass(frozen=True)
class AtEquilibrium(Region):
    """The certificate's equilibrium."""

    def parts(self, domain: Cell) -> list[Part]:
        return [Part(equilibria=(self,))]


@dataclass(frozen=True)
class _Complement(Region):
    atom: Region

    def parts(self, domain: Cell) -> list[Part]:
        return [part for part in self.atom._parts_outside() if not part.is_plainly_empty(domain)]

    @property
    def atoms(self) -> list[Region]:
        return [self.atom]

    @property
    def leaves_out_equilibrium(self) -> bool:
        return isinstance(self.atom, AtEquilibrium)

    def __invert__(self) -> Region:
        return self.atom


@dataclass(frozen=True, init=False)
class _Combination(Region):
    members: tuple[Region, ...]

    def __init__(self, *members: Region) -> None:
        # Nested combinations of one kind are merged, so that a long chain needs no deep recursion.
        lists = (each.members if isinstance(each, type(self)) else [each] for each in members)
        object.__setattr__(self, "members", tuple(itertools.chain(*lists)))

    @property
    def atoms(self) -> list[Region]:
        return [atom for each in self.members for atom in each.atoms]


class _Intersection(_Combination):
    def parts(self, domain: Cell) -> list[Part]:
        found = [Part()]
        for member in self.members:
            pairs = itertools.product(found, member.parts(domain))
            common = (first & second for first, second in pairs)
            kept = (part for part in common if not part.is_plainly_empty(domain))
            found = list(itertools.islice(kept, MAX_REGION_PARTS + 1))
            if len(found) > MAX_REGION_PARTS:
                raise LimitError(f"a region has more than the limit of {MAX_REGION_PARTS} parts")
        return found

    @property
    def leaves_out_equilibrium(self) -> bool:
        return any(each.leaves_out_equilibrium for each in self.members)

    def __invert__(self) -> Region:
        return _Union(*(~each for each in self.members))


class _Union(_Combination):
    def parts(self, domain: Cell) -> list[Part]:
        return [part for each in self.members for part in each.parts(domain)]

    @property
    def leaves_out_equilibrium(self) -> bool:
        return bool(self.members) and all(each.leaves_out_equilibrium for each in self.members)

    def __invert__(self) -> Region:
        return _Intersection(*(~each for each in self.members))


def _rows_of(cell: Cell) -> tuple[Row, ...]:
    return tuple(map(tuple, cell.constraints.tolist()))


def _turned(row: Row) -> Row:
    return tuple(-each for each in row)
