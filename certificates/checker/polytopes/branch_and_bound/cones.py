"""The proof that a gauge falls in the cone over one facet, by cutting the cone into parts.

Lemma. Write y = x - x*, and g = normals[j] @ y in the cone over facet j. On a part of the cone the
model is an affine function with an error bound, of the first order or else the second, so these
inequalities hold on the part if they hold at the points of its hull:

- for a flow, normals[j] @ f(x) < -rates[j] g;
- for a map, normals[k] @ (f(x) - x*) < (1 - rates[k]) g for every k.

The cone is bounded by the facet's neighbours. Leaving one out only adds points. Where to cut is a
guess, on which nothing rests: the two sides of any cut cover the part.
"""

from typing import NamedTuple

import numpy as np

from certificates.checker.polytopes.branch_and_bound import heuristics
from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.rigorous.affine.curvature import Parabolas, curved_error, fit_parabolas
from pwageom.rigorous.affine.enclosure import ENCLOSURE, enclose
from pwageom.rigorous.affine.hull import COUNT, WIDTH, Hull, copy_hull, cut, fill_box
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.pieces import piece_at
from pwageom.rigorous.affine.program import AffineForms, Program
from pwageom.rigorous.affine.regions import Regions, first_crossed, next_met
from pwageom.rigorous.affine.zone import ROUNDOFF, UNDERFLOW, ZONE, Struct, extremes, measure
from pwageom.subroutines import subroutine

PROVED, UNSURE, VIOLATED, OUTSIDE, CROWDED = range(5)
"""The last is the outcome of a cone whose hull has too many points for its room."""

_DEPTH = 40
"""A part that is halved this often has shrunk to about the rounding of its cone."""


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


class _Workspace(NamedTuple):
    """One thread's memory.

    Attributes
    ----------
    pending
        The hulls of the parts that are yet to be proved, as a stack. Its last layer is spare.
    unit_box, row
        The corners of the box |s| <= 1, and the normal of a cut.
    zone, forms, enclosure, parabolas
        The part at hand, and the field on it to the first and the second order.
    inequality
        The slopes in s of the inequality at hand.
    """

    pending: Hull
    unit_box: Floats
    row: Floats
    zone: Struct
    forms: AffineForms
    enclosure: Struct
    parabolas: Parabolas
    inequality: Floats
    guess: Struct


def prove_facets(
    model: CompiledModel, shell: Shell, facets: Indices, max_parts: int, room: int
) -> tuple[Indices, Floats]:
    """For each facet its outcome, and if that is not `PROVED` a point y where the proof fails."""
    size = len(shell.reach)
    layers = (np.zeros((_DEPTH + 1, *each.shape), each.dtype) for each in Hull.empty(size, room))
    pending = Hull._make(layers)
    pending.sizes[:, -1] = size
    zone, enclosure, guess = (np.zeros(1, kind)[0] for kind in (ZONE, ENCLOSURE, heuristics.GUESS))
    unit_box, (row, inequality) = np.outer([-1, 1], np.ones(size)), np.zeros((2, WIDTH))
    bounds = AffineForms.of(model.program, size), enclosure, Parabolas.of(model.program, size)
    workspace = _Workspace(pending, unit_box, row, zone, *bounds, inequality, guess)
    outcomes, points = np.zeros(len(facets), dtype=np.intp), np.zeros((len(facets), size))
    _prove_facets(model, shell, np.array(facets), max_parts, workspace, outcomes, points)
    return outcomes, points * shell.reach


@subroutine
def _layer(stack: Hull, depth: int) -> Hull:
    points, rows, links, heights, beyond, bound, sizes = stack
    k = depth
    return Hull(points[k], rows[k], links[k], heights[k], beyond[k], bound[k], sizes[k])


@kernel
def _prove_facets(
    model: CompiledModel,
    shell: Shell,
    facets: Indices,
    max_parts: int,
    workspace: _Workspace,
    outcomes: Indices,
    points: Floats,
) -> None:
    size, zone, pending = len(shell.reach), workspace.zone, workspace.pending
    zone.dimension = size
    for i in range(size):
        zone.origin[i], zone.box[i] = shell.center[i], shell.center_error[i]
        zone.start[i, i] = shell.reach[i]
    measure(zone)
    for number, facet in enumerate(facets):
        depth, outcome = 0, _fill_cone(shell, facet, _layer(pending, 0), workspace)
        parts = workspace.guess.respite = 0
        while depth >= 0 and outcome == PROVED:
            hull = _layer(pending, depth)
            zone.count, parts = hull.sizes[COUNT], parts + 1
            if zone.count <= 0:
                outcome = PROVED if zone.count == 0 else CROWDED
            elif len(model.maps):
                outcome = _try_pieces(model, shell, facet, hull, workspace)
            else:
                outcome = _try_circuit(model, shell, facet, hull, workspace)
            depth -= 1
            if outcome == UNSURE and parts < max_parts and depth + 2 < _DEPTH:
                depth, outcome = depth + 2, PROVED
                _divide(hull, _layer(pending, depth), workspace.guess, workspace.row)
        outcomes[number] = outcome
        for i in range(size):
            points[number, i] = workspace.guess.point[i]


@subroutine
def _divide(hull: Hull, other: Hull, guess: Struct, row: Floats) -> None:
    """Leave the two sides of the guessed cut in two hulls."""
    copy_hull(hull, other)
    cut(hull, guess.normal, guess.offset)
    for i in range(WIDTH):
        row[i] = -guess.normal[i]
    cut(other, row, -guess.offset)


@subroutine
def _fill_cone(shell: Shell, facet: int, hull: Hull, workspace: _Workspace) -> int:
    """Make the hull of the facet's part of the shell, and prove it inside the box and the walls."""
    size, own, row, zone = len(shell.reach), shell.normals[facet], workspace.row, workspace.zone
    fill_box(hull, workspace.unit_box[0], workspace.unit_box[1])
    for sign, offset in ((1.0, 1.0), (-1.0, -shell.bottom)):
        for i in range(size):
            row[i] = sign * own[i] * shell.reach[i]
        cut(hull, row, offset)
    for other in shell.neighbours[shell.starts[facet] : shell.starts[facet + 1]]:
        for i in range(size):
            row[i] = (shell.normals[other, i] - own[i]) * shell.reach[i]
        cut(hull, row, 0.0)
    zone.count = hull.sizes[COUNT]
    for k in range(zone.count):
        for i in range(size):
            if not abs(hull.points[i, k]) < 1:
                return OUTSIDE
    if zone.count > 0 and first_crossed(shell.walls, 0, zone, hull.points) >= 0:
        return OUTSIDE
    return PROVED


@subroutine
def _try_circuit(
    model: CompiledModel, shell: Shell, facet: int, hull: Hull, workspace: _Workspace
) -> int:
    zone, forms, guess = workspace.zone, workspace.forms, workspace.guess
    if not enclose(model.program, zone, hull.points, forms, workspace.enclosure):
        heuristics.cut_longest_side(hull, zone, guess)
        return UNSURE
    outcome, rests = (
        _try_inequalities(model, shell, facet, hull, workspace),
        workspace.parabolas.rests,
    )
    if outcome == UNSURE:
        heuristics.cut_worst_unit(model, shell.normals, facet, hull, forms, rests, zone, guess)
    return outcome


@subroutine
def _try_pieces(
    model: CompiledModel, shell: Shell, facet: int, hull: Hull, workspace: _Workspace
) -> int:
    """Each piece must pass wherever it may act. Of partial pieces, one must hold the whole part."""
    zone, guess, part = workspace.zone, workspace.guess, _layer(workspace.pending, _DEPTH)
    if model.is_partial:
        piece, is_held = heuristics.piece_at_middle(model, hull, zone, guess)
        piece = min(max(piece, 0), len(model.maps) - 1)
        crossed = first_crossed(model.pieces, piece, zone, hull.points)
        if crossed >= 0:
            heuristics.cut_along_piece(model, crossed, zone, guess)
            return UNSURE if is_held else VIOLATED
    piece = next_met(model.pieces, 0, -1, zone, hull, part)
    while piece >= 0:
        piece_at(model.maps[piece], zone, workspace.enclosure)
        if _try_inequalities(model, shell, facet, part, workspace) != PROVED:
            return VIOLATED
        piece = next_met(model.pieces, piece + 1, -1, zone, hull, part)
    return PROVED


@subroutine
def _try_inequalities(
    model: CompiledModel, shell: Shell, facet: int, hull: Hull, workspace: _Workspace
) -> int:
    """Test the lemma's inequalities. On failure, note the row and its worst point."""
    is_map, is_fitted, guess = model.is_map, False, workspace.guess
    for row in range(0 if is_map else facet, len(shell.normals) if is_map else facet + 1):
        constant, rounding = _inequality(is_map, shell, facet, row, workspace)
        error = rounding + _effects(shell.normals[row], workspace, False)
        outcome = _outcome(hull, row, constant, error, workspace)
        if (
            outcome == UNSURE
            and not len(model.maps)
            and (is_fitted or heuristics.wants_second_order(guess))
        ):
            if not is_fitted:
                _fit(model.program, hull, workspace)
            is_fitted, (shift, curved) = (
                True,
                _to_second_order(model.program, shell, row, workspace),
            )
            curved = (rounding + curved) * (1 + ROUNDOFF) + ROUNDOFF * (abs(constant) + abs(shift))
            heuristics.note_gain(curved / error, guess)
            if curved < error:
                outcome = _outcome(hull, row, constant + shift, curved, workspace)
        if outcome != PROVED:
            return outcome
    return PROVED


@subroutine
def _outcome(hull: Hull, row: int, constant: float, error: float, workspace: _Workspace) -> int:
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
def _fit(program: Program, hull: Hull, workspace: _Workspace) -> None:
    zone, parabolas = workspace.zone, workspace.parabolas
    heuristics.fit_chart(hull, zone, _layer(workspace.pending, _DEPTH).points, parabolas)
    fit_parabolas(program, zone, hull.points, workspace.forms, parabolas)


@subroutine
def _inequality(
    is_map: bool, shell: Shell, facet: int, row: int, workspace: _Workspace
) -> tuple[float, float]:
    """The left side less the right, as `inequality` @ s + a constant, without the defects' effects.

    Returns that constant and its error. `terms` sums the sizes of all that is rounded on the way.
    """
    size, enclosure = len(shell.reach), workspace.enclosure
    normal, factor = shell.normals[row], is_map - shell.rates[row]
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
def _effects(normal: Floats, workspace: _Workspace, is_second_order: bool) -> float:
    """A bound on the defects' effects along a normal, or on those of their rests."""
    errors, rests, total, terms = workspace.forms.errors, workspace.parabolas.rests, 0.0, 0.0
    for unit in range(errors.shape[1]):
        effect = 0.0
        for i in range(len(normal)):
            effect += normal[i] * errors[i, unit]
            terms += abs(normal[i] * errors[i, unit])
        total += abs(effect) * (rests[unit] if is_second_order else 1.0)
    return total * (1 + ROUNDOFF * errors.shape[1]) + ROUNDOFF * terms


@subroutine
def _to_second_order(
    program: Program, shell: Shell, row: int, workspace: _Workspace
) -> tuple[float, float]:
    """Correct the `inequality`. Returns what its constant gains, and the bound on the effects."""
    zone, parabolas, normal = workspace.zone, workspace.parabolas, shell.normals[row]
    error = curved_error(program, zone, workspace.forms, workspace.enclosure, parabolas, normal)
    for i in range(zone.dimension):
        slope = parabolas.correction[i]
        workspace.inequality[i] += slope * shell.reach[i]
        error += abs(slope) * (shell.center_error[i] + ROUNDOFF * shell.reach[i])
    return parabolas.correction[zone.dimension], error + _effects(normal, workspace, True)
