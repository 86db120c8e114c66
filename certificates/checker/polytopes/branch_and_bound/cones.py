"""The proof that a gauge falls in the cone over one facet, by cutting the cone into parts.

Lemma. Write y = x - x*, and g = normals[j] @ y in the cone over facet j. On a part of the cone the
model is an affine function with an error bound, of the first order or else the second, so these
inequalities hold on the part if they hold at the points of its hull:

- for a flow, normals[j] @ f(x) < -rates[j] g;
- for a map, normals[k] @ (f(x) - x*) < (1 - rates[k]) g for every k.

The cone is bounded by the facet's neighbours. Leaving one out only adds points. Where to cut is a
guess, on which nothing rests: the two sides of any cut cover the part.
"""

import numpy as np

from certificates.checker.polytopes.branch_and_bound import heuristics
from certificates.checker.polytopes.branch_and_bound.inequalities import (
    CROWDED,
    OUTSIDE,
    PROVED,
    UNSURE,
    VIOLATED,
    Shell,
    Workspace,
    try_inequalities,
)
from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.kernels.bundles import Floats2D, Indices1D
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.rigorous.affine.enclosure import enclose
from pwageom.rigorous.affine.hull import Hull, copy_hull, cut, fill_box
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.pieces import piece_at
from pwageom.rigorous.affine.regions import first_crossed, next_met
from pwageom.rigorous.affine.state_set import measure

_DEPTH = 40
"""A part that is halved this often has shrunk to about the rounding of its cone."""


def prove_facets(
    model: CompiledModel, shell: Shell, facets: Indices, max_parts: int, room: int
) -> tuple[Indices, Floats]:
    """For each facet its outcome, and if that is not `PROVED` a point y where the proof fails."""
    size = len(shell.reach)
    workspace = Workspace.of(model, size, _DEPTH, room)
    outcomes, points = np.zeros(len(facets), dtype=np.intp), np.zeros((len(facets), size))
    _prove_facets(model, shell, np.array(facets), max_parts, workspace, outcomes, points)
    return outcomes, points * shell.reach


@kernel
def _prove_facets(
    model: CompiledModel,
    shell: Shell,
    facets: Indices1D,
    max_parts: int,
    workspace: Workspace,
    outcomes: Indices1D,
    points: Floats2D,
) -> None:
    size, states, pending = len(shell.reach), workspace.states, workspace.pending
    states.dimension = size
    for i in range(size):
        states.origin[i], states.box[i] = shell.center[i], shell.center_error[i]
        states.generators[i, i] = shell.reach[i]
    measure(states)
    for number, facet in enumerate(facets):
        depth, outcome = 0, _fill_cone(shell, facet, pending[0], workspace)
        parts = workspace.guess.respite = 0
        while depth >= 0 and outcome == PROVED:
            hull = pending[depth]
            states.count, parts = hull.state.count, parts + 1
            if states.count <= 0:
                outcome = PROVED if states.count == 0 else CROWDED
            elif len(model.maps):
                outcome = _try_pieces(model, shell, facet, hull, workspace)
            else:
                outcome = _try_circuit(model, shell, facet, hull, workspace)
            depth -= 1
            if outcome == UNSURE and parts < max_parts and depth + 2 < _DEPTH:
                depth, outcome = depth + 2, PROVED
                _divide(hull, pending[depth], workspace.guess, workspace.row)
        outcomes[number] = outcome
        for i in range(size):
            points[number, i] = workspace.guess.point[i]


@subroutine
def _divide(hull: Hull, other: Hull, guess: heuristics.Guess, row: Floats) -> None:
    """Leave the two sides of the guessed cut in two hulls."""
    copy_hull(hull, other)
    cut(hull, guess.normal, guess.offset)
    for i in range(hull.dimension):
        row[i] = -guess.normal[i]
    cut(other, row, -guess.offset)


@subroutine
def _fill_cone(shell: Shell, facet: int, hull: Hull, workspace: Workspace) -> int:
    """Make the hull of the facet's part of the shell, and prove it inside the box and the walls."""
    size, own, row, states = len(shell.reach), shell.normals[facet], workspace.row, workspace.states
    fill_box(hull, workspace.unit_box[0], workspace.unit_box[1])
    for sign, offset in ((1.0, 1.0), (-1.0, -shell.bottom)):
        for i in range(size):
            row[i] = sign * own[i] * shell.reach[i]
        cut(hull, row, offset)
    for other in shell.neighbours[shell.starts[facet] : shell.starts[facet + 1]]:
        for i in range(size):
            row[i] = (shell.normals[other, i] - own[i]) * shell.reach[i]
        cut(hull, row, 0.0)
    states.count = hull.state.count
    for k in range(states.count):
        for i in range(size):
            if not abs(hull.points[i, k]) < 1:
                return OUTSIDE
    if states.count > 0 and first_crossed(shell.walls, 0, states, hull.points) >= 0:
        return OUTSIDE
    return PROVED


@inlined
def _try_circuit(
    model: CompiledModel, shell: Shell, facet: int, hull: Hull, workspace: Workspace
) -> int:
    states, forms, guess = workspace.states, workspace.forms, workspace.guess
    if not enclose(model.program, states, hull.points, forms, workspace.enclosure):
        heuristics.cut_longest_side(hull, states, guess)
        return UNSURE
    outcome = try_inequalities(model, shell, facet, hull, workspace)
    if outcome == UNSURE:
        second_order = workspace.second_order
        heuristics.cut_worst_unit(
            model, shell.normals, facet, hull, forms, second_order, states, guess
        )
    return outcome


@inlined
def _try_pieces(
    model: CompiledModel, shell: Shell, facet: int, hull: Hull, workspace: Workspace
) -> int:
    """Each piece must pass wherever it may act. Of partial pieces, one must hold the whole part."""
    states, guess, part = workspace.states, workspace.guess, workspace.spare
    if model.is_partial:
        piece, is_held = heuristics.piece_at_middle(model, hull, states, guess)
        piece = min(max(piece, 0), len(model.maps) - 1)
        crossed = first_crossed(model.pieces, piece, states, hull.points)
        if crossed >= 0:
            heuristics.cut_along_piece(model, crossed, states, guess)
            return UNSURE if is_held else VIOLATED
    piece = next_met(model.pieces, 0, -1, states, hull, part)
    while piece >= 0:
        piece_at(model.maps[piece], states, workspace.enclosure)
        if try_inequalities(model, shell, facet, part, workspace) != PROVED:
            return VIOLATED
        piece = next_met(model.pieces, piece + 1, -1, states, hull, part)
    return PROVED
