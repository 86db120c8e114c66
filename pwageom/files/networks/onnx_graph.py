"""Following an ONNX graph from its input to one of its outputs."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from pwageom.errors import InputError, LimitError, import_extra
from pwageom.files.access import read_bytes
from pwageom.files.networks.onnx_constants import computed
from pwageom.files.networks.onnx_operators import FLOATS, OPERATORS, Shape, Tensor
from pwageom.files.networks.onnx_shapes import REARRANGING, on_tensors
from pwageom.files.networks.onnx_tensors import TensorReader
from pwageom.files.networks.operations import chosen
from pwageom.files.networks.signal import Signal
from pwageom.models import Network

FLOAT16, BFLOAT16 = 10, 16
"""The codes of ONNX's narrow floating-point types."""


def read_onnx(path: Path, output: str | None) -> Network:
    """The function that a graph computes on one sample, flattened in row-major order."""
    content = read_bytes(path)
    graph = import_extra("onnx", "onnx").load_model_from_string(content).graph
    target = chosen({item.name: item.name for item in graph.output}, output)
    nodes, needed = _leading_to(target, graph.node)
    tensors = TensorReader(path.parent)
    constants = {
        each.name: tensors.array(each) for each in graph.initializer if each.name in needed
    }
    inputs = [item for item in graph.input if item.name in needed and item.name not in constants]
    if len(inputs) != 1:
        raise InputError(f"the output depends on {len(inputs)} inputs, but needs one")
    steps, errors = [(node, _attributes(node, tensors)) for node in nodes], []
    for shape, batch in _readings(inputs[0].type.tensor_type):
        values: dict[str, Any] = dict(constants)
        values[inputs[0].name] = Tensor(Signal.input(math.prod(shape)), shape)
        try:
            for node, attributes in steps:
                results = _results(node, attributes, values, batch, tensors)
                values.update(zip(node.output, results, strict=False))
            if not isinstance(values.get(target), Tensor):
                raise InputError(f"the output {target!r} is not computed from the input")
            return values[target].signal.network()
        except LimitError:
            raise
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _leading_to(target: str, nodes: Any) -> tuple[list[Any], set[str]]:
    """The nodes that a value depends on, and the names of all that they use."""
    kept, needed = [], {target}
    for node in reversed(nodes):
        if needed.intersection(node.output):
            kept.append(node)
            needed.update(filter(None, node.input))
    return kept[::-1], needed


def _readings(declared: Any) -> list[tuple[Shape, int]]:
    """The shape of one sample and the batch size that the graph was made for, best guess first."""
    if declared.elem_type not in (*FLOATS, FLOAT16, BFLOAT16):
        raise InputError("the graph's input is not a floating-point tensor")
    first, *rest = [axis.dim_value for axis in declared.shape.dim] or [0]
    if min(rest or [first]) <= 0:
        raise InputError("the graph's input needs a fixed size on every axis but the batch")
    whole, batched = ((first, *rest), 1), ((1, *rest), max(first, 1))
    if not rest:
        return [whole]
    # A first axis is the batch, unless it is the only one that can hold the inputs.
    return [whole, batched] if first > 1 and math.prod(rest) == 1 else [batched]


def _attributes(node: Any, tensors: TensorReader) -> dict[str, Any]:
    value_of = import_extra("onnx", "onnx").helper.get_attribute_value
    attributes = {
        item.name: tensors.array(item.t) if item.HasField("t") else value_of(item)
        for item in node.attribute
    }
    defaults = {"num_outputs": len(node.output)} if node.op_type == "Split" else {}
    return defaults | attributes


def _results(
    node: Any, attributes: dict[str, Any], values: dict[str, Any], batch: int, tensors: TensorReader
) -> list[Any]:
    try:
        if node.domain not in ("", "ai.onnx"):
            raise InputError("this operator is not supported")
        if missing := [name for name in node.input if name and name not in values]:
            raise InputError(f"no earlier node computes its operand {missing[0]!r}")
        if node.op_type == "BatchNormalization" and any(node.output[1:]):
            raise InputError("it gives statistics of the batch: export the model for inference")
        operator = node.op_type
        operands: list[Any] = [values[name] if name else None for name in node.input]
        if operator == "Shape":
            sizes = operands[0].shape[attributes.get("start") : attributes.get("end")]
            return [np.array(sizes, dtype=np.int64)]
        if all(operand is None or isinstance(operand, np.ndarray) for operand in operands):
            return computed(operator, operands, attributes, tensors.allowance)
        if operator in REARRANGING:
            return on_tensors(operator, operands, attributes, batch)
        if operator not in OPERATORS:
            raise InputError("this operator is not supported")
        return [OPERATORS[operator](operands, attributes)]
    except InputError as error:
        name = node.name or ", ".join(node.output)
        raise type(error)(f"layer {name!r} ({node.op_type}): {error}") from None
