"""An affine function and an error bound for a model in pieces, over a zone.

Lemma. Take any one piece. Wherever another may act, the two differ by an affine function, whose
range on that part of the zone is bounded. The box around all those ranges is convex, so it also
holds every mix of the pieces that a Filippov solution may follow.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine.heuristics import deepest
from pwageom.rigorous.affine.hull import COUNT, Hull
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.regions import first_crossed, next_met
from pwageom.rigorous.affine.zone import ROUNDOFF, UNDERFLOW, Struct, rough_range, tightened


@subroutine
def piece_at(affine_map: Floats, zone: Struct, enclosure: Struct) -> None:
    """Write a piece's map (A, a) as an affine function of x - origin."""
    size = zone.dimension
    for i in range(size):
        value, terms = affine_map[i, size], abs(affine_map[i, size])
        for j in range(size):
            enclosure.slope[i, j] = affine_map[i, j]
            value += affine_map[i, j] * zone.origin[j]
            terms += abs(affine_map[i, j] * zone.origin[j])
        enclosure.value[i], enclosure.box[i] = value, ROUNDOFF * terms + UNDERFLOW


@subroutine
def enclose_pieces(
    model: CompiledModel, zone: Struct, hull: Hull, part: Hull, enclosure: Struct
) -> bool:
    """Fill `enclosure`. False if pieces are partial, and no one of them holds the zone."""
    size, count = zone.dimension, zone.count
    main, _ = deepest(model.pieces, zone.origin, model.widths)
    main = min(max(main, 0), len(model.maps) - 1)
    if model.is_partial and first_crossed(model.pieces, main, zone, hull.points) >= 0:
        return False
    piece_at(model.maps[main], zone, enclosure)
    least, most = enclosure.least_jump, enclosure.most_jump
    for i in range(size):
        least[i] = most[i] = 0.0
    other = next_met(model.pieces, 0, main, zone, hull, part)
    while other >= 0:
        zone.count = part.sizes[COUNT]
        for i in range(size):
            middle = model.maps[other, i, size] - model.maps[main, i, size]
            terms = abs(middle)
            for j in range(size):
                zone.direction[j] = model.maps[other, i, j] - model.maps[main, i, j]
                middle += zone.direction[j] * zone.origin[j]
                terms += abs(zone.direction[j] * zone.origin[j])
            found = tightened(zone, part.points, rough_range(zone))
            least[i] = np.minimum(least[i], middle + found.low - ROUNDOFF * terms)
            most[i] = np.maximum(most[i], middle + found.high + ROUNDOFF * terms)
        zone.count = count
        other = next_met(model.pieces, other + 1, main, zone, hull, part)
    for i in range(size):
        enclosure.value[i] += (least[i] + most[i]) / 2
        enclosure.box[i] = (enclosure.box[i] + (most[i] - least[i]) / 2) * (1 + ROUNDOFF)
        enclosure.box[i] += ROUNDOFF * abs(enclosure.value[i])
    return True
