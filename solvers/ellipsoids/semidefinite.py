"""Many small semidefinite programs, each solved only until the sign of its optimum is known.

A program minimises x[0] + sum(prices / x), over x[1:] > 0 for which its slack,
sum(x * matrices) - floor, is positive definite. The method is a primal-dual interior point method,
with the direction of Helmberg, Kojima and Monteiro. A general solver takes longer to be called than
this takes to finish.
"""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D, Floats3D, Floats4D
from pwageom.kernels.subroutines import inlined, subroutine, vector_subroutine
from pwageom.sharing import in_slices

_USUAL_STEPS = 8
"""About the steps that a program takes. It only decides whether threads are worth starting."""

_MOST_STEPS = 40
"""A program that needs more has its optimum at zero, and its part is better split."""

_LEAST_CENTRING = 0.1
"""A step aims for this share of the duality gap; for more, the shorter the last step was."""

_TO_BOUNDARY = 0.9
"""A step goes at most this share of the way to a boundary, so that the next has room."""

_BACKTRACK = 0.75
"""The boundary is found by shortening the step by this factor."""

_SHORTEST_STEP = 1e-3
"""With a shorter step, the method has stalled."""

_SETTLED = 0.5
"""An optimum is positive once the duality gap is this share of the value reached."""

_LEAST_GAP = 1e-10
"""A smaller duality gap is rounding, and ends any search."""


class Programs(Bundle):
    """The data of N programs; and their unknowns and dual matrices, which `solve` fills in.

    The unknowns must start where the slack is positive definite. The dual's last entry is one.
    """

    matrices: Floats4D
    floor: Floats3D
    prices: Floats2D
    unknowns: Floats2D
    moments: Floats3D


class _Program(NamedTuple):
    """One of the `Programs`."""

    matrices: Floats
    floor: Floats
    prices: Floats
    unknowns: Floats
    moments: Floats


class _Workspace(Bundle):
    """One thread's memory. `duals` are the multipliers of the unknowns' signs."""

    slack: Floats2D
    inverse: Floats2D
    slack_step: Floats2D
    moments_step: Floats2D
    product: Floats2D
    root: Floats2D
    with_moments: Floats3D
    with_inverse: Floats3D
    hessian: Floats2D
    step: Floats1D
    duals: Floats1D
    duals_step: Floats1D


def solve(programs: Programs) -> Floats:
    """Improve the unknowns and fill in the dual matrices. Returns the values reached."""
    count, terms, size, _ = programs.matrices.shape
    values = np.zeros(count)

    def solve_some(part: slice) -> None:
        shapes = [(size, size)] * 6 + [(terms, size, size)] * 2 + [(terms, terms)] + [terms] * 3
        workspace = _Workspace(*map(np.zeros, shapes))
        solving_kernel(Programs(*(each[part] for each in programs)), workspace, values[part])

    in_slices(solve_some, count, _USUAL_STEPS * terms * size**2 * (terms + size))
    return values


@kernel
def solving_kernel(programs: Programs, workspace: _Workspace, values: Floats1D) -> None:
    """Fill in what `solve` returns."""
    matrices, floor, prices = programs.matrices, programs.floor, programs.prices
    unknowns, moments = programs.unknowns, programs.moments
    for k in range(len(values)):
        program = _Program(matrices[k], floor[k], prices[k], unknowns[k], moments[k])
        values[k] = _minimum(program, workspace)


@inlined
def _minimum(program: _Program, work: _Workspace) -> float:
    unknowns = program.unknowns
    moments = program.moments
    slack = work.slack
    _combine(program.matrices, unknowns, slack)
    _add(slack, -1.0, program.floor, slack)
    if not _invert(slack, work.root, work.inverse):
        return np.inf
    moments[:] = 0.0
    _add(moments, 1 / work.inverse[-1, -1], work.inverse, moments)
    for j in range(1, len(unknowns)):
        work.duals[j] = 1 / work.inverse[-1, -1] / unknowns[j]
    value = np.inf
    length = 1.0
    for _ in range(_MOST_STEPS):
        value = unknowns[0]
        gap = _inner(slack, moments)
        for j in range(1, len(unknowns)):
            value += program.prices[j] / unknowns[j]
            gap += work.duals[j] * unknowns[j]
        if value < 0 or gap < max(_SETTLED * value, _LEAST_GAP) or length < _SHORTEST_STEP:
            break
        aim = max(_LEAST_CENTRING, (1 - length) ** 2) * gap / (len(slack) + len(unknowns) - 1)
        if not (_invert(slack, work.root, work.inverse) and _find_direction(program, aim, work)):
            break
        primal = _advance(slack, work.slack_step, unknowns, work.step, work.root)
        dual = _advance(moments, work.moments_step, work.duals, work.duals_step, work.root)
        length = min(primal, dual)
    return value


@inlined
def _find_direction(program: _Program, aim: float, work: _Workspace) -> bool:
    """Newton's step to the point at which each product of a slack and its dual is `aim`."""
    unknowns = program.unknowns
    step = work.step
    hessian = work.hessian
    size = len(work.slack)
    for j in range(len(unknowns)):
        _multiply(program.matrices[j], work.inverse, work.with_inverse[j])
        _multiply(program.matrices[j], program.moments, work.product)
        step[j] = -1.0 if j == 0 else (aim + program.prices[j] / unknowns[j]) / unknowns[j]
        for a in range(size):
            step[j] += aim * work.with_inverse[j, a, a]
            for b in range(size):
                work.with_moments[j, a, b] = work.product[b, a]
        for i in range(j + 1):
            hessian[j, i] = _inner(work.with_moments[j], work.with_inverse[i])
        if j > 0:
            curvature = 2 * program.prices[j] / unknowns[j] ** 2
            hessian[j, j] += (work.duals[j] + curvature) / unknowns[j]
    if not _factor(hessian):
        return False
    _substitute(hessian, step)
    _combine(program.matrices, step, work.slack_step)
    _combine(work.with_inverse, step, work.root)
    _multiply(program.moments, work.root, work.product)
    for a in range(size):
        for b in range(size):
            turned = (work.product[a, b] + work.product[b, a]) / 2
            work.moments_step[a, b] = aim * work.inverse[a, b] - program.moments[a, b] - turned
    for j in range(1, len(unknowns)):
        work.duals_step[j] = (aim - work.duals[j] * step[j]) / unknowns[j] - work.duals[j]
    return True


@subroutine
def _advance(matrix: Floats, change: Floats, vector: Floats, step: Floats, root: Floats) -> float:
    """Move as far as keeps a matrix positive definite and vector[1:] positive. Returns how far."""
    length = 1 / _TO_BOUNDARY
    for j in range(1, len(vector)):
        if vector[j] + length * step[j] < 0:
            length = -vector[j] / step[j]
    while length > _SHORTEST_STEP:
        _add(matrix, length, change, root)
        if _factor(root):
            length *= _TO_BOUNDARY
            _add(matrix, length, change, matrix)
            for j in range(len(vector)):
                vector[j] += length * step[j]
            return length
        length *= _BACKTRACK
    return 0.0


@subroutine
def _factor(matrix: Floats) -> bool:
    """Replace the lower triangle by Cholesky's factor. False unless it is positive definite."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j == i and not 0 < total < np.inf:
                return False
            matrix[i, j] = np.sqrt(total) if j == i else total / matrix[j, j]
    return True


@subroutine
def _substitute(root: Floats, vector: Floats) -> None:
    """Divide a vector by the matrix with this Cholesky factor."""
    for i in range(len(root)):
        for k in range(i):
            vector[i] -= root[i, k] * vector[k]
        vector[i] /= root[i, i]
    for i in range(len(root) - 1, -1, -1):
        vector[i] /= root[i, i]
        for k in range(i):
            vector[k] -= root[i, k] * vector[i]


@subroutine
def _invert(matrix: Floats, root: Floats, inverse: Floats) -> bool:
    _add(matrix, 0.0, matrix, root)
    if not _factor(root):
        return False
    inverse[:] = 0.0
    for i in range(len(matrix)):
        inverse[i, i] = 1.0
        _substitute(root, inverse[i])
    return True


@subroutine
def _add(first: Floats, factor: float, second: Floats, out: Floats) -> None:
    for k in range(out.size):
        out.flat[k] = first.flat[k] + factor * second.flat[k]


@subroutine
def _combine(matrices: Floats, weights: Floats, out: Floats) -> None:
    out[:] = 0.0
    for j in range(len(weights)):
        _add(out, weights[j], matrices[j], out)


@subroutine
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    """The product. Most matrices of a program are sparse, so the zeros on the left are skipped."""
    out[:] = 0.0
    for i in range(len(left)):
        for k in range(len(left)):
            if left[i, k] != 0:
                for j in range(len(left)):
                    out[i, j] += left[i, k] * right[k, j]


@vector_subroutine
def _inner(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(first.size):
        total += first.flat[k] * second.flat[k]
    return total
