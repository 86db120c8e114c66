"""The proof that every term of a circuit is defined on the whole of its domain.

Interval bounds on ever smaller boxes settle all terms but those, like sqrt(h) from h = 0, whose
argument touches an end of the function's domain. Those are left to `exact_ranges`.
"""

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Mask, homogeneous
from pwageom.errors import InputError
from pwageom.geometry import Cell
from pwageom.models.circuit import Circuit
from pwageom.models.exact_ranges import stays_defined
from pwageom.models.stage import Stage
from pwageom.rigorous import Interval

_SAMPLES = 64
_MAX_BOXES = 20_000
_HALVINGS_PER_AXIS = 24
_MAX_EXACT_BOXES = 256
"""Exact arithmetic takes milliseconds a box, and a term that is undefined fails on any number."""


def require_defined(circuit: Circuit, domain: Cell) -> None:
    """Halve boxes until every term is defined on each, or raise an error that names a term."""
    _require_defined_at(circuit, _spread(domain))
    lower, upper = (corner[None] for corner in domain.bounds)
    walls, exact_boxes = np.column_stack(domain.halfspaces), _MAX_EXACT_BOXES
    doubtful = np.ones((len(circuit.stages), 1), dtype=bool)
    for step in range(_HALVINGS_PER_AXIS * domain.dimension):
        boxes = Interval.between(lower, upper)
        reach = homogeneous(boxes.mid) @ walls.T + boxes.radius @ np.abs(walls[:, :-1]).T
        unbounded, strays = _failures(circuit, boxes) & doubtful & (reach >= 0).all(axis=1)
        for box in np.flatnonzero(strays.any(axis=0) & ~unbounded.any(axis=0))[:exact_boxes]:
            exact_boxes -= 1
            for number in np.flatnonzero(strays[:, box]).tolist():
                defined = stays_defined(circuit, number, domain, lower[box], upper[box])
                strays[number, box] = not defined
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
        lower = np.vstack([lower, np.where(halved, middle, lower)])
        upper = np.vstack([np.where(halved, middle, upper), upper])
    raise _undefined(circuit.stages[stage], witness)


def _require_defined_at(circuit: Circuit, points: Floats) -> None:
    """Refuse at once a term that is plainly undefined, which halving would take long to give up."""
    for stage, argument in circuit.argument_bounds(Interval.of(points)).items():
        low, high = stage.function.domain
        for point in points[((argument.upper < low) | (argument.lower > high)).any(axis=1)]:
            raise _undefined(stage, point)


def _spread(domain: Cell) -> Floats:
    """Points inside, between pairs of vertices. A uniform sample would need a triangulation."""
    random, vertices = np.random.default_rng(0), domain.vertices
    first, second = vertices[random.integers(len(vertices), size=(2, _SAMPLES))]
    share = random.random((_SAMPLES, 1))
    return 0.99 * (share * first + (1 - share) * second) + 0.01 * vertices.mean(axis=0)


def _undefined(stage: Stage, witness: Floats) -> InputError:
    return InputError(
        f"the term '{stage.text}' is singular, undefined or overflows inside the domain, near "
        f"{np.round(witness, 6).tolist()}; shrink the domain to leave that out"
    )


def _failures(circuit: Circuit, boxes: Interval) -> Mask:
    """Where each stage may be unbounded, and where it may leave its domain: (2, stages, boxes)."""

    def fails(stage: Stage, argument: Interval) -> tuple[ArrayLike, ArrayLike]:
        low, high = stage.function.domain
        strays = ~((argument.lower >= low) & (argument.upper <= high))
        bounded = np.isfinite(stage.function.bounds(argument).magnitude)
        return ~bounded.all(axis=1), strays.any(axis=1)

    with np.errstate(all="ignore"):
        found = [fails(*item) for item in circuit.argument_bounds(boxes).items()]
    return np.array(found).transpose(1, 0, 2)
