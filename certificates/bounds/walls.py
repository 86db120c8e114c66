"""The proof that the flow does not cross a wall that it runs along.

Lemma. Near a point of the boundary, let each wall E x + e = 0 through it have either E f > 0 at
the point, or E f >= 0 all along the wall with E f Lipschitz. Then no solution leaves the domain
there: its distance d from the domain obeys d' <= L d, and so stays zero.

Without the Lipschitz bound that is false: dx/dt = -sqrt(|x|) leaves x >= 0. One kind of root is
harmless all the same, that of the distance from a wall of a box. It is continued as a constant
outside, so it has the same value at a state and at the nearest point of the box.
"""

from collections import Counter
from functools import cache, lru_cache

import numpy as np

from certificates.bounds.branches import branch, has_jumps
from certificates.bounds.symbolic import Expansion, Symbol, expand, states_on
from pwageom import Field
from pwageom.arrays import Floats, Mask
from pwageom.dynamics.circuit import Circuit, Stage
from pwageom.dynamics.pieces import Pieces
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.rational import rationals

_LIPSCHITZ = ("linear", "relu", "product")


def is_sealed(field: Field, owner: int, wall: Floats, lower: Floats, upper: Floats) -> Mask:
    """Whether the lemma holds for one branch on the part of a wall in each box (k, n)."""
    model, sealed = field.model, np.ones(len(lower), dtype=bool)
    pushes_out = field.disturbance is not None and (
        (np.sign(field.disturbance) * np.sign(wall[:-1]) < 0).any()
    )
    if pushes_out or (isinstance(model, Pieces) and model.has_seams):
        return ~sealed
    circuit = branch(model, owner)
    inflow = _inflow(circuit, tuple(wall.tolist()))

    @cache
    def arguments() -> dict[Stage, Interval]:
        return circuit.argument_bounds(Interval.between(lower, upper))

    def span(symbol: Symbol) -> tuple[Floats, Floats]:
        source, row = symbol
        if source == 0:
            return lower[:, row], upper[:, row]
        stage = circuit.stages[source - 1]
        return _span(stage, arguments()[stage][:, row])

    for term, coefficient in inflow.polynomial.items():
        sign, vanishes = np.full(len(lower), 1 if coefficient > 0 else -1), np.zeros_like(sealed)
        for symbol, power in Counter(term).items():
            least, most = span(symbol)
            sign *= np.select([least >= 0, most <= 0], [1, -1], 0) if power % 2 else 1
            vanishes |= (least >= 0) & (most <= 0)
        sealed &= (sign > 0) | vanishes
    for stage in inflow.stages:
        if sealed.any() and stage.operation not in _LIPSCHITZ and not _is_wall_root(field, stage):
            sealed &= np.isfinite(stage.function.slope(arguments()[stage]).magnitude).all(axis=1)
    return sealed


@lru_cache(maxsize=256)
def _inflow(circuit: Circuit, wall: tuple[float, ...]) -> Expansion:
    """E f on the wall (E, e)."""
    row = rationals(wall)
    return expand(circuit, states_on([row], circuit.dimension), row[:-1])


def _span(stage: Stage, argument: Interval) -> tuple[Floats, Floats]:
    """Bounds on one output of a stage, with exact zeros; NaN for a product that was too long."""
    ends = np.array([argument.lower, argument.upper])
    if stage.operation in _LIPSCHITZ:
        least, most = np.maximum(ends, 0.0) if stage.operation == "relu" else ends * np.nan
        return least, most
    return stage.function.span(0, *np.clip(ends, *stage.function.domain))


def _is_wall_root(field: Field, stage: Stage) -> bool:
    """Whether a stage is a root of the distance from a wall of a box, in a continuous field."""
    walls = field.domain.constraints
    is_root = stage.operation in ("sqrt", "power") and stage.parameter >= 0
    is_box = (np.count_nonzero(walls[:, :-1], axis=1) == 1).all()
    if not (is_root and is_box and stage.sources == (0,)) or has_jumps(field.model):
        return False
    walls = rationals(walls)
    walls = walls / np.abs(walls[:, :-1]).max(axis=1, keepdims=True)
    return all((walls * np.abs(row[:-1]).max() == row).all(axis=1).any() for row in stage.exact)
