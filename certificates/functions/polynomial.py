"""Polynomials: certificate functions whose level sets have corners, and may cross walls."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from certificates.functions.curved import CurvedFunction
from certificates.functions.scaled import sampled_volume
from certificates.functions.sublevel_set import SublevelSet
from pwageom import Cell, GeometryError, LimitError, PWAFunction, limits
from pwageom.arrays import Floats, Indices, as_points, finite_array, homogeneous
from pwageom.errors import import_extra
from pwageom.geometry import Volume
from pwageom.immutable import read_only, rebuilt, unchangeable
from pwageom.rigorous.taylor.monomials import Monomials, monomial_count, monomials

_POINTS_AT_ONCE = 2**13
"""A polynomial is evaluated at so many points at a time, which bounds the memory."""


@dataclass(frozen=True, eq=False, repr=False)
class PolynomialFunction(CurvedFunction):
    """offset + scale * p(z) on a domain, for a polynomial p of z = frame @ (x - center).

    p(z) is the sum of coefficients[k] * prod(z ** exponents[k]). It has no constant term. A search
    gives a Lyapunov function V = p, and the set {1 - p >= 0}.

    Values, gradients and the volume are the polynomial's own, and are NaN outside the domain. Every
    query that needs cells, such as `partition` or `superlevel_set`, is answered for the gauge of a
    `polytope` inside {p <= level}. It is true to the polynomial at that `level` alone.

    Attributes
    ----------
    exponents
        Whole numbers of shape (terms, n). No row stands twice.
    domain
        That of the field. The polynomial may be below 1 outside it, where nothing is claimed.
    """

    exponents: Indices
    coefficients: Floats
    frame: Floats
    center: Floats
    domain: Cell
    offset: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.domain, Cell):
            raise GeometryError("a polynomial's domain must be a Cell")
        size, exponents = self.domain.dimension, np.asarray(self.exponents)
        if exponents.dtype.kind != "i" or exponents.shape[1:] != (size,) or (exponents < 0).any():
            raise GeometryError(f"exponents must be whole numbers of shape (terms, {size})")
        object.__setattr__(self, "exponents", unchangeable(exponents.astype(np.intp, copy=False)))
        shapes = {"coefficients": (len(exponents),), "frame": (size, size), "center": (size,)}
        for name, shape in shapes.items():
            array = finite_array(getattr(self, name), shape, name, GeometryError)
            object.__setattr__(self, name, unchangeable(array))
        self._set_factors()
        if not (len(exponents) and exponents.any(axis=1).all()):
            raise GeometryError("a polynomial needs terms, and its constant belongs in `offset`")
        _require_degree(size, max(int(exponents.max()), self.degree))
        if len(np.unique(exponents, axis=0)) < len(exponents):
            raise GeometryError("two of a polynomial's terms have the same exponents")
        if not np.linalg.slogdet(self.frame).sign:
            raise GeometryError("a polynomial's frame must be an invertible matrix")

    @property
    def dimension(self) -> int:
        """The number of inputs."""
        return len(self.center)

    @property
    def degree(self) -> int:
        """The highest degree of a term."""
        return int(self.exponents.sum(axis=1).max())

    @cached_property
    def fingerprint(self) -> bytes:
        """A digest of p and its coordinates, which rescaled polynomials share."""
        arrays = self.exponents, self.coefficients, self.frame, self.center
        layout = repr(self.exponents.shape).encode()
        return hashlib.sha256(b"".join([layout, *(each.tobytes() for each in arrays)])).digest()

    def __add__(self, other: PWAFunction | float) -> PWAFunction:
        """A polynomial adds to a number, or to a polynomial with the same frame and centre."""
        if not isinstance(other, PWAFunction):
            return super().__add__(other)
        if not (
            isinstance(other, PolynomialFunction)
            and np.array_equal(other.frame, self.frame)
            and np.array_equal(other.center, self.center)
        ):
            raise GeometryError("a polynomial adds only to one with the same frame and centre")
        stacked = np.vstack([self.exponents, other.exponents])
        exponents, places = np.unique(stacked, axis=0, return_inverse=True)
        terms = np.append(self.scale * self.coefficients, other.scale * other.coefficients)
        offset = self.offset + other.offset
        scale = -1.0 if offset > 0 else 1.0
        sums = scale * np.bincount(places.ravel(), terms).astype(float)
        return replace(self, exponents=exponents, coefficients=sums, offset=offset, scale=scale)

    def coefficients_in(self, basis: Monomials) -> Floats:
        """The coefficient of p for each monomial of a basis, which may have more variables."""
        dense, further = np.zeros(len(basis.degrees)), basis.dimension - self.dimension
        dense[basis.numbers_of(np.pad(self.exponents, [(0, 0), (0, further)]))] = self.coefficients
        return dense

    @cached_property
    def _basis(self) -> Monomials:
        return monomials(self.dimension, self.degree)

    @cached_property
    def _dense(self) -> Floats:
        return read_only(self.coefficients_in(self._basis))

    def __call__(self, points: ArrayLike) -> Floats:
        """The value at points of shape (..., n); NaN outside the domain."""
        return self.offset + self.scale * self._evaluated(self._dense, points)

    def gradient(self, points: ArrayLike) -> Floats:
        """The gradient at points of shape (..., n); NaN outside the domain."""
        partials = self.scale * self.frame.T @ self._basis.derivatives(self._dense)
        return np.stack([self._evaluated(each, points) for each in partials], axis=-1)

    def _evaluated(self, coefficients: Floats, points: ArrayLike) -> Floats:
        array, leading = as_points(points, self.dimension, GeometryError)
        with np.errstate(all="ignore"):
            z = (array - self.center) @ self.frame.T
            parts = np.array_split(z, len(z) // _POINTS_AT_ONCE + 1)
            values = np.concatenate([self._basis.evaluated(coefficients, each) for each in parts])
            return np.where(self.domain.contains(array), values, np.nan).reshape(leading)[()]

    @property
    def level(self) -> float | None:
        """The value of p at which the function is zero, if that is positive; for a plain p, one.

        It is None for other functions, and if the centre is not inside the domain.
        """
        if not (self.domain.constraints @ homogeneous(self.center) > 0).all():
            return None
        if self.scale < 0 < self.offset:
            return self.offset / -self.scale
        return 1.0 if self.offset == 0 and self.scale > 0 else None

    @cached_property
    def _sublevel_set(self) -> SublevelSet:
        if self.level is None:
            raise GeometryError("this needs p or level - p, with its centre inside the domain")
        scaled = self._dense / self.level
        return SublevelSet(self._basis, scaled, self.frame, self.center, self.domain)

    def superlevel_volume(self) -> Volume:
        """The volume of the domain's part with f >= 0, which is sampled."""
        return (
            self._sublevel_set.volume
            if self.has_set_around_center
            else sampled_volume(self, self.domain)
        )

    @property
    def has_set_around_center(self) -> bool:
        """Whether this is level - p, with its centre inside the domain."""
        return self.level is not None and self.scale < 0

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and upper corner of the domain's box."""
        return self.domain.bounds

    @property
    def rim(self) -> Floats:
        """Points (N, n) at which rays from the centre first leave {p <= level} or the domain."""
        return self._sublevel_set.rim()

    def _inner_gauge(self) -> tuple[Floats, Floats, float]:
        scale = -self.offset if self.offset else self.scale
        return self._sublevel_set.inner_normals(), np.ptp(self.domain.bounds, axis=0), scale

    def _polygons(self) -> Any:
        return import_module("certificates.plots.polygons").polygons_of(self)

    def to_sympy(self, states: Any = None) -> Any:
        """The function as a SymPy expression in these symbols or names; by default x1, x2, ...

        Its numbers are the stored floats, and it is not expanded, so that it loses no digits.
        """
        sympy = import_extra("sympy", "sympy")
        names = self._names(states)
        symbols = [sympy.Symbol(each) if isinstance(each, str) else each for each in names]
        number = np.vectorize(lambda each: sympy.Float(each, precision=53), otypes=[object])
        offsets = [
            sympy.UnevaluatedExpr(x - middle) if middle else x
            for x, middle in zip(symbols, number(self.center), strict=True)
        ]
        z = number(self.frame) @ np.array(offsets)
        terms = number(self.coefficients) * (z ** self.exponents.astype(object)).prod(axis=1)
        return sympy.Add(self.offset, sympy.Mul(self.scale, sympy.Add(*terms), evaluate=False))

    def formula(self, states: Any = None) -> str:
        """The function as text, in states of these names; by default x1, x2, ...

        A line for each coordinate z comes first. Every number has all of its digits.
        """
        names = self._names(states)
        offsets = [
            f"({name} {'-' if middle > 0 else '+'} {abs(middle)!r})" if middle else str(name)
            for name, middle in zip(names, self.center.tolist(), strict=True)
        ]
        lines = [f"z{i} = {_sum(row, offsets)}" for i, row in enumerate(self.frame, start=1)]
        powers = [
            "*".join(f"z{i}**{k}" if k > 1 else f"z{i}" for i, k in enumerate(row, start=1) if k)
            for row in self.exponents.tolist()
        ]
        value = _sum(self.coefficients, powers)
        if (self.offset, self.scale) != (0, 1):
            value = f"{self.offset!r} + {self.scale!r}*({value})"
        return "\n".join([*lines, value])

    def _names(self, states: Any) -> list[Any]:
        names = [f"x{i + 1}" for i in range(self.dimension)] if states is None else list(states)
        if len(names) != self.dimension:
            raise GeometryError(f"the polynomial has {self.dimension} states, not {len(names)}")
        return names

    __reduce__ = rebuilt

    def __str__(self) -> str:
        return self.formula()

    def __repr__(self) -> str:
        return f"<PolynomialFunction in {self.dimension}-D: degree {self.degree}>"


def _require_degree(dimension: int, degree: int) -> None:
    """Refuse a degree that is past the limits."""
    if degree > limits.MAX_POLYNOMIAL_DEGREE:
        raise LimitError(f"a polynomial's degree is {limits.MAX_POLYNOMIAL_DEGREE} at most")
    if monomial_count(dimension, degree) > limits.MAX_POLYNOMIAL_TERMS:
        raise LimitError(
            f"{dimension} states have more monomials up to degree {degree} than the limit of "
            f"{limits.MAX_POLYNOMIAL_TERMS}"
        )


def _sum(factors: Floats, names: list[str]) -> str:
    terms = (f"{f!r}*{name}" for f, name in zip(factors.tolist(), names, strict=True) if f)
    return " + ".join(terms).replace("+ -", "- ") or "0"
