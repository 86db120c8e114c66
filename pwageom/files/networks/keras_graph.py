"""Following a Keras model's configuration from its input to one of its outputs."""

from collections.abc import Callable
from functools import cache
from typing import Any

from pwageom.errors import InputError
from pwageom.files.networks.keras_layers import Tensor, apply_layer
from pwageom.files.networks.operations import by_name, chosen

MODELS = ("Sequential", "Functional", "Model")

Stored = dict[str, Any]
"""By the name of each layer, the list of its arrays; or for a nested model, its own `Stored`."""


def layers_of(model: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The layers of a model, by name."""
    kind, config = model["class_name"], model["config"]
    if kind not in MODELS:
        raise InputError(f"the model's class {kind!r} does not record how its layers connect")
    listed = config if isinstance(config, list) else config["layers"]
    layers = {layer["config"]["name"]: layer for layer in listed}
    if len(layers) < len(listed):
        raise InputError("two of its layers have the same name")
    return layers


def model_output(
    model: dict[str, Any], stored: Stored, tensor: Tensor, output: str | None
) -> Tensor:
    """What a model makes of its input."""
    layers = layers_of(model)

    def call(name: str, operands: list[Any], keywords: dict[str, Any]) -> Tensor:
        layer = layers[name]
        try:
            _require_plain_call(layer, keywords)
            if layer["class_name"] in MODELS and len(operands) == 1:
                return model_output(layer, stored[name], operands[0], None)
            config = _decoded(layer["config"], result)
            return apply_layer(layer["class_name"], config, stored[name], operands)
        except InputError as error:
            if str(error).startswith("layer "):
                raise
            raise type(error)(f"layer {name!r} ({layer['class_name']}): {error}") from None

    @cache
    def result(name: str, number: int) -> Tensor:
        """The output of a layer's call with this number."""
        if layers[name]["class_name"] == "InputLayer":
            return tensor
        calls = layers[name]["inbound_nodes"]
        if len(calls) > 1 and layers[name]["class_name"] in MODELS:
            raise InputError(f"the nested model {name!r} is called twice, which is not supported")
        return call(name, *_arguments(calls[number if len(calls) > 1 else 0], result))

    if model["class_name"] == "Sequential":
        for name in layers:
            tensor = call(name, [tensor], {})
        return chosen({name: tensor}, output)
    if (count := sum(layer["class_name"] == "InputLayer" for layer in layers.values())) != 1:
        raise InputError(f"the model has {count} inputs, but needs one")
    name, number, *_ = chosen(_outputs(model["config"]["output_layers"]), output)
    return result(name, number)


def _require_plain_call(layer: dict[str, Any], keywords: dict[str, Any]) -> None:
    if str(layer.get("module", "keras")).partition(".")[0] not in ("keras", "tf_keras"):
        raise InputError("a class of the model's own is not supported")
    for key, value in keywords.items():
        if value is not None and (key, value) != ("training", False):
            raise InputError(f"a call with {key}={str(value)[:20]} is not supported")


def _outputs(references: Any) -> dict[str, list[Any]]:
    """References [layer, call, output], by their keys or else by the names of their layers."""
    if isinstance(references, dict):
        return references
    listed = [references] if isinstance(references[0], str) else references
    outputs = {reference[0]: reference for reference in listed}
    return outputs if len(outputs) == len(listed) else by_name(listed)


def _arguments(node: Any, result: Callable[[str, int], Tensor]) -> tuple[list[Any], dict[str, Any]]:
    """The operands and keywords of a call, as Keras 3 or Keras 2 records it."""
    if isinstance(node, dict):
        operands = _decoded(node["args"], result)
        is_list = len(operands) == 1 and isinstance(operands[0], list)
        return operands[0] if is_list else operands, node.get("kwargs", {})
    references = [node] if isinstance(node[0], str) else node
    keywords = {key: value for each in references for key, value in dict(*each[3:]).items()}
    return [result(name, number) for name, number, *_ in references], keywords


def _decoded(value: Any, result: Callable[[str, int], Tensor]) -> Any:
    """A value with the tensors, arrays and slices that Keras writes as tables put in place."""
    match value:
        case {"config": {"keras_history": [name, number, _]}}:
            return result(name, number)
        case {"class_name": "__numpy__" | "__tensor__" | "__tuple__", "config": {"value": items}}:
            return _decoded(items, result)
        case {"class_name": "__slice__", "config": ends}:
            return slice(ends["start"], ends["stop"], ends["step"])
        case {"class_name": "__ellipsis__"}:
            return Ellipsis
        case list():
            return [_decoded(item, result) for item in value]
        case dict():
            return {key: _decoded(item, result) for key, item in value.items()}
    return value
