"""The calls in a PyTorch module's forward pass, recorded and then turned into layers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pwageom.dynamics.network import ReLUNetwork
from pwageom.errors import InputError
from pwageom.files.networks.chain import BRANCH, Chain
from pwageom.files.networks.torch_operators import OPERATORS, BatchSize, Signal


class _Call(NamedTuple):
    function: str
    arguments: Sequence[Any]
    keywords: Mapping[str, Any]


class Trace:
    """A chain of calls, kept until the first matrix tells how many inputs there are."""

    def __init__(self) -> None:
        self.signal = Signal()
        self._calls: list[_Call] = []

    def call(self, function: str, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> Any:
        """Record a call of a PyTorch function, and return what stands for its result."""
        operands = [*arguments, *keywords.values()]
        match function, operands:
            case "size", [Signal(), 0]:
                return BatchSize()
            case "t" | "numpy_T", [np.ndarray() as matrix]:
                return matrix.T
        # No signal is used twice, so working in place makes no difference.
        name = function.removesuffix("_")
        if name not in OPERATORS:
            raise InputError(f"the operation {function!r} is not supported")
        signals = [operand for operand in operands if isinstance(operand, Signal)]
        if not signals:
            raise InputError(f"{function!r} computes on parameters alone: store its result instead")
        if signals != [self.signal]:
            raise InputError(f"{function!r}: {BRANCH}")
        self._calls.append(_Call(name, arguments, keywords))
        self.signal = Signal()
        return self.signal

    def network(self, output: object) -> ReLUNetwork:
        """The network whose last call gives `output`."""
        if output is not self.signal:
            raise InputError("forward must return one tensor, the result of its last operation")
        chain = Chain(self._inputs())
        for function, arguments, keywords in self._calls:
            try:
                OPERATORS[function](chain, *arguments, **keywords)
            except InputError as error:
                raise type(error)(f"{function!r}: {error}") from None
            except TypeError:
                raise InputError(f"{function!r} is not supported with these arguments") from None
        return chain.network()

    def _inputs(self) -> int:
        for function, arguments, keywords in self._calls:
            match function, [*arguments, *keywords.values()]:
                case "linear", operands:
                    weight = keywords["weight"] if "weight" in keywords else operands[1]
                    return int(np.shape(weight)[-1])
                case ("matmul", [Signal(), matrix]) | ("addmm", [_, Signal(), matrix, *_]):
                    return len(matrix)
        raise InputError("forward applies no linear layer to its input")
