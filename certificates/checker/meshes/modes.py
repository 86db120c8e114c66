"""A field that jumps, as continuous modes: its pieces, or the sides of its switches.

A mode is named by a number: a piece's, or one with a bit for each switch.
A continuous field has one.
"""

from functools import lru_cache

import numpy as np

from pwageom.arrays import Floats, Indices, Rationals, homogeneous
from pwageom.models import Circuit, Pieces, Stage


def jump_rows(model: Circuit | Pieces) -> list[Floats | Rationals]:
    """The exact rows (E, e) of the planes across which the field may jump."""
    if isinstance(model, Pieces):
        return [row for rows in model.rows for row in rows]
    return list(model.switches)


def has_jumps(model: Circuit | Pieces) -> bool:
    """Whether the field may have more than one mode."""
    return isinstance(model, Pieces) or len(model.switches) > 0


def modes_at(model: Circuit | Pieces, points: Floats) -> Indices:
    """The mode that acts at each point, as floats see it."""
    if isinstance(model, Pieces):
        return model.locate(points)
    above = homogeneous(points) @ model.switches.astype(float).T > 0
    return above @ (1 << np.arange(len(model.switches)))


def sides(circuit: Circuit, mode: int) -> list[int]:
    """The sign of each switch in a mode."""
    return [1 if mode >> k & 1 else -1 for k in range(len(circuit.switches))]


@lru_cache(maxsize=256)
def mode_circuit(model: Circuit | Pieces, mode: int) -> Circuit:
    """One mode, as a continuous circuit."""
    if isinstance(model, Pieces):
        return Circuit([Stage((0,), model.maps[mode], "linear")], {"type": "piece"}, model.time)
    return model.with_signs(sides(model, mode))
