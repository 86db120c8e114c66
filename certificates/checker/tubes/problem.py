"""What is the same for all tubes of a tree, and the memory in which one is worked out."""

from contextlib import AbstractContextManager
from functools import partial
from typing import NamedTuple

import numpy as np

from certificates.cell_tree import MAX_DEPTH, CellTree
from certificates.checker.tubes.doubling import DOUBLING, MAX_DOUBLINGS, SPAN
from certificates.checker.tubes.heuristics import TREND
from certificates.checker.tubes.inclusion import STEP
from certificates.checker.tubes.initial_set import CELL, hull_for
from certificates.checker.tubes.landing import Core
from pwageom import Cell, Field, LimitError, PWAFunction
from pwageom.arrays import Floats, Indices
from pwageom.lanes import LANES, MATRIX, MOST_ROWS, VECTOR, aligned, record_type
from pwageom.models.evaluation.compiled import regions_of, tightened_model
from pwageom.rigorous.affine.enclosure import enclosure_type
from pwageom.rigorous.affine.hull import Hull
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.moving_forms import MovingForms
from pwageom.rigorous.affine.regions import Regions
from pwageom.rigorous.affine.zone import Struct, zone_type
from pwageom.sharing import borrowed

MAX_STATES = MOST_ROWS

STEP_KINDS = 256
"""A step is stored as a byte."""

REACH_SET = record_type(center=VECTOR, edges=MATRIX, ellipsoid=MATRIX, trend=TREND)
"""The solution from the cell's point s is at center + s @ edges + e, for an e in the ellipsoid."""

_ZONE, _ENCLOSURE = zone_type(LANES), enclosure_type(LANES)


class ConstrainedSystem(NamedTuple):
    """A model, its domain as one region, and the unsafe cells.

    `metric` is a quadratic form that weighs ellipsoids, and `scale` has positive units of the
    states for the series' remainder. Any values give true bounds, and good ones give tight bounds.
    Both are filled up with zeros to a row of `LANES`.

    `middle` and `periods` are those of the field's angles. The domain has one more turn of each on
    either side, and the unsafe cells have their copies there.
    """

    dimension: int
    model: CompiledModel
    domain: Regions
    unsafe: Regions
    metric: Floats
    scale: Floats
    middle: Floats
    periods: Floats


class ReachProblem(NamedTuple):
    """A system, the core that its tubes must reach, and how long each kind of step lasts."""

    system: ConstrainedSystem
    core: Core
    step_lengths: Floats


def reach_problem(
    field: Field, core: PWAFunction, unsafe: tuple[Cell, ...], tree: CellTree
) -> ReachProblem:
    """That of a tree's tubes. The set {core >= 0} must have passed the checker."""
    size = field.dimension
    if size > MAX_STATES:
        raise LimitError(f"tubes take at most {MAX_STATES} states")
    angles = field.angles
    regions = regions_of(field, [angles.unrolled]), regions_of(field, angles.in_every_turn(unsafe))
    turns = np.array(angles.middle), np.array(angles.periods)
    metric, scale = aligned(VECTOR, size), np.zeros(LANES)
    metric[:, :size], scale[:size] = tree.metric, tree.scale
    system = ConstrainedSystem(size, tightened_model(field), *regions, metric, scale, *turns)
    step_lengths = tree.longest_step * 2.0 ** (-np.arange(STEP_KINDS) / 2)
    return ReachProblem(system, Core.of(field, core), step_lengths)


class Workspace(NamedTuple):
    """One thread's memory.

    Attributes
    ----------
    hull, part, scaled, cell
        The cell; its part in a piece or an unsafe cell; its points in s; and one of its cuts.
    swept, step, doubling, spans
        Of the last step: its zone, and the bounds that follow from the field there.
    forms, enclosure, weights
        That field, for a circuit or for pieces; and the size of each unit's effect on the step.
    reach_sets
        The two at the ends of a step, which swap roles.
    final, corners, pending, grid_range, squares, products
        For a landing: the last reachable set as a zone, the box around it, the nodes yet to visit,
        the boxes met, and the levels in an ellipsoid: of the hull's points, or as a quadratic.
    """

    hull: Hull
    part: Hull
    scaled: Floats
    cell: Struct
    swept: Struct
    step: Struct
    doubling: Struct
    spans: np.ndarray
    forms: MovingForms
    enclosure: Struct
    weights: Floats
    reach_sets: np.ndarray
    final: Struct
    corners: Floats
    pending: Indices
    grid_range: Indices
    squares: Floats
    products: Floats

    @classmethod
    def of(cls, system: ConstrainedSystem) -> "Workspace":
        """Memory for a system."""
        size, program = system.dimension, system.model.program
        hull = hull_for(size)
        doubling = aligned(DOUBLING)[0]
        doubling["scale"] = system.scale
        doubling["inverse_scale"][:size] = 1 / system.scale[:size]
        return cls(
            hull=hull,
            part=hull_for(size),
            scaled=np.zeros(hull.points.shape),
            cell=aligned(CELL)[0],
            swept=aligned(_ZONE)[0],
            step=aligned(STEP)[0],
            doubling=doubling,
            spans=aligned(SPAN, MAX_DOUBLINGS + 1),
            forms=MovingForms.of(program),
            enclosure=aligned(_ENCLOSURE)[0],
            weights=np.zeros(len(program.parameters)),
            reach_sets=aligned(REACH_SET, 2),
            final=aligned(_ZONE)[0],
            corners=np.zeros((2, size)),
            pending=np.zeros(MAX_DEPTH + 2, np.intp),
            grid_range=np.zeros(2 * MAX_STATES, np.intp),
            squares=np.zeros(hull.points.shape[1]),
            products=aligned(VECTOR, size + 1),
        )


def borrowed_workspace(system: ConstrainedSystem) -> AbstractContextManager[Workspace]:
    """One for this thread alone."""
    model = system.model
    shape = model.program.stages.tobytes(), len(model.maps), model.is_map, system.scale.tobytes()
    return borrowed((Workspace, *shape), partial(Workspace.of, system))
