"""Plants and compensators as blocks: what moves their states, and what they put out, as text."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pwageom.arrays import Floats, finite_array
from pwageom.dynamics.tracing import Tracing
from pwageom.errors import InputError
from pwageom.models.tracing import UserFunction, Wanted, control_system_of


class Block(NamedTuple):
    """A system with inputs, states and outputs. A count is None if only tracing can tell it.

    Attributes
    ----------
    source
        The user's function or system.
    matrices
        A, B, C and D, if it is linear.
    """

    source: Any
    inputs: int | None
    states: int | None
    outputs: int | None
    matrices: tuple[Floats, Floats, Floats, Floats] | None = None

    def dynamics(self, tracing: Tracing, states: list[str], inputs: list[str]) -> list[str]:
        """The derivative of each state, or its next value."""
        if self.matrices:
            return linear_terms(np.hstack(self.matrices[:2]), states + inputs)
        if not states:
            return []
        function = UserFunction.of(self.source, has_input=True, offered=[*tracing.offered])
        return tracing.texts(function, [states, inputs], Wanted(len(states), "states"))

    def output(self, tracing: Tracing, states: list[str], inputs: list[str]) -> list[str]:
        """Each output. Without an output map, those are the states."""
        if self.matrices:
            return linear_terms(np.hstack(self.matrices[2:]), states + inputs)
        if (system := control_system_of(self.source)) is None:
            return states
        function = UserFunction.of_control_system(system, "output", True, [*tracing.offered])
        wanted = None if self.outputs is None else Wanted(self.outputs, "outputs")
        return tracing.texts(function, [states, inputs], wanted)


def is_dynamic_system(value: Any) -> bool:
    """Whether it is a system of python-control. Whoever holds one has imported that."""
    return isinstance(value, getattr(sys.modules.get("control"), "InputOutputSystem", ()))


def block_of(source: Any) -> Block:
    """The block of a pair (A, B), a library's system or a function."""
    if is_dynamic_system(source) and control_system_of(source) is None:
        source = _in_state_space(source)
    if hasattr(source, "A") and hasattr(source, "B"):
        return _linear(source, *(getattr(source, name, None) for name in "ABCD"))
    if (system := control_system_of(source)) is not None:
        return Block(source, system.ninputs, system.nstates, system.noutputs)
    if callable(source):
        return Block(source, None, None, None)
    if not isinstance(source, tuple | list) or len(source) != 2:
        raise InputError("the plant must be a pair (A, B), a StateSpace, an nlsys or a function")
    return _linear(source, source[0], source[1], None, None)


def numbered(stem: str, count: int) -> list[str]:
    """Names such as u1, u2 and so on."""
    return [f"{stem}{k + 1}" for k in range(count)]


def linear_terms(matrix: Floats, names: Sequence[str]) -> list[str]:
    """The text of each entry of matrix @ names."""
    rows = (zip(row, names, strict=True) for row in matrix.tolist())
    return [" + ".join(f"{a!r}*{name}" for a, name in row if a) or "0" for row in rows]


def _in_state_space(system: Any) -> Any:
    """A transfer function, with the states that `control.ss` gives it."""
    try:
        return sys.modules["control"].ss(system)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(
            f"python-control finds no state space for a {type(system).__name__}: {error} Give a "
            "derivative its filter, and state a system with several inputs or outputs as `ss`"
        ) from None


def _linear(source: Any, A: Any, B: Any, C: Any, D: Any) -> Block:
    """Without a C, the output is the state."""
    size = len(finite_array(A, (None, None), "A"))
    columns = finite_array(B, (size,), "B")[:, None] if np.ndim(B) == 1 else B
    A, B = finite_array(A, (size, size), "A"), finite_array(columns, (size, None), "B")
    C = np.eye(size) if C is None else finite_array(C, (None, size), "C")
    shape = len(C), B.shape[1]
    D = np.zeros(shape) if D is None else finite_array(D, shape, "D")
    return Block(source, B.shape[1], size, len(C), (A, B, C, D))
