"""Bounds on stacks of matrices, of shape (k, rows, columns). Floats guess, and intervals check."""

import numpy as np

from pwageom.arrays import Floats, Mask
from pwageom.rigorous.interval import Interval

_SMALLEST = 2.0**-200
"""An eigenvalue counts as this large at least, so that it can be divided by."""

_SPARE = 2.0**-26
"""A guessed eigenvalue is raised by this share of its matrix's size, so that it can be proved."""

_SERIES_NORM, _SERIES_TERMS = 2.0**-4, 8
"""A span is halved until A times its length is this small. So many terms then leave about 1e-16."""

_MOST_HALVINGS = 60


def _finite_middles(matrices: Interval) -> tuple[Floats, Mask]:
    is_finite = np.asarray(np.isfinite(matrices.mid + matrices.radius).all(axis=(1, 2)))
    return np.where(is_finite[:, None, None], matrices.mid, 0.0), is_finite


def is_negative_definite(matrices: Interval) -> Mask:
    """Whether each symmetric M is. So it is if some V' M V has a dominant negative diagonal."""
    middles, is_finite = _finite_middles(matrices)
    sizes, vectors = np.linalg.eigh(middles)
    turn = Interval.of(vectors / np.sqrt(np.abs(sizes) + _SMALLEST)[:, None])
    departure = turn.transposed() @ matrices @ turn + np.eye(matrices.shape[-1])
    return is_finite & (Interval.of(departure.magnitude).sum(2).upper < 1).all(axis=1)


def _largest_eigenvalue(matrices: Interval) -> Floats:
    """An upper bound for symmetric matrices that are known up to rounding; or else infinity."""
    middles = _finite_middles(matrices)[0]
    slack = (_SPARE * np.abs(middles) + 4 * matrices.radius).sum(axis=(1, 2)) + _SMALLEST
    guess = np.linalg.eigvalsh(middles)[:, -1] + slack
    shifted = matrices - guess[:, None, None] * np.eye(matrices.shape[-1])
    return np.where(is_negative_definite(shifted), guess, np.inf)


def _norm_of_floats(matrices: Floats) -> Interval:
    squares = _largest_eigenvalue(Interval.of(matrices) @ matrices.mT)
    return Interval.of(np.nextafter(np.sqrt(squares), np.inf))


def norm(matrices: Interval) -> Floats:
    """An upper bound of |M v| / |v|."""
    return (_norm_of_floats(matrices.mid) + _norm_of_floats(matrices.radius)).upper


def growth(matrices: Interval) -> Floats:
    """An upper bound of v' M v / v' v, which is the logarithmic norm."""
    symmetric = (Interval.of(matrices.mid) + matrices.mid.mT) * 0.5
    return (_norm_of_floats(matrices.radius) + _largest_eigenvalue(symmetric)).upper


def inverse(matrices: Interval, most_residual: float = 0.25) -> Interval:
    """Bounds on the inverses; NaN unless a guess leaves a residual below this, at most a quarter.

    For a guess B and R = I - M B, the inverse is B + B (I - R)^-1 R. The rows of
    (I - R)^-1 add up to less than two in size.
    """
    middles, identity = _finite_middles(matrices)[0], np.eye(matrices.shape[-1])
    is_regular = np.linalg.slogdet(middles).sign != 0
    guess = np.linalg.inv(np.where(is_regular[:, None, None], middles, identity)).astype(float)
    residual = (Interval.of(identity) - matrices @ guess).magnitude
    error = 2 * np.abs(guess).sum(axis=2)[:, :, None] * residual.max(axis=1)[:, None]
    is_close = residual.sum(axis=2).max(axis=1) < most_residual
    return Interval(guess, np.where(is_close[:, None, None], error, np.nan))


def transition(slopes: Interval, start: Interval, duration: float) -> tuple[Interval, Interval]:
    """Bounds on X at the end and all along, where dX/dt = A(t) X and A(t) stays in the `slopes`.

    Over a short span h, term j of Peano and Baker's series is a mean of products of j slopes, times
    h^j / j!. Two spans make one of twice the length.
    """
    sizes = Interval.of(slopes.magnitude).sum(2).upper.max(axis=1)
    largest = duration * sizes[np.isfinite(sizes)].max(initial=0.0)
    halvings = int(np.clip(np.log2(largest / _SERIES_NORM + _SMALLEST) + 1, 0, _MOST_HALVINGS))
    length = Interval.of(duration) * 0.5**halvings
    term = whole = along = Interval.of(np.broadcast_to(np.eye(slopes.shape[-1]), slopes.shape))
    for order in range(1, _SERIES_TERMS + 1):
        term = term @ slopes * (length * Interval.of(float(order)).reciprocal())
        whole, along = whole + term, along + term * Interval.between(np.zeros(()), np.ones(()))
    # The terms that are left out fall faster than a geometric series, from below this.
    is_short = (length * sizes).upper <= 2 * _SERIES_NORM
    last = Interval.of(term.magnitude).sum(2).upper.max(axis=1)
    tail = np.where(is_short, last, np.nan)[:, None, None]
    whole, along = whole.widened(tail), along.widened(tail) @ start
    for _ in range(halvings):
        later = whole @ along
        lower, upper = np.minimum(along.lower, later.lower), np.maximum(along.upper, later.upper)
        whole, along = whole @ whole, Interval.between(lower, upper)
    return whole @ start, along
