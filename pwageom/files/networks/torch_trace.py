"""The calls in a PyTorch module's forward pass, recorded and then turned into layers."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pwageom import limits
from pwageom.errors import InputError, LimitError
from pwageom.files.allowance import Allowance
from pwageom.files.networks import torch_operators as operators
from pwageom.files.networks.operations import SPARE_AXIS, by_name, chosen
from pwageom.files.networks.signal import Signal
from pwageom.models import Network

_WIDEST_GUESS = 4 * limits.MAX_DIMENSION
"""If the first layer does not tell how many inputs there are, up to this many are tried."""


class Slot:
    """A tensor that depends on the input. An operation in place gives it a new signal."""

    is_shared = False
    """Whether some of its entries also belong to another tensor."""

    has_spare_axis = False
    """Whether its shape is (batch, 1, n), so that its second axis is not its entries."""


class _Call(NamedTuple):
    function: str
    arguments: Sequence[Any]
    keywords: Mapping[str, Any]
    result: Slot


class Trace:
    """Calls, kept until it is known how many inputs there are: a module does not record that."""

    def __init__(self) -> None:
        self.input = Slot()
        self._calls: list[_Call] = []
        self._allowance = Allowance()

    def call(self, function: str, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> Any:
        """Record a call of a PyTorch function, and return what stands for its result."""
        operands, name = [*arguments, *keywords.values()], function.removesuffix("_")
        match function, operands:
            case "size", [Slot(), 0]:
                return operators.BatchSize()
            case "getitem", [list() as parts, int() as position]:
                return parts[position]
            case "chunk", [Slot(), int() as count, *_] if count <= _WIDEST_GUESS:
                return [self._record(name, [k, *arguments], keywords) for k in range(count)]
        in_place = name != function or bool(keywords.get("inplace"))
        if in_place and not isinstance(operands[0], Slot):
            raise InputError(f"{function!r} changes a parameter or a buffer, so calls differ")
        if not any(_slots(operands)):
            return self._constant(function, arguments, keywords)
        if name not in operators.OPERATORS:
            raise InputError(f"the operation {function!r} is not supported")
        if in_place and operands[0].is_shared:
            raise InputError(f"{function!r} works in place on a tensor that shares its entries")
        is_same = (in_place or name in operators.SAME_DATA) and isinstance(operands[0], Slot)
        return self._record(name, arguments, keywords, operands[0] if is_same else None)

    def _record(
        self,
        name: str,
        arguments: Sequence[Any],
        keywords: Mapping[str, Any],
        result: Slot | None = None,
    ) -> Slot:
        had_spare_axis = any(slot.has_spare_axis for slot in _slots(arguments))
        if had_spare_axis and operators.indexes_second_axis(name, arguments, keywords):
            raise InputError(SPARE_AXIS)
        has_spare_axis = operators.leaves_spare_axis(name, arguments, had_spare_axis)
        if result is None or has_spare_axis != had_spare_axis:
            result = Slot()
        result.has_spare_axis = has_spare_axis
        if name in operators.VIEWS or has_spare_axis != had_spare_axis:
            for slot in _slots([result, *arguments, *keywords.values()]):
                slot.is_shared = True
        self._calls.append(_Call(name, arguments, keywords, result))
        return result

    def _constant(self, function: str, operands: Sequence[Any], keywords: Mapping[str, Any]) -> Any:
        formula = operators.ON_CONSTANTS.get(function)
        numeric = all(isinstance(each, np.ndarray | int | float) for each in operands)
        if not formula or keywords or not numeric or len(operands) != getattr(formula, "nin", 1):
            raise InputError(f"{function!r} computes on parameters alone: store its result instead")
        self._allowance.spend(np.broadcast_shapes(*map(np.shape, operands)))
        with np.errstate(all="ignore"):
            return np.asarray(formula(*(np.asarray(each, dtype=float) for each in operands)))

    def network(self, returned: object, output: str | None) -> Network:
        """The network that gives one of the tensors that `forward` has `returned`."""
        result = chosen(by_name(returned), output)
        if not isinstance(result, Slot):
            raise InputError("forward must return a tensor that depends on its input")
        errors = []
        for width in (self._first_layer_width(), *range(1, _WIDEST_GUESS + 1)):
            try:
                return self._replayed(width)[result].network()
            except LimitError:
                raise
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _replayed(self, width: int) -> dict[Slot, Signal]:
        signals = {self.input: Signal.input(width)}

        def filled(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [*map(filled, value)]
            return signals[value] if isinstance(value, Slot) else value

        for function, arguments, keywords, result in self._calls:
            try:
                named = {key: filled(value) for key, value in keywords.items()}
                signals[result] = operators.OPERATORS[function](*filled(arguments), **named)
            except InputError as error:
                raise type(error)(f"{function!r}: {error}") from None
            except (TypeError, AttributeError):
                raise InputError(f"{function!r} is not supported with these arguments") from None
        return signals

    def _first_layer_width(self) -> int:
        for function, arguments, keywords, _ in self._calls:
            match function, [*arguments, *keywords.values()]:
                case "linear", operands:
                    weight = keywords["weight"] if "weight" in keywords else operands[1]
                    return int(np.shape(weight)[-1])
                case ("matmul", [Slot(), np.ndarray() as matrix]) | (
                    "addmm",
                    [_, Slot(), np.ndarray() as matrix, *_],
                ):
                    return len(matrix)
        raise InputError("forward applies no linear layer to its input")


def _slots(values: Sequence[Any]) -> Iterator[Slot]:
    for value in values:
        if isinstance(value, Slot):
            yield value
        elif isinstance(value, list | tuple):
            yield from _slots(value)
