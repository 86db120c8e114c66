"""Filippov's sliding motion, which plain steps would only chatter around.

Within a thin layer around a face that the flow enters from both sides, the slope is replaced by
the mix of the two sides that is tangent to the face. `push` is added to the model's output.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.dynamics.simulation.tape import NONE_FLIPPED, Tape, height, piece_at, run_stages
from pwageom.kernels.bundles import Bundle, Floats1D
from pwageom.kernels.subroutines import dot, inlined, subroutine


class Memory(Bundle):
    """The memory in which the slope at a point is worked out."""

    units: Floats1D
    """The tape's memory."""
    reach: Floats1D
    """The layer's thickness along each state."""
    foot: Floats1D
    """A point on a face, or just across it."""
    own: Floats1D
    """The slope on the point's own side."""
    other: Floats1D
    """The slope on the other side, or its difference from the first."""
    mix: Floats1D


@inlined
def slide_between_pieces(
    tape: Tape, point: Floats, push: Floats, memory: Memory, slope: Floats
) -> None:
    """Correct the `slope` of the point's own piece."""
    rows, piece, reach = tape.piece_rows, int(memory.units[0]), memory.reach
    across, other = memory.foot, memory.other
    for row in range(rows.shape[1]):
        normal = rows[piece, row]
        inflow = dot(slope, normal)
        if inflow < 0 and height(rows, piece, row, point) < _thickness(normal, reach):
            for i in range(len(point)):
                across[i] = point[i] - 2 * reach[i] * np.sign(normal[i])
            beyond = piece_at(rows, across, piece)
            for i in range(len(point)):
                other[i] = height(tape.piece_maps, beyond, i, point) + push[i]
            back = dot(other, normal)
            if back > 0:
                for i in range(len(point)):
                    slope[i] = (back * slope[i] - inflow * other[i]) / (back - inflow)
                return


@inlined
def slide_along_switches(
    tape: Tape, point: Floats, push: Floats, memory: Memory, slope: Floats
) -> None:
    """Correct a circuit's `slope`, for one switch after another.

    The sides are evaluated on the plane itself, or else a mass that friction holds would creep.
    """
    units, reach, foot = memory.units, memory.reach, memory.foot
    own, jump, mix, near = memory.own, memory.other, memory.mix, 0
    for i in range(len(point)):
        foot[i] = point[i]
    for switch in range(tape.switches.shape[1]):
        normal = tape.switches[0, switch]
        share = height(tape.switches, 0, switch, foot) / _thickness(normal, reach)
        if abs(share) < 1:
            near |= 1 << switch
            for i in range(len(point)):
                foot[i] -= share * reach[i] * np.sign(normal[i])
    if near == 0:
        return
    run_stages(tape, foot, units, own, NONE_FLIPPED)
    for i in range(len(point)):
        mix[i] = own[i] + push[i]
    for switch in range(tape.switches.shape[1]):
        if near >> switch & 1:
            run_stages(tape, foot, units, jump, switch)
            for i in range(len(point)):
                jump[i] -= own[i]
            rate, change = dot(mix, tape.switches[0, switch]), dot(jump, tape.switches[0, switch])
            attracts = (rate < 0) == (height(tape.switches, 0, switch, foot) >= 0)
            if attracts and 0 < -rate / change < 1:
                for i in range(len(point)):
                    mix[i] -= rate / change * jump[i]
                    slope[i] = mix[i]


@subroutine
def _thickness(normal: Floats, reach: Floats) -> float:
    total = 0.0
    for i in range(len(reach)):
        total += abs(normal[i]) * reach[i]
    return total
