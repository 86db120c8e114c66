"""What to do with a box that is not proved to be empty."""

from pwageom.arrays import Floats, Indices
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.taylor.arithmetic import TaylorModel
from pwageom.rigorous.taylor.inequalities import Inequalities

_LEAST_ASPECT = 1 / 64
"""An axis is not halved while it is this much narrower than another, in case the blame is wrong."""

_KINK_SHARE = 0.15
"""A box is taken once for each side of a kink whose error is past this share of all errors."""


@subroutine
def is_solved_at_center(system: Inequalities, lane: int) -> bool:
    """Whether a box's centre seems to keep every inequality, so that no proof can succeed."""
    for j, number in enumerate(system.numbers):
        model, sign = system.models[number], system.signs[j, lane]
        if sign and not sign * model.terms[0, lane] > model.uncertainty[lane]:
            return False
    return True


@subroutine
def axis_to_halve(blame: Floats, half_widths: Floats, scales: Floats, lane: int) -> int:
    """The axis that is most to blame. Widths are compared after multiplying by the `scales`."""
    choice = 0
    for i in range(len(scales)):
        if half_widths[i] * scales[i] > half_widths[choice] * scales[choice]:
            choice = i
    narrowest = _LEAST_ASPECT * half_widths[choice] * scales[choice]
    for i in range(len(scales)):
        if half_widths[i] * scales[i] >= narrowest and blame[i, lane] > blame[choice, lane]:
            choice = i
    return choice


@subroutine
def kink_to_split(system: Inequalities, total: TaylorModel, symbols: Indices, lane: int) -> int:
    """The kink with the largest error in the sum; -1 if none is worth it."""
    choice, most = -1, _KINK_SHARE * (total.uncertainty[lane] + total.sizes[3, lane])
    first = len(system.numbers) - len(symbols)
    for k, symbol in enumerate(symbols):
        argument, error = system.models[system.numbers[first + k]], abs(total.errors[symbol, lane])
        is_crossed = abs(argument.terms[0, lane]) < argument.variation[lane]
        if system.signs[first + k, lane] == 0 and is_crossed and error > most:
            choice, most = k, error
    return choice
