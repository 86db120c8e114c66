"""An affine function and an error bound for a model in pieces, over a set of states.

Lemma. Take any one piece. Wherever another may act, the two differ by an affine function, whose
range on that part of the set is bounded. The box around all those ranges is convex, so it also
holds every mix of the pieces that a Filippov solution may follow.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.enclosure import Enclosure
from pwageom.rigorous.affine.heuristics import deepest
from pwageom.rigorous.affine.hull import Hull
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.regions import first_crossed, next_met
from pwageom.rigorous.affine.rounding import ROUNDOFF, UNDERFLOW
from pwageom.rigorous.affine.state_set import StateSet, rough_range, tightened


@subroutine
def piece_at(affine_map: Floats, states: StateSet, enclosure: Enclosure) -> None:
    """Write a piece's map (A, a) as an affine function of x - origin."""
    size = states.dimension
    for i in range(size):
        value, terms = affine_map[i, size], abs(affine_map[i, size])
        for j in range(size):
            enclosure.slope[i, j] = affine_map[i, j]
            value += affine_map[i, j] * states.origin[j]
            terms += abs(affine_map[i, j] * states.origin[j])
        enclosure.value[i], enclosure.box[i] = value, ROUNDOFF * terms + UNDERFLOW


@subroutine
def enclose_pieces(
    model: CompiledModel, states: StateSet, hull: Hull, part: Hull, enclosure: Enclosure
) -> bool:
    """Fill `enclosure`. False if the pieces are partial, and no one of them holds the set."""
    size, count, maps = states.dimension, states.count, model.maps
    main, _ = deepest(model.pieces, states.origin, model.widths)
    main = min(max(main, 0), len(maps) - 1)
    if model.is_partial and first_crossed(model.pieces, main, states, hull.points) >= 0:
        return False
    piece_at(maps[main], states, enclosure)
    least, most = enclosure.least_jump, enclosure.most_jump
    for i in range(size):
        least[i] = most[i] = 0.0
    other = next_met(model.pieces, 0, main, states, hull, part)
    while other >= 0:
        states.count = part.state.count
        for i in range(size):
            middle = maps[other, i, size] - maps[main, i, size]
            terms = abs(middle)
            for j in range(size):
                states.direction[j] = maps[other, i, j] - maps[main, i, j]
                middle += states.direction[j] * states.origin[j]
                terms += abs(states.direction[j] * states.origin[j])
            found = tightened(states, part.points, rough_range(states))
            least[i] = np.minimum(least[i], middle + found.low - ROUNDOFF * terms)
            most[i] = np.maximum(most[i], middle + found.high + ROUNDOFF * terms)
        states.count = count
        other = next_met(model.pieces, other + 1, main, states, hull, part)
    for i in range(size):
        enclosure.value[i] += (least[i] + most[i]) / 2
        enclosure.box[i] = (enclosure.box[i] + (most[i] - least[i]) / 2) * (1 + ROUNDOFF)
        enclosure.box[i] += ROUNDOFF * abs(enclosure.value[i])
    return True
