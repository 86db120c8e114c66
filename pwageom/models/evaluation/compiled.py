"""A model as the flat arrays that compiled code reads."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import LimitError
from pwageom.geometry import Cell
from pwageom.limits import MAX_HULL_DIMENSION
from pwageom.models.circuit import Circuit
from pwageom.models.pieces import Pieces
from pwageom.models.stage import Stage
from pwageom.models.system import System
from pwageom.rigorous import EPSILON, Interval
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.program import Program, ProgramStage
from pwageom.rigorous.affine.regions import Regions
from pwageom.rigorous.functions import CODES, LINEAR

_SMALLEST_WEIGHT = 2.0**-1000
"""Below this a fraction is not rounded to within a fixed share of itself."""

_BOX_MARGIN = 1 / 64
"""The outer box is wider by this share of the domain, which is far more than its rounding."""

_MOST_ROUNDING = 2.0**16
"""Tightened stages may round this many times worse than written ones. More would show in a tube.

The rule for ratios cancels large terms in x / (1 + 1e-12 x), for example.
"""

_PROBES = 16
"""The rounding is compared at about this many states, since it changes slowly with the state."""

_OPERATION_ROUNDINGS = 8
"""Beside its sums, a stage rounds a term this often at most: in its weight, bias and operation."""

_ALLOWANCE = 4 * EPSILON
"""Allowed for each rounding. It is eight times what one can cost, which also covers the rounding of
the magnitudes, and their products with each other."""


class ProgramBuilder:
    """Writes a program stage by stage. `units` lists those that hold each source's outputs."""

    def __init__(self, dimension: int) -> None:
        self.units: list[Sequence[int]] = [range(dimension)]
        self._stages: list[tuple[int, ...]] = []
        self._inputs: list[int] = []
        self._weights: list[float] = []
        self._parameters = [np.zeros((dimension, 2))]
        self._count = dimension

    def append(
        self, code: int, inputs: Sequence[int], table: Floats, parameters: Floats | None = None
    ) -> range:
        """The units of a new stage. `table` has a row for each input, and then the bias."""
        first, rows = self._count, table.shape[1]
        self._stages.append((code, first, rows, len(self._inputs), len(inputs), len(self._weights)))
        self._inputs += inputs
        self._weights += table.ravel().tolist()
        self._parameters.append(np.zeros((rows, 2)) if parameters is None else parameters)
        self._count += rows
        return range(first, self._count)

    def reading(self, stage: Stage) -> tuple[list[int], Floats]:
        """The units that a circuit's stage uses, and its table for those."""
        weight, bias = stage.floats
        inputs = np.array([unit for source in stage.sources for unit in self.units[source]])
        used = weight.any(axis=1)
        return inputs[used].tolist(), np.vstack([weight[used], bias])

    def program(self) -> Program:
        """The stages so far."""
        stages = ProgramStage.array(len(self._stages))
        np.asarray(stages)[:] = self._stages
        # Along a path, a term is rounded once for each input of a stage on the way forward, and
        # once for each row on the way back.
        roundings = sum(stage.input_count + stage.rows + _OPERATION_ROUNDINGS for stage in stages)
        roundings += 2 * max(MAX_HULL_DIMENSION, len(self.units[0]))  # Two products with a set
        arrays = np.array(self._inputs, np.intp), np.array(self._weights, float)
        roundoff = _ALLOWANCE * float(roundings)
        return Program(stages, *arrays, np.vstack(self._parameters), roundoff)


def program_of(model: Circuit | Pieces, dimension: int) -> Program:
    """A circuit's program. The program of pieces has no stage."""
    return _program(model.stages if isinstance(model, Circuit) else (), dimension)


def _program(stages: Sequence[Stage], dimension: int) -> Program:
    builder = ProgramBuilder(dimension)
    for stage in stages:
        parameters = np.tile([stage.parameter, 0.0], (len(stage.table), 1))
        units = builder.append(CODES[stage.operation], *builder.reading(stage), parameters)
        builder.units.append(units[: stage.width])
    return builder.program()


@lru_cache(maxsize=4)
def compiled_model(system: System) -> CompiledModel:
    """A system's model, for proofs."""
    model = system.ideal_model
    if isinstance(model, Circuit):
        return of_program(system, program_of(model, system.dimension))
    overlaps = np.vstack(model.reach)[:, -1] - np.vstack(model.rows)[:, -1]
    pieces = of_pieces(system, Regions.of(model.reach, *outer_box(system)), model.maps)
    return replace(pieces, overlaps=overlaps, is_partial=model.partial)


@lru_cache(maxsize=4)
def tightened_model(system: System) -> CompiledModel:
    """A system's model from a circuit's tightened stages, unless those suit floats much worse."""
    model, written = system.model, compiled_model(system)
    if not isinstance(model, Circuit) or model.tightened is model.stages:
        return written
    if _has_tiny_weight(model.tightened) or not _keeps_digits(model, system.domain):
        return written
    return replace(written, program=_program(model.tightened, system.dimension))


def _keeps_digits(model: Circuit, domain: Cell) -> bool:
    corners = domain.vertices[:: 1 + len(domain.vertices) // _PROBES]
    probes = Interval.of((corners + domain.vertices.mean(axis=0)) / 2)
    tightened = Circuit(model.tightened, {"type": "tightened"}, model.time)
    before, after = (each.bounds(probes).radius.max(axis=0) for each in (model, tightened))
    return bool((after <= _MOST_ROUNDING * before).all())


def _has_tiny_weight(stages: Sequence[Stage]) -> bool:
    bounds = (each for stage in stages for each in stage.bounds)
    return any(
        ((each.radius != 0) & (np.abs(each.mid) < _SMALLEST_WEIGHT)).any() for each in bounds
    )


def of_program(system: System, program: Program) -> CompiledModel:
    """The model with a program whose weights are those of the system's circuit, rounded."""
    assert isinstance(system.model, Circuit)
    if _has_tiny_weight(system.model.stages):
        raise LimitError("a constant of the model is too small for floats")
    no_maps = np.zeros((0, system.dimension, system.dimension + 1))
    return replace(of_pieces(system, regions_of(system, []), no_maps), program=program)


def of_pieces(system: System, pieces: Regions, maps: Floats) -> CompiledModel:
    """The model with these pieces, which leave no state out."""
    idle = ProgramBuilder(system.dimension)
    idle.append(LINEAR, [], np.zeros((1, system.dimension)))
    arrays = np.array(maps, order="C"), np.zeros(len(pieces.rows)), np.array(system.extent)
    return CompiledModel(idle.program(), pieces, *arrays, False, system.time.is_discrete)


def regions_of(system: System, cells: Sequence[Cell]) -> Regions:
    """Cells, as far as they lie near the domain."""
    return Regions.of([cell.constraints for cell in cells], *outer_box(system))


def outer_box(system: System) -> tuple[Floats, Floats]:
    """Corners of a box that holds the domain, with the turns beside it."""
    lower, upper = system.angles.unrolled.bounds
    return lower - _BOX_MARGIN * system.extent, upper + _BOX_MARGIN * system.extent
