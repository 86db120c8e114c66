"""The proof that every term of a circuit is defined on the whole of its domain.

Interval bounds on ever smaller boxes settle all terms but those, like sqrt(h) from h = 0, whose
argument touches an end of the function's domain. Those are left to `touching`.
"""

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Mask, homogeneous
from pwageom.dynamics.circuit import Circuit
from pwageom.dynamics.stage import Stage
from pwageom.dynamics.touching import stays_defined
from pwageom.errors import InputError
from pwageom.geometry.cell import Cell
from pwageom.rigorous.functions import SMOOTH
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.polyhedron import Polyhedron

_MAX_BOXES = 20_000
_HALVINGS_PER_AXIS = 24
_MAX_EXACT_BOXES = 256
"""Exact arithmetic takes milliseconds a box, and a term that is undefined fails on any number."""


def require_defined(circuit: Circuit, domain: Cell) -> None:
    """Halve boxes until every term is defined on each, or raise an error that names a term."""
    lower, upper = (corner[None] for corner in domain.bounds)
    walls, exact_boxes = np.column_stack(domain.halfspaces), _MAX_EXACT_BOXES
    doubtful = np.ones((len(circuit.stages), 1), dtype=bool)
    for step in range(_HALVINGS_PER_AXIS * domain.dimension):
        boxes = Interval.between(lower, upper)
        reach = homogeneous(boxes.mid) @ walls.T + boxes.radius @ np.abs(walls[:, :-1]).T
        unbounded, strays = _failures(circuit, boxes) & doubtful & (reach >= 0).all(axis=1)
        for box in np.flatnonzero(strays.any(axis=0) & ~unbounded.any(axis=0))[:exact_boxes]:
            exact_boxes -= 1
            part = _part(domain, lower[box], upper[box])
            for number in np.flatnonzero(strays[:, box]).tolist():
                strays[number, box] = not stays_defined(circuit, number, part, boxes[box])
        doubtful = unbounded | strays
        if not doubtful.any():
            return
        stage, kept = doubtful.any(axis=1).argmax(), doubtful.any(axis=0)
        witness = boxes.mid[doubtful[stage].argmax()]
        lower, upper, doubtful = lower[kept], upper[kept], np.tile(doubtful[:, kept], 2)
        if len(lower) > _MAX_BOXES:
            break
        halved = np.arange(domain.dimension) == step % domain.dimension
        middle = lower / 2 + upper / 2
        lower, upper = (
            np.vstack([lower, np.where(halved, middle, lower)]),
            np.vstack([np.where(halved, middle, upper), upper]),
        )
    raise InputError(
        f"the term '{circuit.stages[stage].text}' is singular, undefined or overflows inside the "
        f"domain, near {np.round(witness, 6).tolist()}; shrink the domain to leave that out"
    )


def _part(domain: Cell, lower: Floats, upper: Floats) -> Polyhedron:
    axes = np.eye(len(lower))
    sides = np.column_stack([np.vstack([axes, -axes]), np.concatenate([-lower, upper])])
    return Polyhedron.from_rows(np.vstack([sides, domain.constraints]))


def _failures(circuit: Circuit, boxes: Interval) -> Mask:
    """Where each stage may be unbounded, and where it may leave its domain: (2, stages, boxes)."""

    def fails(stage: Stage, argument: Interval) -> tuple[ArrayLike, ArrayLike]:
        low, high = stage.function.domain if stage.operation in SMOOTH else (-np.inf, np.inf)
        strays = ~((argument.lower >= low) & (argument.upper <= high))
        return ~np.isfinite(stage.apply_bounds(argument).magnitude).all(axis=1), strays.any(axis=1)

    with np.errstate(all="ignore"):
        found = [fails(*item) for item in circuit.argument_bounds(boxes).items()]
    return np.array(found).transpose(1, 0, 2)
