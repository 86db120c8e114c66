"""Following an ONNX graph from its input to its output."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from pwageom.dynamics.network import ReLUNetwork
from pwageom.errors import InputError, import_extra
from pwageom.files.access import read_bytes
from pwageom.files.networks.chain import BRANCH, Chain
from pwageom.files.networks.onnx_operators import OPERATORS, Shape, Signal
from pwageom.files.networks.onnx_shapes import (
    RESHAPING,
    SHAPE_ARITHMETIC,
    computed_shape,
    rearranged,
)
from pwageom.files.networks.onnx_tensors import TensorReader

FLOAT, FLOAT16, DOUBLE, BFLOAT16 = 1, 10, 11, 16
"""The codes of ONNX's floating-point element types."""

SUPPORTED = {*OPERATORS, *RESHAPING, *SHAPE_ARITHMETIC, "Cast", "Constant", "Shape"}


def read_onnx(path: Path) -> ReLUNetwork:
    """The function that a graph computes on one sample, flattened in row-major order."""
    content = read_bytes(path)
    graph = import_extra("onnx", "onnx").load_model_from_string(content).graph
    tensors = TensorReader(path.parent)
    values: dict[str, Any] = {tensor.name: tensors.array(tensor) for tensor in graph.initializer}
    inputs = [item for item in graph.input if item.name not in values]
    if len(inputs) != 1 or len(graph.output) != 1:
        raise InputError(
            f"the graph has {len(inputs)} inputs and {len(graph.output)} outputs, "
            "but needs one of each"
        )
    walk = _Walk(_sample_shape(inputs[0].type.tensor_type))
    values[inputs[0].name] = walk.signal
    for node in graph.node:
        try:
            if node.domain not in ("", "ai.onnx") or node.op_type not in SUPPORTED:
                raise InputError("this operator is not supported")
            if missing := [name for name in node.input if name and name not in values]:
                raise InputError(f"no earlier node computes its operand {missing[0]!r}")
            operands = [values[name] if name else None for name in node.input]
            values[node.output[0]] = walk.result(node.op_type, operands, _attributes(node, tensors))
        except InputError as error:
            name = node.name or ", ".join(node.output)
            raise type(error)(f"layer {name!r} ({node.op_type}): {error}") from None
    if values.get(graph.output[0].name) is not walk.signal:
        raise InputError("the graph's output is not the result of its last layer")
    return walk.chain.network()


def _sample_shape(declared: Any) -> Shape:
    if declared.elem_type not in (FLOAT, FLOAT16, DOUBLE, BFLOAT16):
        raise InputError("the graph's input is not a floating-point tensor")
    sizes = [axis.dim_value for axis in declared.shape.dim]
    # A first axis is the batch, unless it is the only one that can hold the inputs.
    if len(sizes) > 1 and (sizes[0] <= 0 or math.prod(sizes[1:]) > 1):
        sizes[0] = 1
    if not sizes or min(sizes) <= 0:
        raise InputError("the graph's input needs a fixed size on every axis but the batch")
    return tuple(sizes)


def _attributes(node: Any, tensors: TensorReader) -> dict[str, Any]:
    value_of = import_extra("onnx", "onnx").helper.get_attribute_value
    return {
        item.name: tensors.array(item.t) if item.HasField("t") else value_of(item)
        for item in node.attribute
    }


class _Walk:
    """The chain so far, and the only signal that the next layer may use."""

    def __init__(self, shape: Shape) -> None:
        self.chain = Chain(math.prod(shape))
        self.signal = Signal(shape)

    def result(self, operator: str, operands: list[Any], attributes: dict[str, Any]) -> Any:
        if operator == "Shape":
            sizes = operands[0].shape[attributes.get("start") : attributes.get("end")]
            return np.array(sizes, dtype=np.int64)
        signals = [operand for operand in operands if isinstance(operand, Signal)]
        if not signals:
            return _constant(operator, operands, attributes)
        if signals != [self.signal]:
            raise InputError(BRANCH)
        self.signal = Signal(self._extend(operator, operands, attributes))
        return self.signal

    def _extend(self, operator: str, operands: list[Any], attributes: dict[str, Any]) -> Shape:
        if operator in OPERATORS:
            return OPERATORS[operator](self.chain, operands, attributes)
        if operator == "Cast" and attributes["to"] in (FLOAT, DOUBLE):
            return self.signal.shape
        if operator not in RESHAPING or operands[0] is not self.signal:
            raise InputError("this operator is not supported on what depends on the input")
        entries = np.arange(self.chain.width)
        moved = rearranged(
            operator, [entries.reshape(self.signal.shape), *operands[1:]], attributes
        )
        if not np.array_equal(moved.ravel(), entries):
            self.chain.select(moved.ravel())
        return moved.shape


def _constant(operator: str, operands: list[Any], attributes: dict[str, Any]) -> Any:
    if operator == "Constant":
        [value] = attributes.values()
        return np.asarray(value)
    if operator == "Cast" and attributes["to"] in (FLOAT, DOUBLE):
        return operands[0].astype(np.float32 if attributes["to"] == FLOAT else float, copy=False)
    if operator in SHAPE_ARITHMETIC:
        return computed_shape(operator, operands, attributes)
    if operator in RESHAPING:
        return rearranged(operator, operands, attributes)
    raise InputError("it computes on constants alone: export the model with constant folding")
