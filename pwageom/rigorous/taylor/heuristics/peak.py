"""The leans and the pivots of an upper bound, from a guess of where the model is highest.

A square is completed without loss where |r| = 2 p. So each pivot is set to suit the guess, and the
guess then moves to where the completed squares vanish. That is iteratively reweighted least
squares. The guess is a cloud of points, so that a pivot also suits those near its middle.
"""

from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats2D
from pwageom.kernels.lanes import Lanes, larger, load, repeated, root, store
from pwageom.kernels.records import vectors
from pwageom.kernels.subroutines import small_subroutine, subroutine
from pwageom.rigorous.taylor.arithmetic import TaylorModel
from pwageom.rigorous.taylor.bounds import complete_square, fill_quadratic_above, times
from pwageom.rigorous.taylor.monomials import Monomials
from pwageom.rigorous.taylor.rounding import UNDERFLOW

_LEAST_VARIANCE = 0.05
"""The cloud stays this wide along each axis. A narrower one would make a pivot too small."""

_PASSES = 2
"""The cloud moves this often without leans, and then with them. More passes save few boxes."""

_LEAN_SHARE, _MOST_LEAN = 0.7, 0.999
"""A lean tilts the quadratic against its slope. It may use up this share of that slope."""


class Peak(Bundle):
    """The cloud, and the guesses. Row i is for variable i, and row 0 for the number one."""

    mean: Floats2D
    variance: Floats2D
    pivots: Floats2D
    leans: Floats2D
    quadratic: Floats2D
    """The terms of the quadratic whose peak this is."""

    @classmethod
    def of(cls, basis: Monomials) -> "Peak":
        """Memory for a peak."""
        mean, variance, pivots, leans = (vectors(basis.dimension + 1) for _ in range(4))
        mean[0] = 1
        return cls(mean, variance, pivots, leans, vectors(basis.starts[3]))


@subroutine
def spread_out(peak: Peak, basis: Monomials) -> None:
    """Start from a cloud that fills the box."""
    for i in range(1, basis.dimension + 1):
        store(peak.mean[i], repeated(0.0))
        store(peak.variance[i], repeated(1.0))
        store(peak.leans[i], repeated(0.0))


@subroutine
def move(peak: Peak, basis: Monomials) -> None:
    """One pass on the peak's quadratic, whose terms it uses up."""
    for i in range(basis.dimension, 0, -1):
        store(peak.pivots[i], _pivot_and_r(peak, i, basis)[0])
        complete_square(peak.quadratic, i, load(peak.pivots[i]), basis)
    for i in range(1, basis.dimension + 1):
        pivot, mean, variance = _pivot_and_r(peak, i, basis)
        half = repeated(0.5) / pivot
        store(peak.mean[i], mean * half)
        store(peak.variance[i], variance * half * half)


@small_subroutine
def _pivot_and_r(peak: Peak, i: int, basis: Monomials) -> tuple[Lanes, Lanes, Lanes]:
    """The pivot that suits the cloud, and the mean and the variance of r there."""
    mean = variance = repeated(0.0)
    for j in range(i):
        r_j = load(peak.quadratic[times(i, j, basis)])
        mean += r_j * load(peak.mean[j])
        variance += r_j * r_j * (load(peak.variance[j]) + repeated(_LEAST_VARIANCE))
    tight = 0.5 * root(mean * mean + variance) + repeated(UNDERFLOW)
    return larger(-1.0 * load(peak.quadratic[times(i, i, basis)]), tight), mean, variance


@subroutine
def settle(peak: Peak, model: TaylorModel, cubic_by_axis: Floats, basis: Monomials) -> None:
    """Choose the leans and the pivots for a model, whose cubic terms have these sizes by axis."""
    for number in range(2 * _PASSES):
        if number == _PASSES:
            _lean(peak, model, cubic_by_axis, basis)
        fill_quadratic_above(model, peak.leans, peak.quadratic, basis)
        move(peak, basis)


@subroutine
def _lean(peak: Peak, model: TaylorModel, cubic_by_axis: Floats, basis: Monomials) -> None:
    for i in range(1, basis.dimension + 1):
        slope = load(model.terms[times(i, i, basis)]) * load(peak.mean[i])
        for j in range(basis.dimension + 1):
            slope += load(model.terms[times(i, j, basis)]) * load(peak.mean[j])
        lean = _LEAN_SHARE * slope / (load(cubic_by_axis[i - 1]) + repeated(UNDERFLOW))
        store(peak.leans[i], _MOST_LEAN * lean / larger(abs(lean), repeated(1.0)))
