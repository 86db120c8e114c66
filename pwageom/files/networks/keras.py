"""Keras models and weights in HDF5 files."""

import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from pwageom.arrays import Floats, finite_array
from pwageom.dynamics.network import ReLUNetwork
from pwageom.errors import InputError, import_extra
from pwageom.files.access import read_bytes
from pwageom.files.networks.allowance import Allowance
from pwageom.files.networks.chain import Chain
from pwageom.files.networks.keras_layers import append_layer, chained_layers
from pwageom.files.networks.weights import Weights


def read_keras(path: Path) -> ReLUNetwork | Weights:
    """The model that `model.save` wrote, or the layers that Keras 2's `save_weights` wrote."""
    content = read_bytes(path)
    with import_extra("h5py", "keras").File(io.BytesIO(content), "r") as file:
        if "model_config" in file.attrs:
            model = json.loads(file.attrs["model_config"])
            return _network(model, _arrays_by_layer(_member(file, "model_weights")))
        if "layer_names" in file.attrs:
            layers = _arrays_by_layer(file)
            return {name: _dense(name, arrays) for name, arrays in layers.items() if arrays}
    raise InputError("it holds no Keras model: write it with model.save('name.h5')")


def _network(model: dict[str, Any], arrays: dict[str, list[Floats]]) -> ReLUNetwork:
    layers = chained_layers(model)
    chain = Chain(_input_width(layers, arrays))
    for layer in layers:
        kind, config = layer["class_name"], layer["config"]
        try:
            append_layer(chain, kind, config, arrays.get(config["name"], []))
        except InputError as error:
            raise type(error)(f"layer {config['name']!r} ({kind}): {error}") from None
    return chain.network()


def _input_width(layers: list[dict[str, Any]], arrays: dict[str, list[Floats]]) -> int:
    first = layers[0]["config"]
    shape = first.get("batch_shape") or first.get("batch_input_shape")
    if shape and None not in shape[1:]:
        return math.prod(int(size) for size in shape[1:])
    for layer in layers:
        if stored := arrays.get(layer["config"]["name"]):
            return len(stored[0])
    raise InputError("the model has no weights")


def _dense(name: str, arrays: list[Floats]) -> tuple[Floats, Floats]:
    if [array.ndim for array in arrays] not in ([2], [2, 1]):
        raise InputError(f"layer {name!r} is not a Dense layer")
    weight = arrays[0].T
    return weight, arrays[1] if len(arrays) == 2 else np.zeros(len(weight))


def _arrays_by_layer(group: Any) -> dict[str, list[Floats]]:
    allowance = Allowance()
    arrays = {}
    for layer in _names(group, "layer_names"):
        member = _member(group, layer)
        names = _names(member, "weight_names")
        arrays[layer] = [_array(_member(member, name), allowance) for name in names]
    return arrays


def _names(group: Any, attribute: str) -> list[str]:
    return [name.decode() if isinstance(name, bytes) else name for name in group.attrs[attribute]]


def _member(group: Any, name: str) -> Any:
    """The object at a path, reached without a link that could lead into another file."""
    hard_link = import_extra("h5py", "keras").HardLink
    for part in name.split("/"):
        if not isinstance(group.get(part, getlink=True), hard_link):
            raise InputError(f"{name!r} is missing, or is only a link")
        group = group[part]
    return group


def _array(dataset: Any, allowance: Allowance) -> Floats:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name!r} is stored in another file")
    if dataset.dtype.kind not in "fiu":
        raise InputError(f"{dataset.name!r} does not hold real numbers")
    allowance.spend(dataset.shape)
    if dataset.chunks:
        allowance.spend(dataset.chunks)
    return finite_array(dataset[()], dataset.shape, dataset.name)
