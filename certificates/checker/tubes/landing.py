"""Whether a tube may end with a reachable set.

Lemma. A reachable set that lies in the core, or in cells of lower rank than its own, holds only
states that reach the core. That follows by induction on the rank, so no cells vouch for each other.
"""

import numpy as np

from certificates.checker.tubes.landing_set import GAUGE_LEVEL, LandingSet
from certificates.checker.tubes.polynomial_set import highest_value
from certificates.functions.cell_tree import LEAF, Nodes
from pwageom import limits
from pwageom.arrays import Floats, Indices
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D, Indices1D
from pwageom.kernels.lanes import load, repeated, store, total
from pwageom.kernels.records import vectors
from pwageom.kernels.subroutines import dot, inlined, subroutine
from pwageom.rigorous.affine.columns import IDENTITY
from pwageom.rigorous.affine.hull import Hull
from pwageom.rigorous.affine.rounding import ROUNDOFF
from pwageom.rigorous.affine.state_set import (
    WHOLE_BOX,
    StateSet,
    aim,
    is_below,
    longest_error,
    rough_range,
    tightened,
)

_MAX_VISITS = 4000
"""A reachable set that straddles more nodes than this counts as not landed."""


class LandingMemory(Bundle):
    """The memory in which a reachable set is compared with the core and the cells."""

    states: StateSet
    """The reachable set."""
    corners: Floats2D
    """The lower and the upper corner of a box around it."""
    pending: Indices1D
    """The nodes that are yet to be visited."""
    grid_range: Indices1D
    """The first and the last box of the grid that it meets, along each axis."""
    squares: Floats1D
    """The squared level of each of the hull's points in an ellipsoid."""
    quadratic_form: Floats2D
    """The squared level in an ellipsoid, as a quadratic form in (s, 1)."""
    powers: Floats1D
    """The monomials of a polynomial set at the set's origin."""

    @classmethod
    def of(cls, size: int, hull: Hull) -> "LandingMemory":
        """Memory for that many states, and for the points of a hull."""
        return cls(
            states=StateSet.zeros(),
            corners=np.zeros((2, size)),
            pending=np.zeros(limits.MAX_TREE_DEPTH + 2, np.intp),
            grid_range=np.zeros(2 * size, np.intp),
            squares=np.zeros(len(hull.heights)),
            quadratic_form=vectors(size + 1),
            powers=np.zeros(limits.MAX_POLYNOMIAL_TERMS),
        )


@inlined
def is_proved(
    core: LandingSet, nodes: Nodes, rank: int, moving: int, points: Floats, memory: LandingMemory
) -> bool:
    """Whether the set in memory lies in cells of lower rank, or in the core."""
    _fill_bounding_box(memory.states, points, memory.corners)
    if _is_in_cells(nodes, rank, moving, points, memory):
        return True
    if not keeps_rows(core.rows, memory.states, points):
        return False
    lower, upper = memory.corners[0], memory.corners[1]
    is_open = len(core.frames) > 0
    for k in range(len(core.frames)):
        if may_count(core, k, lower, upper):
            if not _largest_length(core.frames[k], core.centers[k], points, memory) < GAUGE_LEVEL:
                return False
            is_open = False
    if is_open:
        return False
    if core.polynomial_set.derivatives.degree:
        radius = _largest_length(core.polynomial_set.frame, memory.states.origin, points, memory)
        if not highest_value(core.polynomial_set, memory.states, points, radius, memory.powers) < 1:
            return False
    return misses_blocked_boxes(core, lower, upper, memory.grid_range)


@subroutine
def keeps_rows(rows: Floats, states: StateSet, points: Floats) -> bool:
    """Whether a set keeps every row (a, b) as a @ x < b. The box around it settles most."""
    size = states.dimension
    for row in rows:
        height, terms = -row[size], abs(row[size])
        for i in range(size):
            height += row[i] * states.origin[i] + abs(row[i]) * states.extent[i]
            terms += abs(row[i]) * (abs(states.origin[i]) + states.extent[i])
        if not (height + ROUNDOFF * terms < 0 or is_below(states, points, row)):
            return False
    return True


@subroutine
def may_count(core: LandingSet, number: int, lower: Floats, upper: Floats) -> bool:
    """False only if a box of extended states has none of an ellipsoid's parameters."""
    first, is_apart = len(core.corner), False
    for i in range(core.spans.shape[2]):
        is_apart |= upper[first + i] < core.spans[number, 0, i]
        is_apart |= lower[first + i] > core.spans[number, 1, i]
    return not is_apart


@subroutine
def _largest_length(frame: Floats, center: Floats, points: Floats, memory: LandingMemory) -> float:
    """A bound on |frame @ (x - center)| over the set in memory.

    A length is convex, so the hull's points bound it. Without a hull, its square is a quadratic in
    s, which the sizes of its coefficients bound. The set's errors add their own length.
    The caller leaves a share `MAX_SHIFT` for the rounding of the squares and the roots.
    """
    states, squares, form = memory.states, memory.squares, memory.quadratic_form
    size, rounding_square = states.dimension, 0.0
    for k in range(states.count):
        squares[k] = 0.0
    for i in range(size + 1):
        store(form[i], repeated(0.0))
    for row in frame:
        offset = terms = 0.0
        for i in range(size):
            states.direction[i] = row[i]
            offset += row[i] * (states.origin[i] - center[i])
            terms += abs(row[i]) * (abs(states.origin[i] - center[i]) + states.extent[i])
        rounding_square += (ROUNDOFF * terms) ** 2
        rough_range(states)  # It fills in `along_start`.
        for k in range(states.count):
            squares[k] += (offset + dot(points[:size, k], states.along_start)) ** 2
        coefficients = load(states.along_start) + offset * load(IDENTITY[size])
        for i in range(size + 1):
            factor = states.along_start[i] if i < size else offset
            store(form[i], load(form[i]) + factor * coefficients)
    sizes = repeated(0.0)
    for i in range(size + 1 if states.count == WHOLE_BOX else 0):
        sizes += abs(load(form[i]))
    square = total(sizes)
    for k in range(states.count):
        square = np.maximum(square, squares[k])
    return np.sqrt(square) + longest_error(states, frame) + np.sqrt(rounding_square)


@subroutine
def _fill_bounding_box(states: StateSet, points: Floats, corners: Floats) -> None:
    """The lower and the upper corner of a box around a set."""
    for axis in range(states.dimension):
        store(states.direction, load(IDENTITY[axis]))
        found = tightened(states, points, rough_range(states))
        slack = ROUNDOFF * abs(states.origin[axis])
        corners[0, axis] = states.origin[axis] + found.low - slack
        corners[1, axis] = states.origin[axis] + found.high + slack


@subroutine
def misses_blocked_boxes(core: LandingSet, lower: Floats, upper: Floats, ends: Indices) -> bool:
    """Whether the part of a box in the domain meets no blocked box of the grid."""
    size, blocked = len(core.corner), 0
    for i in range(size if core.side else 0):
        slack = ROUNDOFF * (abs(lower[i]) + abs(upper[i]) + abs(core.corner[i]))
        low = (lower[i] - core.corner[i] - slack) / core.pitch[i]
        high = (upper[i] - core.corner[i] + slack) / core.pitch[i]
        if not low <= high:
            return False
        ends[2 * i] = int(min(max(low, 0.0), core.side - 1.0))
        ends[2 * i + 1] = int(min(max(high, 0.0), core.side - 1.0)) + 1
    for choice in range(1 << size if core.side else 0):
        place, sign = 0, 1
        for i in range(size):
            is_upper = (choice >> i) & 1
            place = place * (core.side + 1) + ends[2 * i + is_upper]
            sign *= 2 * is_upper - 1
        blocked += sign * core.blocked[place]
    return blocked == 0


@subroutine
def _is_in_cells(
    nodes: Nodes, rank: int, moving: int, points: Floats, memory: LandingMemory
) -> bool:
    """Whether the set in memory lies in the tree's box, and meets only cells of lower rank.

    It must meet no gap either. Cells are sets of the first states, the `moving` ones.
    """
    states, corners, stack = memory.states, memory.corners, memory.pending
    size = states.dimension
    for i in range(moving):
        if not (nodes.box[0, i] < corners[0, i] and corners[1, i] < nodes.box[1, i]):
            return False
    stack[0], height = 0, 1
    for _ in range(_MAX_VISITS):
        if height == 0:
            return True
        height -= 1
        node = stack[height]
        if nodes.ranks[node] < rank:
            continue
        if nodes.children[node] == LEAF:
            return False
        meets_first, meets_second = _sides_met(nodes.cuts[node], states, points)
        if meets_first and meets_second and nodes.cuts[node, size] < nodes.cuts[node, size + 1]:
            return False
        stack[height] = nodes.children[node]
        height += meets_first
        stack[height] = nodes.children[node] + 1
        height += meets_second
    return False


@subroutine
def _sides_met(row: Floats, states: StateSet, points: Floats) -> tuple[bool, bool]:
    """False for a side only if the set is proved to lie wholly in the other."""
    size = states.dimension
    low_room, found = aim(states, row), rough_range(states)
    high_room, terms = row[size + 1], abs(row[size + 1])
    for i in range(size):
        high_room -= row[i] * states.origin[i]
        terms += abs(row[i] * states.origin[i])
    high_room += ROUNDOFF * terms
    if not (found.high < low_room or found.low > high_room):
        found = tightened(states, points, found)
    return not found.low > high_room, not found.high < low_room
