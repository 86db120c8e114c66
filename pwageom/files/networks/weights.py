"""Layers from a collection of named arrays."""

import logging
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pwageom.arrays import Floats, finite_array
from pwageom.errors import InputError
from pwageom.files.networks.settings import Setting

logger = logging.getLogger(__name__)


class Weights(NamedTuple):
    """A source that holds layers, but not the graph that joins them.

    Attributes
    ----------
    layers
        The (weight, bias) of each layer in order, by name.
    settings
        What is stored beside the layers, which may be a normalisation or a slope.
    listed
        The activation of each layer, if the source lists them.
    unread
        A variable that seems to name the activations, so that they must not be assumed.
    hidden
        The activation that the source names for its hidden layers as a whole.
    """

    layers: dict[str, tuple[Floats, Floats]]
    settings: tuple[Setting, ...] = ()
    listed: tuple[str, ...] | None = None
    unread: str | None = None
    hidden: str | None = None


PARAMETER = re.compile(
    r"(?P<prefix>.*[._])?(?:(?P<weight>weights?|w)|bias(?:es)?|b)_?(?P<number>\d*)", re.IGNORECASE
)


def layers_by_name(arrays: Mapping[str, Any]) -> Weights:
    """Pair arrays named like W1 and b1, or fc1.weight and fc1.bias, into ordered layers.

    Weights have shape (outputs, inputs). Names that differ only in their numbers are ordered
    by those; any others keep their stored order.
    """
    weights: dict[str, str] = {}
    biases: dict[str, str] = {}
    for name in arrays:
        match = PARAMETER.fullmatch(name)
        if match is None:
            raise InputError(f"{name!r} is not the weight or bias of a dense layer")
        layer = (match["prefix"] or "") + match["number"]
        names = weights if match["weight"] else biases
        if names.setdefault(layer, name) != name:
            raise InputError(f"{names[layer]!r} and {name!r} name the same array")
    for layer, name in biases.items():
        if layer not in weights:
            raise InputError(f"the bias {name!r} has no weight matrix")
    if not weights:
        raise InputError("it holds no arrays named like W1 and b1, or fc1.weight and fc1.bias")
    order = list(weights)
    if len({re.sub(r"\d+", "0", layer) for layer in order}) == 1:
        order.sort(key=lambda layer: [int(digits) for digits in re.findall(r"\d+", layer)])
    else:
        logger.warning(
            "The layers' names do not give their order: assuming the stored order, %s.",
            ", ".join(weights.values()),
        )
    return Weights({weights[k]: _layer(arrays, weights[k], biases.get(k)) for k in order})


def _layer(
    arrays: Mapping[str, Any], weight_name: str, bias_name: str | None
) -> tuple[Floats, Floats]:
    weight = finite_array(arrays[weight_name], (None, None), weight_name)
    if bias_name is None:
        # PyTorch omits the bias of a layer that has none; elsewhere it has likely been lost.
        if weight_name.rpartition(".")[2] != "weight":
            raise InputError(f"the weight matrix {weight_name!r} has no bias")
        return weight, np.zeros(len(weight))
    values = np.asarray(arrays[bias_name])
    is_vector = values.ndim == 0 or values.size in values.shape
    bias = finite_array(values.ravel() if is_vector else values, (None,), bias_name)
    if len(bias) != len(weight):
        raise InputError(
            f"{weight_name} has shape {weight.shape}, but {bias_name} has {len(bias)} entries: "
            "a weight matrix needs the shape (outputs, inputs)"
        )
    return weight, bias
