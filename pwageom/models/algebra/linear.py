"""Sums with rational coefficients. They are exact, so `0.15*9.81/0.5` loses nothing."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from pwageom.errors import InputError
from pwageom.limits import MAX_FRACTION_BITS

Atom = tuple[int, int]
"""A source (0 for the state, k for the k-th node of a recorder), and one of its outputs."""

CONSTANT: Atom = (-1, 0)
"""The key of the constant term."""


@dataclass(frozen=True)
class Linear:
    """A sum of atoms and a constant, in the order of their keys. No coefficient is zero."""

    terms: tuple[tuple[Atom, Fraction], ...]

    @classmethod
    def of(cls, terms: Iterable[tuple[Atom, Fraction]]) -> "Linear":
        """Collect like terms."""
        total: dict[Atom, Fraction] = {}
        for key, value in terms:
            total[key] = total[key] + value if key in total else value
        for value in total.values():
            if abs(value) > _LARGEST or value.denominator.bit_length() > MAX_FRACTION_BITS:
                raise InputError("a constant is too large or too finely divided")
        return cls(tuple(sorted(item for item in total.items() if item[1])))

    @classmethod
    def sum(cls, values: Iterable["Linear"]) -> "Linear":
        """The total."""
        return cls.of(term for value in values for term in value.terms)

    @classmethod
    def number(cls, value: float | Fraction) -> "Linear":
        """A constant."""
        return cls.of([(CONSTANT, Fraction(value))])

    @classmethod
    def output(cls, source: int, column: int = 0) -> "Linear":
        """One atom."""
        return cls((((source, column), Fraction(1)),))

    @property
    def constant(self) -> Fraction | None:
        """The value, if it is a rational constant."""
        return None if self.atoms else self.coefficient(CONSTANT)

    @cached_property
    def atoms(self) -> tuple[Atom, ...]:
        """The atoms that the sum holds."""
        return tuple(key for key, _ in self.terms if key != CONSTANT)

    @property
    def is_affine(self) -> bool:
        """Whether it holds only states."""
        return all(source == 0 for source, _ in self.atoms)

    @property
    def varying(self) -> "Linear":
        """The sum without its constant."""
        return Linear(tuple(term for term in self.terms if term[0] != CONSTANT))

    @property
    def leading(self) -> Fraction:
        """The coefficient of the first atom; zero for a constant."""
        return self.coefficient(self.atoms[0]) if self.atoms else Fraction(0)

    def coefficient(self, atom: Atom) -> Fraction:
        """The coefficient of an atom, or of `CONSTANT`."""
        return next((factor for key, factor in self.terms if key == atom), Fraction(0))

    def split(self) -> tuple[Fraction, "Linear"]:
        """A number, and a sum that all multiples of this one share. Their product is this one."""
        scale = self.leading or Fraction(1)
        return scale, self.scaled(1 / scale)

    def __add__(self, other: "Linear") -> "Linear":
        return Linear.of(self.terms + other.terms)

    def __neg__(self) -> "Linear":
        return self.scaled(-1)

    def __sub__(self, other: "Linear") -> "Linear":
        return self + -other

    def scaled(self, factor: Fraction | int) -> "Linear":
        """This sum times a number."""
        if factor == 1:
            return self
        return Linear.of((key, value * factor) for key, value in self.terms)


_LARGEST = int(sys.float_info.max)

ZERO, ONE = Linear.number(0), Linear.number(1)
