"""The inequalities of the lemma in `cones`, on one part of a cone."""

import numpy as np

from certificates.checker.polytopes.branch_and_bound import heuristics
from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D, Indices1D
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.rigorous.affine.enclosure import AffineForms, Enclosure
from pwageom.rigorous.affine.hull import Hull
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.program import Program
from pwageom.rigorous.affine.regions import Regions
from pwageom.rigorous.affine.rounding import OVERFLOW, ROUNDOFF, UNDERFLOW
from pwageom.rigorous.affine.second_order import SecondOrder, model_errors, second_order_error
from pwageom.rigorous.affine.state_set import StateSet, extremes

PROVED, UNSURE, VIOLATED, OUTSIDE, CROWDED = range(5)
"""The outcomes of a cone. A cone is crowded if its hull has too many points for its room."""


class Shell(Bundle):
    """The part of a polytope with bottom <= g <= 1, in coordinates y = reach * s."""

    normals: Floats2D
    rates: Floats1D
    starts: Indices1D
    neighbours: Indices1D
    """Facet j's neighbours are neighbours[starts[j] : starts[j + 1]]."""
    reach: Floats1D
    """Powers of two, so that scaling is exact. The shell is proved to keep |s| < 1."""
    center: Floats1D
    center_error: Floats1D
    """x* lies within this of the `center`."""
    bottom: float
    walls: Regions
    """One region that the shell must keep inside."""


class Workspace(Bundle):
    """One thread's memory."""

    pending: tuple[Hull, ...]
    """The hulls of the parts that are yet to be proved, as a stack."""
    spare: Hull
    """Room for what one piece has of a part, or for a part's points in other coordinates."""
    unit_box: Floats2D
    """The corners of the box |s| <= 1."""
    row: Floats1D
    """The normal of a cut."""
    states: StateSet
    """The part at hand. The next three fields bound the field on it."""
    forms: AffineForms
    enclosure: Enclosure
    second_order: SecondOrder
    inequality: Floats1D
    """The slopes in s of the inequality at hand."""
    guess: heuristics.Guess

    @classmethod
    def of(cls, model: CompiledModel, size: int, depth: int, room: int) -> "Workspace":
        """Memory for a stack of so many hulls, each with room for so many points."""
        return cls(
            pending=Hull.several(depth, size, room),
            spare=Hull.empty(size, room),
            unit_box=np.outer([-1, 1], np.ones(size)),
            row=np.zeros(size),
            states=StateSet.zeros(),
            forms=AffineForms.of(model.program, size),
            enclosure=Enclosure.zeros(),
            second_order=SecondOrder.of(model.program, size),
            inequality=np.zeros(size),
            guess=heuristics.Guess.zeros(),
        )


@subroutine
def try_inequalities(
    model: CompiledModel, shell: Shell, facet: int, hull: Hull, workspace: Workspace
) -> int:
    """Test the lemma's inequalities. On failure, note the row and its worst point."""
    is_map = model.is_map
    is_fitted = False
    guess = workspace.guess
    for row in range(0 if is_map else facet, len(shell.normals) if is_map else facet + 1):
        constant, rounding = _inequality(is_map, shell, facet, row, workspace)
        error = rounding + _errors_along(shell.normals[row], workspace, False)
        outcome = _outcome(hull, row, constant, error, workspace)
        may_tighten = outcome == UNSURE and not len(model.maps)
        if may_tighten and (is_fitted or heuristics.wants_second_order(guess)):
            if not is_fitted:
                _fit(model.program, hull, workspace)
            is_fitted = True
            shift, tighter = _to_second_order(model.program, shell, row, workspace)
            terms = abs(constant) + abs(shift)
            tighter = (rounding + tighter) * (1 + ROUNDOFF) + ROUNDOFF * terms
            heuristics.note_gain(tighter / error, guess)
            if tighter < error:
                outcome = _outcome(hull, row, constant + shift, tighter, workspace)
        if outcome != PROVED:
            return outcome
    return PROVED


@subroutine
def _outcome(hull: Hull, row: int, constant: float, error: float, workspace: Workspace) -> int:
    """Whether `inequality` @ s + constant is negative on the hull, by more than an error."""
    if not error < OVERFLOW:
        return VIOLATED
    size = workspace.states.dimension
    worst = constant + extremes(hull.points, hull.state.count, size, workspace.inequality)[1]
    if worst + error < 0:
        return PROVED
    heuristics.note_failure(hull, row, workspace.inequality, workspace.guess)
    return VIOLATED if worst > error else UNSURE


@inlined
def _fit(program: Program, hull: Hull, workspace: Workspace) -> None:
    states, second_order = workspace.states, workspace.second_order
    heuristics.fit_frame(hull, states, workspace.spare.points, second_order.parallelepiped)
    model_errors(program, states, hull.points, workspace.forms, second_order)


@subroutine
def _inequality(
    is_map: bool, shell: Shell, facet: int, row: int, workspace: Workspace
) -> tuple[float, float]:
    """The left side less the right, as `inequality` @ s + a constant, without the units' errors.

    Returns that constant and its error. `terms` sums the sizes of all that is rounded on the way.
    """
    size = len(shell.reach)
    enclosure = workspace.enclosure
    normal = shell.normals[row]
    factor = is_map - shell.rates[row]
    constant = error = terms = 0.0
    for i in range(size):
        slope = slope_size = 0.0
        for k in range(size):
            slope += normal[k] * enclosure.slope[k, i]
            slope_size += abs(normal[k] * enclosure.slope[k, i])
        allowed = factor * shell.normals[facet, i]
        workspace.inequality[i] = (slope - allowed) * shell.reach[i]
        constant += normal[i] * (enclosure.value[i] - is_map * shell.center[i])
        error += abs(normal[i]) * (enclosure.box[i] + is_map * shell.center_error[i])
        error += slope_size * shell.center_error[i]
        terms += (slope_size + abs(allowed)) * shell.reach[i]
        terms += abs(normal[i]) * (abs(enclosure.value[i]) + abs(shell.center[i]) * is_map)
    return constant, error * (1 + ROUNDOFF) + ROUNDOFF * terms + UNDERFLOW


@subroutine
def _errors_along(normal: Floats, workspace: Workspace, is_second_order: bool) -> float:
    """A bound on the units' errors along a normal, or on their second-order remainders."""
    generators, errors = workspace.forms.generators, workspace.second_order.errors
    total = terms = 0.0
    for unit in range(len(errors)):
        along = 0.0
        for i in range(len(normal)):
            along += normal[i] * generators[i, unit]
            terms += abs(normal[i] * generators[i, unit])
        total += abs(along) * (errors[unit].remainder if is_second_order else 1.0)
    # The total has one term for each unit, which may be far more than sixteen.
    return total * (1 + ROUNDOFF * len(errors)) + ROUNDOFF * terms


@inlined
def _to_second_order(
    program: Program, shell: Shell, row: int, workspace: Workspace
) -> tuple[float, float]:
    """Correct the `inequality`. Returns what its constant gains, and the bound on the errors."""
    states = workspace.states
    second_order = workspace.second_order
    normal = shell.normals[row]
    error = second_order_error(
        program, states, workspace.forms, workspace.enclosure, second_order, normal
    )
    for i in range(states.dimension):
        slope = second_order.correction[i]
        workspace.inequality[i] += slope * shell.reach[i]
        error += abs(slope) * (shell.center_error[i] + ROUNDOFF * shell.reach[i])
    return second_order.correction[states.dimension], error + _errors_along(normal, workspace, True)
