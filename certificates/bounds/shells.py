"""The proof that a gauge falls in the cone over one facet, by cutting the cone into parts.

Lemma. Write y = x - x*, and g = normals[j] @ y in the cone over facet j. On a part of the cone the
model is an affine function with an error bound, so these inequalities hold on the part if they hold
at the points of its hull:

- for a flow, normals[j] @ f(x) < -rates[j] g;
- for a map, normals[k] @ (f(x) - x*) < (1 - rates[k]) g for every k.

The cone is bounded by the facet's neighbours. Leaving one out only adds points. Where to cut is a
guess, on which nothing rests: the two sides of any cut cover the part.
"""

from typing import NamedTuple

import numpy as np

from certificates.bounds.flat import FlatModel
from certificates.bounds.guesses import GUESS, cut_longest_side, cut_worst_unit, note_highest
from certificates.bounds.pieces import piece_at
from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.rigorous.affine import AFFINE, enclose
from pwageom.rigorous.hull import COUNT, WIDTH, Hull, copy_hull, cut, fill_box
from pwageom.rigorous.program import (
    Work,
)
from pwageom.rigorous.regions import Regions, deepest, first_crossed, next_met
from pwageom.rigorous.zone import (
    ROUNDOFF,
    UNDERFLOW,
    ZONE,
    Record,
    aim,
    extremes,
    measure,
)
from pwageom.subroutines import subroutine

PROVED, UNSURE, VIOLATED, OUTSIDE, CROWDED = range(5)
"""The last is the outcome of a cone whose hull has too many points for its room."""

_DEPTH = 40


class Shell(NamedTuple):
    """The part of a polytope with bottom <= g <= 1, in coordinates y = reach * s.

    Attributes
    ----------
    reach
        Powers of two, so that scaling is exact. The shell is proved to keep |s| < 1.
    starts, neighbours
        Facet j's neighbours are neighbours[starts[j] : starts[j + 1]].
    center, doubt
        x* lies within `doubt` of `center`.
    walls
        One region that the shell must keep inside.
    """

    normals: Floats
    rates: Floats
    starts: Indices
    neighbours: Indices
    reach: Floats
    center: Floats
    doubt: Floats
    bottom: float
    walls: Regions


def prove_facets(
    model: FlatModel, shell: Shell, facets: Indices, max_parts: int, room: int
) -> tuple[Indices, Floats]:
    """For each facet its outcome, and if that is not `PROVED` a point y where the proof fails."""
    size = len(shell.reach)
    stack = Hull._make(
        np.zeros((_DEPTH + 1, *each.shape), each.dtype) for each in Hull.empty(size, room)
    )
    stack.sizes[:, -1] = size
    zone, affine, guess = [np.zeros(1, kind)[0] for kind in (ZONE, AFFINE, GUESS)]
    outcomes, points = np.zeros(len(facets), dtype=np.intp), np.zeros((len(facets), size))
    work = Work.of(model.program, size)
    _prove_facets(
        model,
        shell,
        np.array(facets),
        max_parts,
        stack,
        work,
        zone,
        affine,
        guess,
        outcomes,
        points,
    )
    return outcomes, points * shell.reach


@subroutine
def _layer(stack: Hull, depth: int) -> Hull:
    points, rows, links, heights, beyond, bound, sizes = stack
    k = depth
    return Hull(points[k], rows[k], links[k], heights[k], beyond[k], bound[k], sizes[k])


@kernel
def _prove_facets(
    model: FlatModel,
    shell: Shell,
    facets: Indices,
    max_parts: int,
    stack: Hull,
    work: Work,
    zone: Record,
    affine: Record,
    guess: Record,
    outcomes: Indices,
    points: Floats,
) -> None:
    size, spare = len(shell.reach), _layer(stack, _DEPTH)
    zone.dimension = size
    for i in range(size):
        zone.origin[i], zone.box[i] = shell.center[i], shell.doubt[i]
        zone.start[i, i] = shell.reach[i]
    measure(zone)
    for number, facet in enumerate(facets):
        depth, outcome = 0, _fill_cone(shell, facet, _layer(stack, 0), zone, guess)
        parts = 0
        while depth >= 0 and outcome == PROVED:
            hull = _layer(stack, depth)
            zone.count, parts = hull.sizes[COUNT], parts + 1
            if zone.count <= 0:
                outcome = PROVED if zone.count == 0 else CROWDED
            elif len(model.maps):
                outcome = _try_pieces(model, shell, facet, hull, spare, work, zone, affine, guess)
            else:
                outcome = _try_circuit(model, shell, facet, hull, work, zone, affine, guess)
            depth -= 1
            if outcome == UNSURE and parts < max_parts and depth + 2 < _DEPTH:
                depth, outcome = depth + 2, PROVED
                _divide(hull, _layer(stack, depth), guess)
        outcomes[number] = outcome
        for i in range(size):
            points[number, i] = guess.point[i]


@subroutine
def _divide(hull: Hull, other: Hull, guess: Record) -> None:
    copy_hull(hull, other)
    cut(hull, guess.normal, guess.offset)
    for i in range(WIDTH):
        guess.normal[i] = -guess.normal[i]
    cut(other, guess.normal, -guess.offset)


@subroutine
def _fill_cone(shell: Shell, facet: int, hull: Hull, zone: Record, guess: Record) -> int:
    """Make the hull of the facet's part of the shell, and prove it inside the box and the walls."""
    size, own, normal = len(shell.reach), shell.normals[facet], guess.normal
    for i in range(size):
        guess.form[i], normal[i] = -1.0, 1.0
    fill_box(hull, guess.form, normal)
    for sign, offset in ((1.0, 1.0), (-1.0, -shell.bottom)):
        for i in range(size):
            normal[i] = sign * own[i] * shell.reach[i]
        cut(hull, normal, offset)
    for other in shell.neighbours[shell.starts[facet] : shell.starts[facet + 1]]:
        for i in range(size):
            normal[i] = (shell.normals[other, i] - own[i]) * shell.reach[i]
        cut(hull, normal, 0.0)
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
    model: FlatModel,
    shell: Shell,
    facet: int,
    hull: Hull,
    work: Work,
    zone: Record,
    affine: Record,
    guess: Record,
) -> int:
    if not enclose(model.program, zone, hull.points, work, affine):
        cut_longest_side(hull, zone, guess)
        return UNSURE
    outcome = _try_affine(model.is_map, shell, facet, hull, work.errors, affine, guess)
    if outcome == UNSURE:
        cut_worst_unit(model, shell.normals, facet, hull, work, zone, guess)
    return outcome


@subroutine
def _try_pieces(
    model: FlatModel,
    shell: Shell,
    facet: int,
    hull: Hull,
    part: Hull,
    work: Work,
    zone: Record,
    affine: Record,
    guess: Record,
) -> int:
    """Each piece must pass wherever it may act. Of partial pieces, one must hold the whole part."""
    outcome = _try_one_piece(model, hull, zone, guess) if model.is_partial else PROVED
    if outcome != PROVED:
        return outcome
    piece = next_met(model.pieces, 0, -1, zone, hull, part)
    while piece >= 0:
        piece_at(model.maps[piece], zone, affine)
        if _try_affine(model.is_map, shell, facet, part, work.errors, affine, guess) != PROVED:
            return VIOLATED
        piece = next_met(model.pieces, piece + 1, -1, zone, hull, part)
    return PROVED


@subroutine
def _try_one_piece(model: FlatModel, hull: Hull, zone: Record, guess: Record) -> int:
    """Whether the piece at the part's middle holds it all. If not, cut where that piece ends."""
    size, pieces = zone.dimension, model.pieces
    for i in range(size):
        guess.point[i] = hull.points[i, : zone.count].sum() / zone.count
        guess.form[i] = zone.origin[i] + zone.start[i, i] * guess.point[i]
    piece, nearest = deepest(pieces, guess.form, model.widths)
    row = first_crossed(pieces, piece, zone, hull.points)
    if row < 0:
        return PROVED
    height = 0.0
    for i in range(size):
        height += pieces.rows[nearest, i] * guess.form[i]
    if height >= pieces.rows[nearest, size]:
        return VIOLATED
    guess.offset = aim(zone, pieces.rows[row]) - model.overlaps[row] / 4
    for i in range(size):
        guess.normal[i] = zone.direction[i] * zone.start[i, i]
    return UNSURE


@subroutine
def _try_affine(
    is_map: bool,
    shell: Shell,
    facet: int,
    hull: Hull,
    errors: Floats,
    affine: Record,
    guess: Record,
) -> int:
    """Test the lemma's inequalities. On failure, note the row and its worst point."""
    size, count = len(shell.reach), hull.sizes[COUNT]
    for row in range(0 if is_map else facet, len(shell.normals) if is_map else facet + 1):
        normal, factor = shell.normals[row], is_map - shell.rates[row]
        constant = error = terms = 0.0
        for i in range(size):
            slope = slopes = 0.0
            for k in range(size):
                slope += normal[k] * affine.slope[k, i]
                slopes += abs(normal[k] * affine.slope[k, i])
            own = factor * shell.normals[facet, i]
            guess.form[i] = (slope - own) * shell.reach[i]
            constant += normal[i] * (affine.value[i] - is_map * shell.center[i])
            error += abs(normal[i]) * (affine.box[i] + is_map * shell.doubt[i])
            error += slopes * shell.doubt[i]
            terms += (slopes + abs(own)) * shell.reach[i]
            terms += abs(normal[i]) * (abs(affine.value[i]) + abs(shell.center[i]) * is_map)
        for unit in range(errors.shape[1]):
            effect = 0.0
            for i in range(size):
                effect += normal[i] * errors[i, unit]
                terms += abs(normal[i] * errors[i, unit])
            error += abs(effect)
        error = error * (1 + ROUNDOFF * errors.shape[1]) + ROUNDOFF * terms + UNDERFLOW
        if not error < 1 / UNDERFLOW:
            return VIOLATED
        worst = constant + extremes(hull.points, count, size, guess.form)[1]
        if not worst + error < 0:
            guess.row = row
            note_highest(hull, size, guess)
            return VIOLATED if worst > error else UNSURE
    return PROVED
