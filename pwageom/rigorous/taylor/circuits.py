"""A circuit's program, stated on a tape."""

from collections.abc import Sequence

from pwageom.errors import LimitError
from pwageom.limits import MAX_PROOF_UNITS
from pwageom.rigorous.affine.program import Program
from pwageom.rigorous.functions import CODES, DEAD_ZONE, LINEAR, PRODUCT, RELU, SECTOR, SIGN, SIGNAL
from pwageom.rigorous.interval import Interval
from pwageom.rigorous.taylor.tape import (
    Recorder,
    Value,
    constant,
    multiple,
    product,
    relu,
    sign,
    smooth,
)


def outputs_of(program: Program, states: Sequence[Value], recorder: Recorder) -> list[Value]:
    """The outputs of a program, whose weights may be the rounded values of the true ones."""
    if len(program.parameters) > MAX_PROOF_UNITS:
        raise LimitError(f"a polynomial's proof takes models of {MAX_PROOF_UNITS} terms at most")
    units = list(states)
    for stage in program.stages:
        inputs = [units[k] for k in program.inputs[stage.first_input :][: stage.input_count]]
        table = program.weights[stage.first_weight :][: (len(inputs) + 1) * stage.rows]
        rows = Interval.of(table.reshape(-1, stage.rows).T)
        if stage.operation == PRODUCT:
            factors = recorder.affine(rows[0], inputs), recorder.affine(rows[1], inputs)
            units += [recorder.unit(product(*factors))] * 2
            continue
        for row in range(stage.rows):
            argument = recorder.affine(rows[row], inputs)
            parameter, radius = program.parameters[stage.first_unit + row]
            units.append(_applied(stage.operation, parameter, radius, argument, recorder))
    return units[-len(states) :]


def _applied(code: int, parameter: float, radius: float, u: Value, recorder: Recorder) -> Value:
    if code == LINEAR:
        return u
    if code == DEAD_ZONE:
        above = recorder.unit(relu(recorder.sum([multiple(u), constant(-1.0)])))
        below = recorder.unit(relu(recorder.sum([multiple(u, -1.0)])))
        return recorder.sum([multiple(above), multiple(below, -1.0)])
    terms = {
        RELU: relu(u),
        SIGN: sign(u),
        SIGNAL: constant(0.0, 1.0),
        SECTOR: multiple(u, parameter, radius),
        CODES["square"]: product(u, u),
    }
    return recorder.unit(terms.get(code, smooth(code, parameter, u)))
