"""Functions that kernels call, and that are plain Python too. Importing this imports numba.

numba optimises each function together with all that it calls. So a first run waits for every level
of a call tree once more, and a function that mostly calls large ones is better `inlined`.
"""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numba
import numpy as np
from numba.extending import register_jitable

from pwageom.arrays import Floats
from pwageom.kernels import Function

unsigned = cast(Callable[[int], int], np.uintp)
"""An index without a sign spares an inner loop the test for a negative one."""


def subroutine(function: Function) -> Function:
    """Let kernels call a function. Its floats follow IEEE 754, and it raises no error."""
    return register_jitable(error_model="numpy")(function)


def small_subroutine(function: Function) -> Function:
    """A subroutine of so few instructions that a call would cost as much. LLVM inlines it."""
    return register_jitable(error_model="numpy", forceinline=True)(function)


def inlined(function: Function) -> Function:
    """A subroutine that numba copies into each caller. For Python, it is kept as `py_func`."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def vector_subroutine(function: Function) -> Function:
    """A subroutine whose sums may be fused with products, and taken in any order.

    It must call no other function of floats but `abs`, as that would inherit these liberties.
    """
    return register_jitable(error_model="numpy", fastmath={"reassoc", "contract"})(function)


def switch(name: str, cases: Sequence[Callable[..., Any]], first: int = 0) -> Callable[..., Any]:
    """The subroutine (k, arguments) -> cases[k](k, arguments), for a list of `inlined` cases.

    numba cannot index a list of functions, so this is a tree of tests with three branches at each.
    No other switch may have this `name`, since numba would give functions of one name the same
    symbol in the code of different processes.
    """
    if len(cases) == 1:
        return cases[0]
    low, high = max(len(cases) // 3, 1), 2 * len(cases) // 3
    below, above = switch(name, cases[:low], first), switch(name, cases[high:], first + high)
    between = switch(name, cases[low:high], first + low) if low < high else above

    def choose(k: int, arguments: Any) -> Any:
        if k < first + low:
            return below(k, arguments)
        return between(k, arguments) if k < first + high else above(k, arguments)

    choose.__qualname__ = f"{name}_{first}_{len(cases)}"
    return subroutine(choose)


@subroutine
def dot(first: Floats, second: Floats) -> float:
    """The scalar product over the entries of `first`. `second` may go on, as with an offset."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
