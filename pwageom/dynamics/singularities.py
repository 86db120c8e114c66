"""The proof that a circuit is twice differentiable, kinks aside, on its whole domain."""

import numpy as np

from pwageom.arrays import Mask, homogeneous
from pwageom.dynamics.circuit import Circuit, Stage
from pwageom.errors import InputError
from pwageom.geometry.cell import Cell
from pwageom.rigorous.functions import SMOOTH
from pwageom.rigorous.interval import Interval

_MAX_BOXES = 20_000
_HALVINGS_PER_AXIS = 24


def require_regular(circuit: Circuit, domain: Cell) -> None:
    """Halve boxes until every term is bounded on each, or raise an error that names a term."""
    lower, upper = (corner[None] for corner in domain.bounds)
    walls = np.column_stack(domain.halfspaces)
    for step in range(_HALVINGS_PER_AXIS * domain.dimension):
        boxes = Interval.between(lower, upper)
        reach = homogeneous(boxes.mid) @ walls.T + boxes.radius @ np.abs(walls[:, :-1]).T
        failures = _failures(circuit, boxes) & (reach >= 0).all(axis=1)
        if not failures.any():
            return
        stage = failures.any(axis=1).argmax()
        witness = boxes.mid[failures[stage].argmax()]
        lower, upper = lower[failures.any(axis=0)], upper[failures.any(axis=0)]
        if len(lower) > _MAX_BOXES:
            break
        middle = np.where(np.arange(domain.dimension) == step % domain.dimension, 0.5, 0.0)
        shift = middle * (upper - lower)
        lower, upper = np.vstack([lower, lower + shift]), np.vstack([upper - shift, upper])
    raise InputError(
        f"the term '{circuit.stages[stage].text}' is singular, undefined or overflows inside the "
        f"domain, near {np.round(witness, 6).tolist()}; shrink the domain to leave that out"
    )


def _failures(circuit: Circuit, boxes: Interval) -> Mask:
    def fails(stage: Stage, argument: Interval) -> Mask:
        size = stage.apply_bounds(argument).magnitude
        if stage.operation in SMOOTH:
            size = size + stage.function.curvature(argument).magnitude
        return ~np.isfinite(size.max(axis=1))

    with np.errstate(all="ignore"):
        return np.array([fails(*item) for item in circuit.argument_bounds(boxes).items()])
