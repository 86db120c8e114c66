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
    """The outputs of a program, whose weights may be the rounded values of the true ones.

    Any variables past the states stand for the `leading_signals`, and range from -1 to 1.
    """
    variables = dict(zip(leading_signals(program), recorder.variables[len(states) :], strict=False))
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
            if stage.first_unit + row in variables:
                units.append(variables[stage.first_unit + row])
                continue
            argument = recorder.affine(rows[row], inputs)
            parameter, radius = program.parameters[stage.first_unit + row]
            units.append(_applied(stage.operation, parameter, radius, argument, recorder))
    return units[-len(states) :]


def leading_signals(program: Program) -> list[int]:
    """The units of the signals that are factors of a product, or arguments of a smooth function.

    Neither is bounded well if the signal is an error symbol, so it may be better as a variable.
    """
    under: list[set[int]] = [set() for _ in program.parameters]
    leading: set[int] = set()
    for stage in program.stages:
        inputs = program.inputs[stage.first_input :][: stage.input_count]
        weights = program.weights[stage.first_weight :][: len(inputs) * stage.rows]
        for unit, row in enumerate(weights.reshape(-1, stage.rows).T, start=stage.first_unit):
            under[unit] = {unit} if stage.operation == SIGNAL else set()
            under[unit].update(*(under[k] for k in inputs[row != 0]))
            leading |= under[unit] if stage.operation == PRODUCT or stage.operation >= 0 else set()
    return sorted(leading)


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
