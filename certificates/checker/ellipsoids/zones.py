"""Enclosures of a program on many zones, each a parallelepiped plus an ellipsoid plus a box."""

from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats, Indices
from pwageom.kernels import kernel
from pwageom.kernels.subroutines import subroutine
from pwageom.limits import MAX_DIMENSION
from pwageom.rigorous.affine.curvature import Parabolas, curved_error, fit_parabolas
from pwageom.rigorous.affine.enclosure import enclose, enclosure_type
from pwageom.rigorous.affine.program import AffineForms, Program
from pwageom.rigorous.affine.zone import WHOLE_BOX, Struct, measure, zone_type
from pwageom.rigorous.functions import LINEAR
from pwageom.sharing import in_slices

_ZONE, _ENCLOSURE = zone_type(MAX_DIMENSION), enclosure_type(MAX_DIMENSION)

_PASS_WORK = 10
"""One pass through a program takes about this many operations for each weight."""


class Zones(NamedTuple):
    """The fields of the same names in a `zone`, stacked."""

    origin: Floats
    start: Floats
    ellipsoid: Floats
    box: Floats


class Enclosures(NamedTuple):
    """On each zone, f(x) = value + slope @ (x - origin) + errors.T @ t, up to `box`, with |t| <= 1.

    There is an error for each nonlinear unit. A `box` is NaN where there is no bound.

    Attributes
    ----------
    rests, corrections, curved_errors
        Along each row of the frame, the errors may be scaled by their rests. That row's affine
        function then gains its correction, with the constant last, and its curved error.
    factors
        How much each nonlinear unit's argument changes across the zone, along each row of the
        frame. It guides the choice of splits.
    """

    value: Floats
    slope: Floats
    box: Floats
    errors: Floats
    rests: Floats
    corrections: Floats
    curved_errors: Floats
    factors: Floats


def nonlinear_units(program: Program) -> Indices:
    """The units that are no linear function of their inputs."""
    operations, _, rows = program.stages[:, :3].T
    return program.stages[0, 1] + np.flatnonzero(np.repeat(operations != LINEAR, rows))


def enclose_each(
    program: Program, zones: Zones, frame: Floats, axes: Floats, is_second_order: bool
) -> Enclosures:
    """Enclose a program. The zones should be about boxes in the frame, whose inverse is `axes`."""
    (count, size) = zones.origin.shape
    units = nonlinear_units(program)
    first = (size,), (size, size), (size,), (len(units), size)
    second = (len(units),), (size, size + 1), (size,), (len(units), size)
    found = Enclosures(*(np.zeros((count, *shape)) for shape in (*first, *second)))
    zones = Zones(*(np.array(each, order="C") for each in zones))

    def enclose_some(part: slice) -> None:
        zone, enclosure = (np.zeros(1, kind)[0] for kind in (_ZONE, _ENCLOSURE))
        zone["dimension"], zone["count"] = size, WHOLE_BOX
        parabolas = Parabolas.of(program, size)
        parabolas.chart[:], parabolas.axes[:] = frame, axes
        memory = zone, AffineForms.of(program, size), enclosure, parabolas, np.zeros((0, 0))
        some = Zones(*(each[part] for each in zones))
        filled = Enclosures(*(each[part] for each in found))
        _enclose_each(program, some, is_second_order, units, memory, filled)

    passes = size * (size if is_second_order else 1)
    in_slices(enclose_some, count, _PASS_WORK * passes * len(program.weights))
    return found


@kernel
def _enclose_each(
    program: Program,
    zones: Zones,
    is_second_order: bool,
    units: Indices,
    memory: tuple,
    found: Enclosures,
) -> None:
    zone, forms, enclosure, parabolas, no_points = memory
    size = zone.dimension
    for k in range(len(zones.origin)):
        _load(zones, k, zone)
        if not enclose(program, zone, no_points, forms, enclosure):
            found.box[k, :] = np.nan
            continue
        fit_parabolas(program, zone, no_points, forms, parabolas)
        for i in range(size):
            found.value[k, i], found.box[k, i] = enclosure.value[i], enclosure.box[i]
            for j in range(size):
                found.slope[k, i, j] = enclosure.slope[i, j]
        for place, unit in enumerate(units):
            found.rests[k, place] = parabolas.rests[unit] if is_second_order else 1.0
            for i in range(size):
                found.errors[k, place, i] = forms.errors[i, unit]
                found.factors[k, place, i] = parabolas.factors[unit, i]
        for i in range(size if is_second_order else 0):
            row = parabolas.chart[i]
            found.curved_errors[k, i] = curved_error(
                program, zone, forms, enclosure, parabolas, row
            )
            for j in range(size + 1):
                found.corrections[k, i, j] = parabolas.correction[j]


@subroutine
def _load(zones: Zones, k: int, zone: Struct) -> None:
    for i in range(zone.dimension):
        zone.origin[i], zone.box[i] = zones.origin[k, i], zones.box[k, i]
        for j in range(zone.dimension):
            zone.start[i, j], zone.ellipsoid[i, j] = zones.start[k, i, j], zones.ellipsoid[k, i, j]
    measure(zone)
