"""A loop near one point: its plant and law as circuits, and what its solutions must stay out of."""

from typing import NamedTuple

import numpy as np

from certificates.checker.gauges import disturbance_of
from pwageom import Cell, Field, InputError
from pwageom.arrays import Floats, Indices, homogeneous
from pwageom.models import Circuit, Loop, Pieces, Stage
from pwageom.models.loop import Names
from pwageom.models.prism import padded


class Clearance(NamedTuple):
    """Solutions must keep all the `walls`, and break one row of each cell that is `avoided`.

    Each is a matrix of rows (E, e) in the extended state.
    """

    walls: Floats
    avoided: list[Floats]


class Parts(NamedTuple):
    """What the proof reads of a field. `pushes` bounds the disturbance of each extended state."""

    loop: Loop
    law: Circuit | None
    always: Clearance
    at_samples: Clearance
    pushes: Floats

    @property
    def moved(self) -> Indices:
        """Where the extended state has x and the held values, which are the coordinates of e."""
        return np.r_[: self.loop.dimension, self.loop.acting.start : self.loop.pending.stop]

    @property
    def has_delay(self) -> bool:
        """Whether values from before a sample go on acting after it."""
        return self.loop.acting != self.loop.pending


def loop_of(field: Field) -> Loop:
    """A field's loop. Equations or a network are a loop with no further states."""
    if isinstance(field.model, Pieces):
        raise InputError("a contracting core takes a plant that is stated as equations")
    if isinstance(field.model, Loop):
        return field.model
    return Loop(field.model, None, Names((), (), ()), np.zeros((2, 0)), {})


def parts_of(field: Field, unsafe: tuple[Cell, ...], near: Floats) -> Parts:
    """Of a law in pieces, the piece that is `near` a state counts. The others must be avoided."""
    loop = loop_of(field)
    size, law = loop.plant.dimension, loop.hold.law if loop.hold else None
    cells = [padded(cell.constraints, size) for cell in field.angles.in_every_turn(unsafe)]
    always = Clearance(padded(field.angles.unrolled.constraints, size), cells)
    at_samples = Clearance(always.walls[:0], [])
    if isinstance(law, Pieces):
        law, at_samples = _one_piece(law, loop, near)
    pushes = np.pad(disturbance_of(field).magnitude, (0, size - field.dimension))
    return Parts(loop, law, always, at_samples, pushes)


def _one_piece(law: Pieces, loop: Loop, near: Floats) -> tuple[Circuit, Clearance]:
    size, point = loop.plant.dimension, np.append(near, loop.ranges.mean(axis=0))
    # The pieces are cut to the ranges of the further states, which are no part of the law.
    walls, *reaches = (
        padded(rows[rows[:, : loop.dimension].any(axis=1)], size)
        for rows in (law.domain.constraints, *law.reach)
    )
    depths = [(rows @ homogeneous(point[None])[0]).min(initial=np.inf) for rows in reaches]
    own, table = int(np.argmax(depths)), np.eye(size, size + 1)
    table[: law.dimension] = padded(law.maps[own], size)
    circuit = Circuit([Stage((0,), table, "linear")], {"type": "one piece"}, law.time)
    return circuit, Clearance(walls, reaches[:own] + reaches[own + 1 :])
