"""The Taylor model of a function of one variable, whose argument is a Taylor model."""

from collections.abc import Sequence

from pwageom.arrays import Floats
from pwageom.kernels.bundles import Bundle, Floats1D, Floats2D
from pwageom.kernels.lanes import load, repeated, store
from pwageom.kernels.records import LANES, vectors
from pwageom.kernels.subroutines import small_subroutine, subroutine
from pwageom.rigorous.affine.lines import relu_line, sign_line
from pwageom.rigorous.taylor.arithmetic import (
    NO_SYMBOL,
    TaylorModel,
    add_constant,
    add_multiple,
    add_product,
    clear,
    finish,
    radius_of,
)
from pwageom.rigorous.taylor.cubics import REMEMBERED, Cubic, cubic_for
from pwageom.rigorous.taylor.monomials import Monomials


class Composition(Bundle):
    """The memory in which a function is applied, with one polynomial in each lane."""

    low: Floats1D
    high: Floats1D
    """Bounds on the argument u."""
    middle: Floats1D
    radius: Floats1D
    """A cubic's variable is t = (u - middle) / radius."""
    coefficients: Floats2D
    error: Floats1D
    t: TaylorModel
    inner: TaylorModel
    outer: TaylorModel
    """The two brackets of Horner's rule."""
    table: Sequence[Cubic]

    @classmethod
    def of(cls, basis: Monomials, symbols: int) -> "Composition":
        """Memory for models with so many symbols."""
        low, high, middle, radius, error = vectors(5)
        t, inner, outer = (TaylorModel.of(basis, symbols) for _ in range(3))
        table = Cubic.array(REMEMBERED)
        return cls(low, high, middle, radius, vectors(4), error, t, inner, outer, table)


@small_subroutine
def _fill_range(argument: TaylorModel, memory: Composition) -> None:
    store(memory.low, load(argument.terms[0]) - radius_of(argument))
    store(memory.high, load(argument.terms[0]) + radius_of(argument))


@subroutine
def add_smooth(
    total: TaylorModel,
    code: int,
    parameter: float,
    argument: TaylorModel,
    memory: Composition,
    basis: Monomials,
) -> None:
    """Add a function of the table `SMOOTH`, as c0 + t (c1 + t (c2 + t c3)) and an error."""
    _fill_range(argument, memory)
    c = memory.coefficients
    for lane in range(LANES):
        cubic = cubic_for(code, parameter, memory.low[lane], memory.high[lane], memory.table)
        memory.middle[lane], memory.radius[lane] = cubic.middle, cubic.radius
        c[0, lane], c[1, lane] = cubic.constant, cubic.linear
        c[2, lane], c[3, lane] = cubic.quadratic, cubic.cubic
        memory.error[lane] = cubic.error

    t, inner, outer, exact = memory.t, memory.inner, memory.outer, repeated(0.0)
    scale = repeated(1.0) / load(memory.radius)
    clear(t)
    add_multiple(t, scale, argument, basis)
    add_constant(t, -1.0 * scale * load(memory.middle), exact)
    finish(t, NO_SYMBOL, basis)
    clear(inner)
    add_multiple(inner, load(c[3]), t, basis)
    add_constant(inner, load(c[2]), exact)
    finish(inner, NO_SYMBOL, basis)
    clear(outer)
    add_product(outer, t, inner, basis)
    add_constant(outer, load(c[1]), exact)
    finish(outer, NO_SYMBOL, basis)
    add_product(total, t, outer, basis)
    add_constant(total, load(c[0]), load(memory.error))


@subroutine
def add_relu(
    total: TaylorModel, argument: TaylorModel, sides: Floats, memory: Composition, basis: Monomials
) -> None:
    """Add max(u, 0). Where a lane's side is 1 or -1, only points with side * u >= 0 count."""
    _fill_range(argument, memory)
    c = memory.coefficients
    for lane in range(LANES):
        side = sides[lane]
        line = relu_line(side, side) if side else relu_line(memory.low[lane], memory.high[lane])
        c[0, lane], c[1, lane], memory.error[lane] = line.offset, line.slope, line.error
    add_multiple(total, load(c[1]), argument, basis)
    add_constant(total, load(c[0]), load(memory.error))


@subroutine
def add_sign(total: TaylorModel, argument: TaylorModel, memory: Composition) -> None:
    """Add the sign of u, which at zero is any number from -1 to 1."""
    _fill_range(argument, memory)
    for lane in range(LANES):
        line = sign_line(memory.low[lane], memory.high[lane])
        memory.coefficients[0, lane], memory.error[lane] = line.offset, line.error
    add_constant(total, load(memory.coefficients[0]), load(memory.error))
