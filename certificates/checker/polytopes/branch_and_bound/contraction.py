"""The two halves of the proof: outside a small copy of the polytope, and inside it."""

import numpy as np

from certificates.checker.equilibrium import ProvedEquilibrium
from certificates.checker.polytopes.branch_and_bound import cones
from certificates.checker.polytopes.branch_and_bound.inequalities import (
    CROWDED,
    OUTSIDE,
    PROVED,
    Shell,
)
from certificates.checker.slopes import slope_model
from certificates.functions.gauge import Gauge
from certificates.verdict import Unproved
from pwageom import Field
from pwageom.arrays import Floats, Indices
from pwageom.models.evaluation.compiled import compiled_model, outer_box, regions_of
from pwageom.rigorous import Interval
from pwageom.rigorous.affine.model import CompiledModel
from pwageom.rigorous.affine.regions import Regions
from pwageom.sharing import in_slices

_MAX_PARTS = 100_000
"""The parts of one cone that the checker tries."""

_ROOMS, _MOST_ROOM = (64, 512, 4096), 2**18
"""Room for a cone's points, in corners of a box. The few cones that need more are tried again."""

_FACET_WORK = 300
"""A facet takes about this many operations, times four for each state."""


def prove_contraction(field: Field, equilibrium: ProvedEquilibrium, gauge: Gauge) -> None:
    """Prove that {g <= 1} is in the domain's interior, and that g falls at its rates there."""
    for failures in (outer_failures, inner_failures):
        facets = np.arange(len(gauge.normals))
        outcomes, points = failures(field, equilibrium, gauge, facets, _MAX_PARTS)
        if (outcomes == OUTSIDE).any():
            raise Unproved("no exit", "the polytope may leave the domain", witness=gauge.center)
        for facet in np.flatnonzero(outcomes != PROVED).tolist():
            witness = gauge.center + points[facet]
            raise Unproved("contraction", "the gauge may not fall in this cone", facet, witness)


def outer_failures(
    field: Field,
    equilibrium: ProvedEquilibrium,
    gauge: Gauge,
    facets: Indices,
    max_parts: int,
    max_room: int = _MOST_ROOM,
) -> tuple[Indices, Floats]:
    """The outcomes of the proof outside the small copy, and the points y at which it fails."""
    walls = regions_of(field, [field.domain])
    center_error = (equilibrium.box - gauge.center).magnitude
    shell = _shell(gauge, np.array(gauge.center), center_error, gauge.apex, walls)
    return _on_every_core(compiled_model(field), shell, facets, max_parts, max_room)


def inner_failures(
    field: Field,
    equilibrium: ProvedEquilibrium,
    gauge: Gauge,
    facets: Indices,
    max_parts: int,
    max_room: int = _MOST_ROOM,
) -> tuple[Indices, Floats]:
    """The outcomes of the proof inside the small copy, and the points y at which it fails."""
    zero = np.zeros(field.dimension)
    anywhere = Regions.of([np.zeros((0, field.dimension + 1))], *outer_box(field))
    shell = _shell(gauge, zero, zero, 1.0, anywhere)
    slopes = slope_model(field, equilibrium, (Interval.of(shell.reach) * gauge.apex).upper)
    outcomes, points = _on_every_core(slopes, shell, facets, max_parts, max_room)
    return outcomes, gauge.apex * points


def _on_every_core(
    model: CompiledModel, shell: Shell, facets: Indices, max_parts: int, max_room: int
) -> tuple[Indices, Floats]:
    size = len(shell.reach)
    outcomes = np.full(len(facets), CROWDED)
    points = np.zeros((len(facets), size))

    def prove(part: slice) -> None:
        numbers = np.arange(len(facets))[part]
        for room in sorted({min(boxes * 2**size, max_room) for boxes in _ROOMS}):
            due = numbers[outcomes[numbers] == CROWDED]
            if len(due):
                outcomes[due], points[due] = cones.prove_facets(
                    model, shell, facets[due], max_parts, room
                )

    in_slices(prove, len(facets), _FACET_WORK * 4**size)
    return outcomes, points


def _shell(
    gauge: Gauge, center: Floats, center_error: Floats, bottom: float, walls: Regions
) -> Shell:
    """The cones are proved clear of the box's sides wherever bottom <= g <= 1. Since g > 1
    somewhere on each side, and the sides are connected, g > 1 all over them.
    """
    normals = np.array(gauge.normals, order="C")
    pairs = np.vstack([gauge.neighbours, gauge.neighbours[:, ::-1]])
    reach = 2.0 ** np.ceil(np.log2(gauge.reach))
    is_closed = (normals.max(axis=0) * reach > 1) & (normals.min(axis=0) * reach < -1)
    if not (is_closed & np.isfinite(reach)).all():
        raise Unproved("no exit", "the polytope may leave the domain", witness=gauge.center)
    pairs = pairs[np.argsort(pairs[:, 0], kind="stable")].astype(np.intp)
    starts = np.searchsorted(pairs[:, 0], np.arange(len(normals) + 1))
    rates, others = np.array(gauge.rates), np.array(pairs[:, 1])
    around = center, center_error, float(bottom), walls
    return Shell(normals, rates, starts, others, reach, *around)
