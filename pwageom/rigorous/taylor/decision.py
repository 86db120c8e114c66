"""What becomes of each of some boxes: it is empty of solutions, or has two children."""

import numpy as np

from pwageom.kernels import kernel
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D, Indices1D, Signs2D
from pwageom.kernels.lanes import Lanes, if_positive, repeated, store
from pwageom.kernels.records import LANES, vectors
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.rigorous.taylor.arithmetic import ORDER, TaylorModel
from pwageom.rigorous.taylor.bounds import upper_bound
from pwageom.rigorous.taylor.evaluation import Evaluation, run
from pwageom.rigorous.taylor.heuristics.blame import blame_axes, fill_sizes_by_axis, withdraw_blame
from pwageom.rigorous.taylor.heuristics.branching import (
    axis_to_halve,
    is_solved_at_center,
    kink_to_split,
)
from pwageom.rigorous.taylor.heuristics.multipliers import choose_multipliers
from pwageom.rigorous.taylor.heuristics.peak import Peak, settle
from pwageom.rigorous.taylor.inequalities import Inequalities, drop_unbounded, fill_sum, one_fails
from pwageom.rigorous.taylor.tape import Tape

EMPTY, SOLVED = -1, -2
"""Any other outcome is the axis to halve, or the number of axes plus the kink to split at."""


class Boxes(Bundle):
    """Boxes, each of which stands for its points on some sides of the kinks."""

    centers: Floats2D
    half_widths: Floats2D
    sides: Signs2D
    """For each kink, the sign of its argument: 1, -1, or 0 for either."""


class Workspace(Bundle):
    """One thread's memory."""

    evaluation: Evaluation
    system: Inequalities
    total: TaylorModel
    """The sum of the inequalities."""
    peak: Peak
    blame: Floats2D
    is_empty: Floats1D

    @classmethod
    def of(cls, tape: Tape) -> "Workspace":
        """Memory for a tape."""
        basis, count = tape.basis, len(tape.inequalities)
        signs = vectors(count)
        signs[:] = 1
        # The kinks' inequalities come last, and their signs are the boxes' sides.
        evaluation = Evaluation.of(tape, sides=signs[count - len(tape.kink_symbols) :])
        binding = np.zeros(count, np.intp)
        system = Inequalities(evaluation.models, tape.inequalities, signs, vectors(count), binding)
        total = TaylorModel.of(basis, tape.symbol_count)
        return cls(
            evaluation, system, total, Peak.of(basis), vectors(basis.dimension), vectors(1)[0]
        )


@kernel
def decide(
    tape: Tape, boxes: Boxes, scales: Floats1D, memory: Workspace, outcomes: Indices1D
) -> None:
    """Fill in the outcome of each box. The `scales` make the widths along all axes comparable."""
    basis, system, total = tape.basis, memory.system, memory.total
    for first in range(0, len(outcomes), LANES):
        _load(boxes, first, memory.evaluation)
        run(tape, memory.evaluation)
        bound = _look_for_empty(tape, memory)
        blame_axes(total, memory.evaluation.axis_shares, basis, memory.blame)
        withdraw_blame(total, bound, memory.blame)
        for lane in range(min(LANES, len(outcomes) - first)):
            box, kink = first + lane, kink_to_split(system, total, tape.kink_symbols, lane)
            if memory.is_empty[lane]:
                outcomes[box] = EMPTY
            elif is_solved_at_center(system, lane):
                outcomes[box] = SOLVED
            elif kink >= 0:
                outcomes[box] = basis.dimension + kink
            else:
                axis = axis_to_halve(memory.blame, boxes.half_widths[box], scales, lane)
                outcomes[box] = max(axis, 0)  # No guess may pass for `EMPTY`.


@subroutine
def _load(boxes: Boxes, first: int, evaluation: Evaluation) -> None:
    """Put the boxes from one on into the lanes. The last box fills those that are left."""
    batch = evaluation.batch
    for lane in range(LANES):
        box = min(first + lane, len(boxes.centers) - 1)
        for i in range(boxes.centers.shape[1]):
            batch.center_powers[i + 1, lane] = boxes.centers[box, i]
            batch.width_powers[i + 1, lane] = boxes.half_widths[box, i]
        for k in range(boxes.sides.shape[1]):
            evaluation.sides[k, lane] = boxes.sides[box, k]


@inlined
def _look_for_empty(tape: Tape, memory: Workspace) -> Lanes:
    """Mark the boxes on which one inequality fails, or a sum of them. Returns the sum's bound."""
    basis, system, total, peak = tape.basis, memory.system, memory.total, memory.peak
    fails_alone = one_fails(system)
    for number in system.numbers:
        drop_unbounded(system.models[number], basis)
    choose_multipliers(system, peak, basis)
    fill_sum(system, total, basis)
    fill_sizes_by_axis(total, ORDER, basis, memory.blame)
    settle(peak, total, memory.blame, basis)
    bound = upper_bound(total, peak.leans, peak.pivots, peak.quadratic, basis)
    store(memory.is_empty, if_positive(-1.0 * bound, repeated(1.0), fails_alone))
    return bound
