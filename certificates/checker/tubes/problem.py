"""What is the same for all tubes of a tree, and the memory in which one is worked out."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

import numpy as np

from certificates.checker.gauges import disturbance_of
from certificates.checker.tubes.exponential import MAX_SQUARINGS, Exponential, Propagator
from certificates.checker.tubes.initial_set import CellMemory
from certificates.checker.tubes.landing import LandingMemory
from certificates.checker.tubes.landing_set import LandingSet
from certificates.checker.tubes.step import Norms, ReachSet, Step
from certificates.functions.cell_tree import CellTree
from pwageom import Cell, Field, LimitError, limits
from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D
from pwageom.kernels.records import Record, Vector
from pwageom.models.evaluation.compiled import outer_box, tightened_model
from pwageom.models.prism import padded
from pwageom.rigorous import Interval
from pwageom.rigorous.affine.enclosure import Enclosure
from pwageom.rigorous.affine.hull import Hull
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.regions import Regions
from pwageom.rigorous.affine.state_set import StateSet
from pwageom.rigorous.affine.time_varying_forms import TimeVaryingForms
from pwageom.sharing import borrowed

STEP_LENGTHS = 256
"""A step is stored as one byte, the index of its length."""

_MOST_HALVINGS = 40
"""A period is halved this often at most, so that sums of its shares are exact in floats."""


class Disturbance(Record):
    """The box in which a disturbance lies."""

    middle: Vector
    radius: Vector


class ConstrainedSystem(Bundle):
    """A model, with the walls and the unsafe cells that its solutions must keep clear of."""

    dimension: int
    moving: int
    """The number of states in x. The parameters follow them, and then the held values."""
    parameters: int
    model: CompiledModel
    disturbance: Disturbance
    domain: Regions
    """One region, which has one more turn of each angle on either side."""
    unsafe: Regions
    """The unsafe cells, with their copies in those turns."""
    middle: Floats1D
    """The middle of each angle's own turn."""
    periods: Floats1D
    """The length of each turn; zero for a state that is no angle."""
    norms: Norms


class ReachProblem(Bundle):
    """A system, and the core that its tubes must reach."""

    system: ConstrainedSystem
    core: LandingSet
    step_lengths: Floats2D
    """For each part of a period, the lengths that a step may have. With no hold, there is one.

    Each length is half of the one that stands two places before.
    """
    law: ConstrainedSystem
    """The map that acts as each period starts."""
    is_sampled: bool
    """If not, the law never acts."""
    delayed: int
    """The number of held values that start to act only as the period's first part ends."""


def reach_problem(
    field: Field,
    core: LandingSet,
    unsafe: tuple[Cell, ...],
    tree: CellTree,
    target: Cell | None = None,
) -> ReachProblem:
    """The problem of a tree's tubes. The faces of a `target` are further walls."""
    size, indices = field.dimension + field.further_ranges.shape[1], np.arange(STEP_LENGTHS)
    if size > limits.MAX_TUBE_STATES or field.dimension > limits.MAX_LOOP_STATES:
        raise LimitError(
            f"tubes take at most {limits.MAX_LOOP_STATES} states, and {limits.MAX_TUBE_STATES} "
            "with their parameters and held values"
        )
    tree.require_fit(field)
    extended, blur = field.extended, field.loop.blur if field.loop else np.zeros(field.dimension)

    def regions(constraints: Iterable[Floats]) -> Regions:
        return Regions.of([padded(rows, size) for rows in constraints], *outer_box(extended))

    walls = [field.walls_of(extended), *([padded(target.constraints, size)] if target else [])]
    avoided = (cell.constraints for cell in field.angles.in_every_turn(unsafe))
    norms, disturbance, box = Norms.zeros(), Disturbance.zeros(), disturbance_of(field)
    norms.metric[:size, :size], norms.scale[:size] = tree.metric, tree.scale
    norms.layer_count = tree.layer_count
    disturbance.middle[: field.dimension] = box.mid
    disturbance.radius[: field.dimension] = box.radius
    system = ConstrainedSystem(
        dimension=size,
        moving=field.dimension,
        parameters=field.parameter_count,
        model=tightened_model(extended),
        disturbance=disturbance,
        domain=regions([_moved_out(np.vstack(walls), blur, -1)]),
        unsafe=regions(_moved_out(rows, blur, 1) for rows in avoided),
        middle=np.array(extended.angles.middle),
        periods=np.array(extended.angles.periods),
        norms=norms,
    )
    if field.loop is None or field.hold is None or field.resets is None:
        lengths = tree.longest_step * 2.0 ** (-indices / 2)
        return ReachProblem(system, core, lengths[None], system, False, 0)
    law = replace(
        system,
        model=tightened_model(field.resets),
        disturbance=Disturbance.zeros(),
        domain=regions([field.walls_of(field.resets)]),
        unsafe=regions([]),
    )
    lengths = np.outer(field.hold.durations, 0.5 ** np.minimum(indices // 2, _MOST_HALVINGS))
    return ReachProblem(
        system, core, lengths, law, True, len(field.loop.held) * bool(field.hold.delay)
    )


def _moved_out(rows: Floats, blur: Floats, sign: int) -> Floats:
    """Rows (E, e) of a set that is larger by the blur of each state; or for sign -1, smaller."""
    if not blur.any():
        return rows
    moves = Interval.of(np.abs(rows[:, : len(blur)])) @ blur
    return np.column_stack([rows[:, :-1], sign * (moves + sign * rows[:, -1]).upper])


class Workspace(Bundle):
    """One thread's memory."""

    cell: CellMemory
    hull: Hull
    """The cell's hull, in its coordinates s. It is `cell.hull`."""
    part: Hull
    """The part of the hull that may lie in a piece or in an unsafe cell."""
    reach_sets: Sequence[ReachSet]
    """The two sets at the ends of a step, which swap roles."""
    step: Step
    swept: StateSet
    """The set that solutions sweep out during the step."""
    forms: TimeVaryingForms
    """A circuit's enclosure on that set."""
    enclosure: Enclosure
    """The enclosure of pieces on that set."""
    weights: Floats1D
    """How much each unit's error counts in the step's noise."""
    exponential: Exponential
    propagators: Sequence[Propagator]
    landing: LandingMemory

    @classmethod
    def of(cls, system: ConstrainedSystem) -> "Workspace":
        """Memory for a system."""
        size, program = system.dimension, system.model.program
        cell, exponential = CellMemory.of(size), Exponential.zeros()
        exponential.scale[:] = system.norms.scale
        exponential.inverse_scale[:size] = 1 / system.norms.scale[:size]
        return cls(
            cell=cell,
            hull=cell.hull,
            part=Hull.empty(cell.hull.dimension),
            reach_sets=ReachSet.array(2),
            step=Step.zeros(),
            swept=StateSet.zeros(),
            forms=TimeVaryingForms.of(program),
            enclosure=Enclosure.zeros(),
            weights=np.zeros(len(program.parameters)),
            exponential=exponential,
            propagators=Propagator.array(MAX_SQUARINGS + 1),
            landing=LandingMemory.of(size, cell.hull),
        )


class Workspaces(Bundle):
    """The workspaces of a problem's system and of its law, which share the cell and its sets.

    The law has a step of its own, since a map's step must have no path.
    """

    system: Workspace
    law: Workspace

    @classmethod
    def of(cls, problem: ReachProblem) -> "Workspaces":
        """Memory for a problem."""
        own, program = Workspace.of(problem.system), problem.law.model.program
        forms, weights = TimeVaryingForms.of(program), np.zeros(len(program.parameters))
        return cls(own, replace(own, step=Step.zeros(), forms=forms, weights=weights))


def borrowed_workspaces(problem: ReachProblem) -> AbstractContextManager[Workspaces]:
    """Workspaces for this thread alone."""
    models = problem.system.model, problem.law.model
    shapes = (
        (np.asarray(each.program.stages).tobytes(), len(each.maps), each.is_map) for each in models
    )
    purpose = Workspaces, *shapes, problem.system.norms.scale.tobytes()
    return borrowed(purpose, partial(Workspaces.of, problem))
