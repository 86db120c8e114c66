"""What the layers in a Keras model's configuration compute."""

from itertools import pairwise
from typing import Any

from pwageom.arrays import Floats
from pwageom.errors import InputError
from pwageom.files.networks.chain import BRANCH, Chain

IDLE_AT_INFERENCE = {
    "ActivityRegularization",
    "AlphaDropout",
    "Dropout",
    "GaussianDropout",
    "GaussianNoise",
    "Identity",
    "InputLayer",
}


def chained_layers(model: dict[str, Any]) -> list[dict[str, Any]]:
    """The layers of a model in which each takes the output of the one before."""
    kind, config = model["class_name"], model["config"]
    if kind == "Sequential":
        return config if isinstance(config, list) else config["layers"]
    if kind not in ("Functional", "Model"):
        raise InputError(f"the model's class {kind!r} does not record how its layers connect")
    layers = config["layers"]
    for previous, layer in pairwise(layers):
        if _sources(layer["inbound_nodes"]) != [previous["name"]]:
            raise InputError(f"layer {layer['name']!r} ({layer['class_name']}): {BRANCH}")
    if _sources(config["output_layers"]) != [layers[-1]["name"]]:
        raise InputError(BRANCH)
    return layers


def _sources(node: object) -> list[str]:
    """The layers named in references [layer, call, output], which each version nests anew."""
    match node:
        case [str(name), int(), int(), *_]:
            return [name]
        case list():
            return [name for item in node for name in _sources(item)]
        case dict():
            return _sources(list(node.values()))
    return []


def append_layer(chain: Chain, kind: str, config: dict[str, Any], arrays: list[Floats]) -> None:
    """Append what a layer computes at inference, given its stored arrays."""
    match kind:
        case "Dense":
            expected = 2 if config.get("use_bias", True) else 1
            if len(arrays) != expected:
                raise InputError(f"it has {len(arrays)} stored arrays, but needs {expected}")
            chain.multiply(arrays[0].T)
            chain.shift(arrays[1] if expected == 2 else 0.0)
            _activate(chain, config["activation"])
        case "Activation":
            _activate(chain, config["activation"])
        case "LeakyReLU":
            chain.leaky_relu(config["alpha" if "alpha" in config else "negative_slope"])
        case "ReLU":
            if config.get("threshold"):
                raise InputError("a threshold is not supported")
            chain.leaky_relu(config.get("negative_slope", 0.0))
            chain.clip(None, config.get("max_value"))
        case "Rescaling":
            chain.scale(config["scale"])
            chain.shift(config["offset"])
        case "Flatten":
            if config.get("data_format") == "channels_first":
                raise InputError("channels_first reorders the inputs, which is not supported")
        case _ if kind not in IDLE_AT_INFERENCE:
            raise InputError("this kind of layer is not supported")


def _activate(chain: Chain, activation: object) -> None:
    if activation == "relu":
        chain.relu()
    elif activation == "relu6":
        chain.clip(0.0, 6.0)
    elif activation != "linear":
        raise InputError(f"the activation {activation!r} is not supported")
