"""Running a tape on a batch of boxes."""

from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats2D, Floats3D
from pwageom.kernels.lanes import repeated
from pwageom.kernels.records import LANES, vectors
from pwageom.kernels.subroutines import inlined
from pwageom.rigorous.taylor import tape as codes
from pwageom.rigorous.taylor.arithmetic import (
    NO_SYMBOL,
    TaylorModel,
    add_constant,
    add_multiple,
    add_product,
    clear,
    finish,
    size_of,
)
from pwageom.rigorous.taylor.composition import Composition, add_relu, add_sign, add_smooth
from pwageom.rigorous.taylor.expansion import (
    Batch,
    add_derivative,
    add_variable,
    evaluate_at_centers,
    fill_powers,
)
from pwageom.rigorous.taylor.heuristics.blame import note_shares
from pwageom.rigorous.taylor.tape import Tape


class Evaluation(Bundle):
    """The memory in which a tape runs."""

    batch: Batch
    sides: Floats2D
    """For each kink, the side of it that each box stands for: 1, -1, or 0 for both."""
    models: tuple[TaylorModel, ...]
    at_centers: Floats3D
    """For each polynomial, its derivatives at the centres."""
    composition: Composition
    axis_shares: Floats3D
    """For each symbol, how much of its error is due to each axis. It only guides the branching."""

    @classmethod
    def of(cls, tape: Tape, sides: Floats) -> "Evaluation":
        """Memory for a tape, with these rows for the sides."""
        basis, symbols = tape.basis, tape.symbol_count
        return cls(
            Batch.of(basis),
            sides,
            tuple(TaylorModel.of(basis, symbols) for _ in range(tape.model_count)),
            _stacked(tape.polynomial_count, len(basis.degrees)),
            Composition.of(basis, symbols),
            _stacked(symbols, basis.dimension),
        )


def _stacked(count: int, rows: int) -> Floats:
    return vectors(count * rows).reshape(count, rows, LANES)


@inlined
def run(tape: Tape, memory: Evaluation) -> None:
    """Work out the models of a tape on the boxes and the sides that are in memory."""
    basis, batch, models = tape.basis, memory.batch, memory.models
    fill_powers(batch, basis)
    for k in range(tape.polynomial_count):
        evaluate_at_centers(tape.polynomials[k], batch, basis, memory.at_centers[k])
    for step in tape.instructions:
        total, first, number = models[step.target], models[step.first], step.number
        if step.operation == codes.CLEAR:
            clear(total)
        elif step.operation == codes.CONSTANT:
            add_constant(total, repeated(step.weight), repeated(step.radius))
        elif step.operation == codes.VARIABLE:
            add_variable(total, number, batch, basis)
        elif step.operation == codes.MULTIPLE:
            add_multiple(total, repeated(step.weight), first, basis)
            if step.radius != 0:
                add_constant(total, repeated(0.0), step.radius * size_of(first))
        elif step.operation == codes.PRODUCT:
            add_product(total, first, models[step.second], basis)
        elif step.operation == codes.DERIVATIVE:
            polynomial, at_centers = tape.polynomials[number], memory.at_centers[number]
            add_derivative(total, polynomial, step.monomial, at_centers, batch, basis)
        elif step.operation == codes.SMOOTH:
            add_smooth(total, number, step.weight, first, memory.composition, basis)
        elif step.operation == codes.RELU:
            add_relu(total, first, memory.sides[number], memory.composition, basis)
        elif step.operation == codes.SIGN:
            add_sign(total, first, memory.composition)
        else:
            finish(total, number, basis)
            if number != NO_SYMBOL:
                note_shares(total, basis, memory.axis_shares[number])
