"""Filippov's sliding motion, which plain steps would only chatter around.

Within a thin layer around a face that the flow enters from both sides, the slope is replaced by
the mix of the two sides that is tangent to the face. `reach` is that layer's thickness along each
state, and `push` is added to the model's output.
"""

import numpy as np

from pwageom.arrays import Floats
from pwageom.dynamics.simulation.tape import Tape, height, piece_at, run_stages
from pwageom.subroutines import dot, subroutine


@subroutine
def slide_between_pieces(
    tape: Tape, point: Floats, reach: Floats, push: Floats, piece: int, other: Floats, slope: Floats
) -> None:
    """Correct the `slope` of the point's own piece. `other` is room for one vector."""
    rows = tape.piece_rows
    for row in range(rows.shape[1]):
        normal = rows[piece, row]
        inflow = dot(slope, normal)
        if inflow < 0 and height(rows, piece, row, point) < _thickness(normal, reach):
            for i in range(len(point)):
                other[i] = point[i] - 2 * reach[i] * np.sign(normal[i])
            beyond = piece_at(rows, other, piece)
            for i in range(len(point)):
                other[i] = height(tape.piece_maps, beyond, i, point) + push[i]
            back = dot(other, normal)
            if back > 0:
                for i in range(len(point)):
                    slope[i] = (back * slope[i] - inflow * other[i]) / (back - inflow)
                return


@subroutine
def slide_along_switches(
    tape: Tape,
    point: Floats,
    reach: Floats,
    push: Floats,
    memory: Floats,
    work: Floats,
    slope: Floats,
) -> None:
    """Correct a circuit's `slope`, for one switch after another. `work` is room for four vectors.

    The sides are evaluated on the plane itself, or else a mass that friction holds would creep.
    """
    foot, own, jump, mix = work[0], work[1], work[2], work[3]
    near = 0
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
    run_stages(tape, foot, memory, own, -1)
    for i in range(len(point)):
        mix[i] = own[i] + push[i]
    for switch in range(tape.switches.shape[1]):
        if near >> switch & 1:
            run_stages(tape, foot, memory, jump, switch)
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
