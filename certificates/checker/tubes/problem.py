"""What is the same for all tubes of a tree, and the memory in which one is worked out."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from functools import partial
from typing import NamedTuple

import numpy as np

from certificates.cell_tree import MAX_DEPTH, CellTree
from certificates.checker.gauges import disturbance_of
from certificates.checker.tubes.doubling import DOUBLING, MAX_DOUBLINGS, SPAN
from certificates.checker.tubes.heuristics import TREND
from certificates.checker.tubes.inclusion import STEP
from certificates.checker.tubes.initial_set import CELL, hull_for
from certificates.checker.tubes.landing import Core
from pwageom import Cell, Field, LimitError
from pwageom.arrays import Floats, Indices
from pwageom.kernels.lanes import LANES, MATRIX, MOST_ROWS, VECTOR, aligned, record_type
from pwageom.models.evaluation.compiled import outer_box, tightened_model
from pwageom.models.loop import padded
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

_MOST_HALVINGS = 40
"""Of a period. Sums of such shares of it are exact in floats."""

_ZONE, _ENCLOSURE = zone_type(LANES), enclosure_type(LANES)


class ConstrainedSystem(NamedTuple):
    """A model, its domain as one region, and the unsafe cells.

    `metric` is a quadratic form that weighs ellipsoids, and `scale` has positive units of the
    states for the series' remainder. Any values give true bounds, and good ones give tight bounds.
    Both are filled up with zeros to a row of `LANES`.

    `middle` and `periods` are those of the field's angles. The domain has one more turn of each on
    either side, and the unsafe cells have their copies there.

    The first states are `moving`, then come so many `parameters`, and the rest are held. `push` has
    the middle and the radius of the disturbance's box.
    """

    dimension: int
    model: CompiledModel
    domain: Regions
    unsafe: Regions
    metric: Floats
    scale: Floats
    middle: Floats
    periods: Floats
    moving: int
    parameters: int
    push: Floats


class ReachProblem(NamedTuple):
    """A system, the core that its tubes must reach, and how long each kind of step lasts.

    Unless the `period` is zero, the map `law` acts at the start of each.
    """

    system: ConstrainedSystem
    core: Core
    step_lengths: Floats
    law: ConstrainedSystem
    period: float


def reach_problem(
    field: Field, core: Core, unsafe: tuple[Cell, ...], tree: CellTree, target: Cell | None = None
) -> ReachProblem:
    """That of a tree's tubes. The faces of a `target` are further walls."""
    extended, kinds = field.extended, np.arange(STEP_KINDS)
    size = extended.dimension
    if size > MAX_STATES:
        raise LimitError(f"tubes take at most {MAX_STATES} states")
    tree.require_fit(field)

    def regions(constraints: Iterable[Floats]) -> Regions:
        return Regions.of([padded(rows, size) for rows in constraints], *outer_box(extended))

    walls = [field.walls_of(extended), *([padded(target.constraints, size)] if target else [])]
    avoided = regions(cell.constraints for cell in field.angles.in_every_turn(unsafe))
    metric, scale, push = aligned(VECTOR, size), np.zeros(LANES), aligned(VECTOR, 2)
    metric[:, :size], scale[:size] = tree.metric, tree.scale
    box = disturbance_of(field)
    push[:, : field.dimension] = box.mid, box.radius
    system = ConstrainedSystem(
        dimension=size,
        model=tightened_model(extended),
        domain=regions([np.vstack(walls)]),
        unsafe=avoided,
        metric=metric,
        scale=scale,
        middle=np.array(extended.angles.middle),
        periods=np.array(extended.angles.periods),
        moving=field.dimension,
        parameters=field.parameter_count,
        push=push,
    )
    if field.hold is None or field.resets is None:
        return ReachProblem(system, core, tree.longest_step * 2.0 ** (-kinds / 2), system, 0.0)
    law = system._replace(
        model=tightened_model(field.resets),
        domain=regions([field.walls_of(field.resets)]),
        unsafe=regions([]),
        push=aligned(VECTOR, 2),
    )
    step_lengths = np.ldexp(field.hold.period, -np.minimum(kinds // 2, _MOST_HALVINGS))
    return ReachProblem(system, core, step_lengths, law, field.hold.period)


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


class Workspaces(NamedTuple):
    """That of a problem's system, and of its law. They share the cell and its reachable sets.

    The law has a step of its own, since a map's must have no path.
    """

    system: Workspace
    law: Workspace

    @classmethod
    def of(cls, problem: ReachProblem) -> "Workspaces":
        """Memory for a problem."""
        own, program = Workspace.of(problem.system), problem.law.model.program
        weights = np.zeros(len(program.parameters))
        return cls(
            own, own._replace(step=aligned(STEP)[0], forms=MovingForms.of(program), weights=weights)
        )


def borrowed_workspaces(problem: ReachProblem) -> AbstractContextManager[Workspaces]:
    """Those for this thread alone."""
    models = problem.system.model, problem.law.model
    shapes = ((each.program.stages.tobytes(), len(each.maps), each.is_map) for each in models)
    purpose = Workspaces, *shapes, problem.system.scale.tobytes()
    return borrowed(purpose, partial(Workspaces.of, problem))
