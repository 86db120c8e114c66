"""The proof that every term of a circuit is defined on the whole of its domain.

Interval bounds on ever smaller boxes settle all terms but those, like sqrt(h) from h = 0, whose
argument touches an end of the function's domain. Those are left to `exact_ranges`.
"""

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, Mask, homogeneous, with_few_digits
from pwageom.errors import UndefinedError
from pwageom.geometry import Cell
from pwageom.models.circuit import Circuit
from pwageom.models.exact_ranges import stays_defined
from pwageom.models.prism import Prism
from pwageom.models.stage import Stage
from pwageom.rigorous import Interval

_SAMPLES = 64
_MAX_BOXES = 20_000
_HALVINGS_PER_AXIS = 24
_MAX_EXACT_BOXES = 256
"""Exact arithmetic takes milliseconds a box, and a term that is undefined fails on any number."""


def require_defined(circuit: Circuit, domain: Cell | Prism) -> None:
    """Prove that every term is defined, or raise an error that names one.

    Terms that read the same states are taken together, after those that read fewer.
    """
    domain = Prism.of(domain)
    require_defined_at(circuit, _spread(domain))
    whole = Interval.between(*domain.bounds)[None]
    doubtful = _failures(circuit.argument_bounds(whole)).any(axis=(0, 2))
    # Along an oblique wall, any of its states may decide whether a box is in the domain.
    normals = domain.constraints[:, :-1] != 0
    reads = circuit.states_read | normals[normals.sum(axis=1) > 1].any(axis=0)
    halving = _Halving(circuit, domain)
    for states in sorted(np.unique(reads[doubtful], axis=0), key=np.count_nonzero):
        halving.prove(doubtful & (reads == states).all(axis=1), states)


class _Halving:
    """`_ranges` has bounds over the whole domain, for the stages that are proved so far."""

    def __init__(self, circuit: Circuit, domain: Prism) -> None:
        self._circuit, self._domain = circuit, domain
        self._ranges: dict[Stage, Interval] = {}

    def prove(self, stages: Mask, states: Mask) -> None:
        """Halve boxes along some states, until each of these stages is defined on all."""
        circuit, domain = self._circuit, self._domain
        lower, upper = (corner[None] for corner in domain.bounds)
        walls, exact_boxes = domain.constraints, _MAX_EXACT_BOXES
        doubtful, axes = stages[:, None], np.flatnonzero(states).tolist() or [0]
        settled: dict[int, list[Interval]] = {k: [] for k in np.flatnonzero(stages).tolist()}
        for axis in axes * _HALVINGS_PER_AXIS:
            boxes = Interval.between(lower, upper)
            reach = homogeneous(boxes.mid) @ walls.T + boxes.radius @ np.abs(walls[:, :-1]).T
            asked, arguments = doubtful & (reach >= 0).all(axis=1), self._arguments(boxes)
            unbounded, strays = _failures(arguments) & asked
            for box in np.flatnonzero(strays.any(axis=0) & ~unbounded.any(axis=0))[:exact_boxes]:
                exact_boxes -= 1
                corners = lower[box], upper[box]
                bounds = {stage: argument[box] for stage, argument in arguments.items()}
                for number in np.flatnonzero(strays[:, box]).tolist():
                    strays[number, box] = not stays_defined(
                        circuit, number, domain, corners, bounds
                    )
            doubtful = unbounded | strays
            for number, parts in settled.items():
                parts.append(arguments[circuit.stages[number]][asked[number] & ~doubtful[number]])
            if not doubtful.any():
                return self._note_ranges(settled)
            stage, kept = doubtful.any(axis=1).argmax(), doubtful.any(axis=0)
            witness = boxes.mid[doubtful[stage].argmax()]
            lower, upper, doubtful = lower[kept], upper[kept], np.tile(doubtful[:, kept], 2)
            if len(lower) > _MAX_BOXES:
                break
            halved = np.arange(domain.dimension) == axis
            middle = lower / 2 + upper / 2
            lower = np.vstack([lower, np.where(halved, middle, lower)])
            upper = np.vstack([np.where(halved, middle, upper), upper])
        raise _undefined(circuit.stages[stage], witness)

    def _note_ranges(self, arguments: dict[int, list[Interval]]) -> None:
        for number, parts in arguments.items():
            stage = self._circuit.stages[number]
            with np.errstate(all="ignore"):
                self._ranges[stage] = stage.function.bounds(Interval.concatenate(parts)).hull(0)

    def _arguments(self, boxes: Interval) -> dict[Stage, Interval]:
        """As `Circuit.argument_bounds`. Where a proved stage has no bound, its range serves."""
        arguments = {}

        def step(stage: Stage, inputs: list[Interval]) -> Interval:
            arguments[stage] = stage.linear_bounds(inputs) + stage.bounds[1]
            output = stage.function.bounds(arguments[stage])
            return Interval.where(
                np.isfinite(output.magnitude), output, self._ranges.get(stage, output)
            )

        with np.errstate(all="ignore"):
            self._circuit.run(boxes, step)
        return arguments


def require_defined_at(circuit: Circuit, points: Floats) -> None:
    """Refuse at once a term that is plainly undefined, which halving would take long to give up."""
    for stage, argument in circuit.argument_bounds(Interval.of(points)).items():
        low, high = stage.function.domain
        for point in points[((argument.upper < low) | (argument.lower > high)).any(axis=1)]:
            raise _undefined(stage, point)


def _spread(domain: Prism) -> Floats:
    """Points inside, between pairs of vertices. A uniform sample would need a triangulation."""
    corners = domain.corners(2 * _SAMPLES)
    share = np.random.default_rng(0).random((_SAMPLES, 1))
    between = share * corners[:_SAMPLES] + (1 - share) * corners[_SAMPLES:]
    return 0.99 * between + 0.01 * corners.mean(axis=0)


def _undefined(stage: Stage, witness: Floats) -> UndefinedError:
    return UndefinedError(
        f"the term '{stage.text}' is singular, undefined or overflows inside the domain, near "
        f"{with_few_digits(witness)}; shrink the domain to leave that out"
    )


def _failures(arguments: dict[Stage, Interval]) -> Mask:
    """Where each stage may be unbounded, and where it may leave its domain: (2, stages, boxes)."""

    def fails(stage: Stage, argument: Interval) -> tuple[ArrayLike, ArrayLike]:
        low, high = stage.function.domain
        strays = ~((argument.lower >= low) & (argument.upper <= high))
        bounded = np.isfinite(stage.function.bounds(argument).magnitude)
        return ~bounded.all(axis=1), strays.any(axis=1)

    with np.errstate(all="ignore"):
        found = [fails(*item) for item in arguments.items()]
    return np.array(found).transpose(1, 0, 2)
