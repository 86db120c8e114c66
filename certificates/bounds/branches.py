"""A field that jumps, as continuous branches: its pieces, or the sides of its switches.

A branch is named by a number, its owner. A continuous field has one branch.
"""

from functools import lru_cache

import numpy as np

from certificates.verdict import Unproved
from pwageom.arrays import Floats, Indices, Rationals, homogeneous
from pwageom.dynamics.circuit import Circuit, Stage
from pwageom.dynamics.pieces import Pieces

_MAX_SWITCHES = 62
"""An owner has one bit for each switch."""


def jump_rows(model: Circuit | Pieces) -> list[Floats | Rationals]:
    """The exact rows (E, e) of the planes across which the field may jump."""
    if isinstance(model, Pieces):
        return [row for rows in model.rows for row in rows]
    return list(model.switches)


def has_jumps(model: Circuit | Pieces) -> bool:
    """Whether the field may have more than one branch."""
    return isinstance(model, Pieces) or len(model.switches) > 0


def owners(model: Circuit | Pieces, points: Floats) -> Indices:
    """The branch that acts at each point, as floats see it."""
    if isinstance(model, Pieces):
        return model.owners(points)
    if len(model.switches) > _MAX_SWITCHES:
        raise Unproved("form", f"a proof on a mesh takes at most {_MAX_SWITCHES} sign terms")
    above = homogeneous(points) @ model.switches.astype(float).T > 0
    return above @ (1 << np.arange(len(model.switches)))


def sides(circuit: Circuit, owner: int) -> list[int]:
    """The sign of each switch on a branch."""
    return [1 if owner >> k & 1 else -1 for k in range(len(circuit.switches))]


@lru_cache(maxsize=256)
def branch(model: Circuit | Pieces, owner: int) -> Circuit:
    """One branch, as a continuous circuit."""
    if isinstance(model, Pieces):
        return Circuit([Stage((0,), model.maps[owner], "linear")], {"type": "piece"}, model.time)
    return model.with_signs(sides(model, owner))
