"""The inequalities of the lemma in `cones`, on one part of a cone."""

from typing import NamedTuple

from certificates.checker.polytopes.branch_and_bound import heuristics
from pwageom.arrays import Floats, Indices
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.curvature import Parabolas, curved_error, fit_parabolas
from pwageom.rigorous.affine.hull import COUNT, Hull
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.program import AffineForms, Program
from pwageom.rigorous.affine.regions import Regions
from pwageom.rigorous.affine.zone import ROUNDOFF, UNDERFLOW, Struct, extremes

PROVED, UNSURE, VIOLATED, OUTSIDE, CROWDED = range(5)
"""The last is the outcome of a cone whose hull has too many points for its room."""


class Shell(NamedTuple):
    """The part of a polytope with bottom <= g <= 1, in coordinates y = reach * s.

    Attributes
    ----------
    reach
        Powers of two, so that scaling is exact. The shell is proved to keep |s| < 1.
    starts, neighbours
        Facet j's neighbours are neighbours[starts[j] : starts[j + 1]].
    center, center_error
        x* lies within `center_error` of `center`.
    walls
        One region that the shell must keep inside.
    """

    normals: Floats
    rates: Floats
    starts: Indices
    neighbours: Indices
    reach: Floats
    center: Floats
    center_error: Floats
    bottom: float
    walls: Regions


class Workspace(NamedTuple):
    """One thread's memory.

    Attributes
    ----------
    pending
        The hulls of the parts that are yet to be proved, as a stack. Its last layer is spare.
    unit_box, row
        The corners of the box |s| <= 1, and the normal of a cut.
    zone, forms, enclosure, parabolas
        The part at hand, and the field on it to the first and the second order.
    inequality, scaled
        The slopes in s of the inequality at hand, and room for the points in other coordinates.
    """

    pending: Hull
    unit_box: Floats
    row: Floats
    zone: Struct
    forms: AffineForms
    enclosure: Struct
    parabolas: Parabolas
    inequality: Floats
    scaled: Floats
    guess: Struct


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
        error = rounding + _effects(shell.normals[row], workspace, False)
        outcome = _outcome(hull, row, constant, error, workspace)
        may_tighten = outcome == UNSURE and not len(model.maps)
        if may_tighten and (is_fitted or heuristics.wants_second_order(guess)):
            if not is_fitted:
                _fit(model.program, hull, workspace)
            is_fitted = True
            shift, curved = _to_second_order(model.program, shell, row, workspace)
            curved = (rounding + curved) * (1 + ROUNDOFF) + ROUNDOFF * (abs(constant) + abs(shift))
            heuristics.note_gain(curved / error, guess)
            if curved < error:
                outcome = _outcome(hull, row, constant + shift, curved, workspace)
        if outcome != PROVED:
            return outcome
    return PROVED


@subroutine
def _outcome(hull: Hull, row: int, constant: float, error: float, workspace: Workspace) -> int:
    """Whether `inequality` @ s + constant is negative on the hull, by more than an error."""
    if not error < 1 / UNDERFLOW:
        return VIOLATED
    size = workspace.zone.dimension
    worst = constant + extremes(hull.points, hull.sizes[COUNT], size, workspace.inequality)[1]
    if worst + error < 0:
        return PROVED
    heuristics.note_failure(hull, row, workspace.inequality, workspace.guess)
    return VIOLATED if worst > error else UNSURE


@subroutine
def _fit(program: Program, hull: Hull, workspace: Workspace) -> None:
    zone, parabolas = workspace.zone, workspace.parabolas
    heuristics.fit_chart(hull, zone, workspace.scaled, parabolas)
    fit_parabolas(program, zone, hull.points, workspace.forms, parabolas)


@subroutine
def _inequality(
    is_map: bool, shell: Shell, facet: int, row: int, workspace: Workspace
) -> tuple[float, float]:
    """The left side less the right, as `inequality` @ s + a constant, without the defects' effects.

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
def _effects(normal: Floats, workspace: Workspace, is_second_order: bool) -> float:
    """A bound on the defects' effects along a normal, or on those of their rests."""
    errors = workspace.forms.errors
    rests = workspace.parabolas.rests
    total = 0.0
    terms = 0.0
    for unit in range(errors.shape[1]):
        effect = 0.0
        for i in range(len(normal)):
            effect += normal[i] * errors[i, unit]
            terms += abs(normal[i] * errors[i, unit])
        total += abs(effect) * (rests[unit] if is_second_order else 1.0)
    return total * (1 + ROUNDOFF * errors.shape[1]) + ROUNDOFF * terms


@subroutine
def _to_second_order(
    program: Program, shell: Shell, row: int, workspace: Workspace
) -> tuple[float, float]:
    """Correct the `inequality`. Returns what its constant gains, and the bound on the effects."""
    zone = workspace.zone
    parabolas = workspace.parabolas
    normal = shell.normals[row]
    error = curved_error(program, zone, workspace.forms, workspace.enclosure, parabolas, normal)
    for i in range(zone.dimension):
        slope = parabolas.correction[i]
        workspace.inequality[i] += slope * shell.reach[i]
        error += abs(slope) * (shell.center_error[i] + ROUNDOFF * shell.reach[i])
    return parabolas.correction[zone.dimension], error + _effects(normal, workspace, True)
