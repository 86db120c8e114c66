"""Semidefinite programs, written as matrices that are affine in the unknowns, for Clarabel."""

from dataclasses import dataclass

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.deadlines import require_time

_SETTINGS = {
    "verbose": False,
    "max_threads": 1,
    # A solution may break its inequalities by this much. Each leaves a wider margin for that.
    "tol_feas": 1e-7,
    # A rough optimum will do, since the next program moves it anyway.
    "tol_gap_rel": 1e-2,
    # A loose inequality has tiny coefficients. Scaled up, it would spoil the first factorisation.
    "equilibrate_max_scaling": 1.0,
    # The matrices are small and dense. Each of these takes as long as the rest, and gains nothing.
    "chordal_decomposition_enable": False,
    "iterative_refinement_enable": False,
}


@dataclass(frozen=True)
class Affine:
    """The array `constant` + sum_k unknown[numbers[k]] * `slopes`[k]. A number may come twice."""

    constant: Floats
    numbers: Indices
    slopes: Floats

    __array_ufunc__ = None

    def __add__(self, other: "Affine | Floats | float") -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.constant + other, self.numbers, self.slopes)
        numbers, slopes = np.append(self.numbers, other.numbers), [self.slopes, other.slopes]
        return Affine(self.constant + other.constant, numbers, np.concatenate(slopes))

    def __mul__(self, factor: float) -> "Affine":
        return Affine(factor * self.constant, self.numbers, factor * self.slopes)

    def __sub__(self, other: "Affine | Floats | float") -> "Affine":
        return self + other * -1.0

    def between(self, left: Floats, right: Floats | None = None) -> "Affine":
        """The symmetric part of left @ matrix @ right.T. By default both sides are the same."""
        right = left if right is None else right
        constant, slopes = (left @ each @ right.T for each in (self.constant, self.slopes))
        return Affine((constant + constant.T) / 2, self.numbers, (slopes + slopes.mT) / 2)

    def combining(self, terms: Floats) -> "Affine":
        """The sum of each of its entries times the term that stands in the same place."""
        axes = self.constant.ndim
        constant, slopes = (
            np.tensordot(each, terms, axes) for each in (self.constant, self.slopes)
        )
        return Affine(constant, self.numbers, slopes)

    def at(self, unknowns: Floats) -> Floats:
        """Its value."""
        return self.constant + np.tensordot(unknowns[self.numbers], self.slopes, 1)


class Program:
    """Unknowns, and the inequalities on them."""

    def __init__(self) -> None:
        self._count = 0
        self._signs: list[Affine] = []
        self._matrices: list[Affine] = []

    def _unknowns(self, basis: Floats) -> Affine:
        first, self._count = self._count, self._count + len(basis)
        return Affine(np.zeros(basis.shape[1:]), np.arange(first, self._count), basis)

    def weights(self, count: int) -> Affine:
        """A new vector that is not negative."""
        self.require_positive(weights := self._unknowns(np.eye(count)))
        return weights

    def symmetric(self, size: int) -> Affine:
        """A new symmetric matrix."""
        rows, columns = np.tril_indices(size)
        basis = np.zeros((len(rows), size, size))
        basis[range(len(rows)), rows, columns] = basis[range(len(rows)), columns, rows] = 1.0
        return self._unknowns(basis)

    def require_positive(self, array: Affine) -> None:
        """A vector may have no negative entry, and a symmetric matrix no negative eigenvalue."""
        (self._signs if array.constant.ndim == 1 else self._matrices).append(array)

    def minimum(self, cost: Affine) -> Floats | None:
        """The unknowns at which a number is least; None if the solver finds none."""
        import clarabel
        from scipy import sparse

        require_time()
        vectors = [*self._signs, *map(_triangle, self._matrices)]
        blocks = []
        for each in vectors:
            places, rows = np.nonzero(each.slopes)
            entries = -each.slopes[places, rows], (rows, each.numbers[places])
            blocks.append(sparse.csc_matrix(entries, shape=(len(each.constant), self._count)))
        cones = [clarabel.NonnegativeConeT(sum(len(each.constant) for each in self._signs))]
        cones += [clarabel.PSDTriangleConeT(len(each.constant)) for each in self._matrices]
        settings = clarabel.DefaultSettings()
        for name, value in _SETTINGS.items():
            setattr(settings, name, value)
        solver = clarabel.DefaultSolver(
            sparse.csc_matrix((self._count, self._count)),
            np.bincount(cost.numbers, cost.slopes, self._count),
            sparse.vstack(blocks, format="csc"),
            np.concatenate([each.constant for each in vectors]),
            cones,
            settings,
        )
        try:
            solution = solver.solve()
        except BaseException as failure:
            # Where its eigenvalues do not converge, Clarabel panics. That type has no import.
            if type(failure).__name__ == "PanicException":
                return None
            raise
        solved = clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved
        return np.array(solution.x) if solution.status in solved else None


def _triangle(matrix: Affine) -> Affine:
    """As Clarabel takes it: the upper triangle by columns, as a vector of the same length."""
    columns, rows = np.tril_indices(len(matrix.constant))
    weights = np.where(rows == columns, 1.0, np.sqrt(2))
    constant, slopes = (
        weights * each[..., rows, columns] for each in (matrix.constant, matrix.slopes)
    )
    return Affine(constant, matrix.numbers, slopes)
