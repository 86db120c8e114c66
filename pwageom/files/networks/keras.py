"""Keras models and weights, in `.keras` archives and HDF5 files."""

import json
import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import InputError
from pwageom.files.access import open_archive, read_bytes, read_member
from pwageom.files.allowance import Allowance
from pwageom.files.networks import hdf5
from pwageom.files.networks.keras_graph import MODELS, Stored, layers_of, model_output
from pwageom.files.networks.keras_layers import Tensor
from pwageom.files.networks.signal import Signal
from pwageom.files.networks.weights import Weights
from pwageom.models import Network

_OWN_WEIGHTS = "the model has weights outside its layers, whose use it does not record"


def read_keras_archive(path: Path, output: str | None) -> Network:
    """The model in a `.keras` file."""
    content = read_bytes(path)
    if not content.startswith(b"PK"):  # Keras 2 wrote HDF5 under this name.
        found = read_keras(path, output)
        if isinstance(found, Weights):
            raise InputError("it holds weights but no model")
        return found
    with open_archive(content, path) as archive:
        model = json.loads(read_member(archive, "config.json"))
        with hdf5.open_hdf5(read_member(archive, "model.weights.h5"), "keras") as file:
            return _network(model, _stored_by_class(model, file, Allowance()), output)


def read_keras(path: Path, output: str | None) -> Network | Weights:
    """The model that `model.save` wrote, or the layers that Keras 2's `save_weights` wrote."""
    with hdf5.open_hdf5(read_bytes(path), "keras") as file:
        if "model_config" in file.attrs:
            model = json.loads(file.attrs["model_config"])
            arrays = _arrays_by_layer(hdf5.member(file, "model_weights"))
            stored = {
                name: _stored_by_path(layer, arrays.get(name, {}))
                for name, layer in layers_of(model).items()
            }
            return _network(model, stored, output)
        if "layer_names" in file.attrs:
            layers = _arrays_by_layer(file).items()
            return Weights({name: _dense(name, [*own.values()]) for name, own in layers if own})
    raise InputError("it holds no Keras model: write it with model.save('name.keras')")


def _network(model: dict[str, Any], stored: Stored, output: str | None) -> Network:
    shape = _input_shape(model, stored)
    sample = Tensor(Signal.input(math.prod(shape)), len(shape), math.prod(shape) == shape[-1])
    return model_output(model, stored, sample, output).signal.network()


def _input_shape(model: dict[str, Any], stored: Stored) -> list[int]:
    layers = layers_of(model)
    first = next(iter(layers.values()))["config"]
    shape = first.get("batch_shape") or first.get("batch_input_shape")
    if shape and None not in shape[1:]:
        return [int(size) for size in shape[1:]] or [1]
    for name, layer in layers.items():
        if layer["class_name"] in MODELS:
            return _input_shape(layer, stored[name])
        if stored[name]:
            return [len(stored[name][0])]
    raise InputError("the model has no weights")


def _dense(name: str, arrays: list[Floats]) -> tuple[Floats, Floats]:
    if [array.ndim for array in arrays] not in ([2], [2, 1]):
        raise InputError(f"layer {name!r} is not a Dense layer")
    weight = arrays[0].T
    return weight, arrays[1] if len(arrays) == 2 else np.zeros(len(weight))


def _arrays_by_layer(group: Any) -> dict[str, dict[str, Floats]]:
    """For each outermost layer of an HDF5 file, its arrays by their paths."""

    def names(owner: Any, attribute: str) -> list[str]:
        return [*map(hdf5.text, owner.attrs[attribute])]

    own = "top_level_model_weights"
    if own in group and names(hdf5.member(group, own), "weight_names"):
        raise InputError(_OWN_WEIGHTS)
    allowance, arrays = Allowance(), {}
    for name in names(group, "layer_names"):
        layer = hdf5.member(group, name)
        paths = names(layer, "weight_names")
        arrays[name] = {path: hdf5.numbers(hdf5.member(layer, path), allowance) for path in paths}
    return arrays


def _stored_by_path(layer: dict[str, Any], arrays: dict[str, Floats]) -> Any:
    """A nested model's arrays come in one list, where each path names the layer that owns it."""
    if layer["class_name"] not in MODELS:
        return list(arrays.values())
    stored, unclaimed = {}, dict(arrays)
    for name, inner in layers_of(layer).items():
        owners = _innermost_names(inner)
        paths = [path for path in unclaimed if owners & {*path.split("/")[-2:-1]}]
        stored[name] = _stored_by_path(inner, {path: unclaimed.pop(path) for path in paths})
    if unclaimed:
        raise InputError(_OWN_WEIGHTS)
    return stored


def _innermost_names(layer: dict[str, Any]) -> set[str]:
    if layer["class_name"] not in MODELS:
        return {layer["config"]["name"]}
    return {name for inner in layers_of(layer).values() for name in _innermost_names(inner)}


def _stored_by_class(model: dict[str, Any], group: Any, allowance: Allowance) -> Stored:
    """The arrays of a `.keras` file, which numbers the layers of each class: dense, dense_1, ..."""
    if "vars" in group and len(hdf5.member(group, "vars")):
        raise InputError(_OWN_WEIGHTS)
    container = "layers" if "layers" in group else "_layer_checkpoint_dependencies"
    stored: Stored = {}
    counts: Counter[str] = Counter()
    for name, layer in layers_of(model).items():
        kind = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", layer["class_name"]).lower()
        key = f"{kind}_{counts[kind]}" if counts[kind] else kind
        counts[kind] += 1
        if layer["class_name"] in MODELS:
            inner = hdf5.member(group, f"{container}/{key}")
            stored[name] = _stored_by_class(layer, inner, allowance)
        elif key in hdf5.member(group, container):
            own = hdf5.member(group, f"{container}/{key}/vars")
            if len(own) and hdf5.text(own.attrs.get("name", name)) != name:
                raise InputError(f"the arrays of layer {name!r} are not where they belong")
            datasets = (hdf5.member(own, str(number)) for number in range(len(own)))
            stored[name] = [hdf5.numbers(dataset, allowance) for dataset in datasets]
        else:
            stored[name] = []
    return stored
