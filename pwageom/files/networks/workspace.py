"""The network among the variables of a general-purpose file, which may hold others as well."""

import logging
import re
from collections.abc import Mapping
from typing import Any

from pwageom.errors import InputError
from pwageom.files.networks.weights import PARAMETER, Weights, layers_by_name
from pwageom.models.network import ACTIVATIONS, Network

logger = logging.getLogger(__name__)

NAMES = {name: name for name in ACTIVATIONS} | {
    "identity": "linear",
    "logsig": "sigmoid",
    "poslin": "relu",
    "purelin": "linear",
    "swish": "silu",
    "tansig": "tanh",
}
KNOWN = {
    *NAMES,
    *("elliotsig", "gelu", "hardlim", "hardlims", "hardtanh", "leakyrelu", "leaky_relu", "mish"),
    *("radbas", "relu6", "satlin", "satlins", "selu", "softmax", "softsign", "tribas"),
}
"""The names of activations, supported or not."""

HARMLESS = {"cos", "identity", "linear", "relu", "sin", "square"}
"""In a sentence, these are no sign that the usual assumption is wrong."""

ABOUT_ACTIVATIONS = re.compile(r"(acts?|activations?|transfer[a-z]*|nonlin[a-z]*)(_?f[a-z]*)?\d*")


def network_among(variables: Mapping[str, Any]) -> Network | Weights:
    """The layers, with their activations if one variable lists them.

    A variable is an array, text, a list of cells, a table of fields, or None if it is unreadable.
    """
    arrays = {
        name: value
        for name, value in variables.items()
        if PARAMETER.fullmatch(name) and not _is_plant(name, variables)
    }
    layers = layers_by_name(arrays).layers
    others = {name: value for name, value in variables.items() if name not in arrays}
    telling = [name for name, value in others.items() if _names_activations(name, value)]
    if ignored := [name for name in others if name not in telling]:
        logger.warning("Ignoring what is not a weight or a bias: %s.", ", ".join(ignored))
    if all(len(weight) == len(weight.T) for weight, _ in layers.values()):
        logger.warning("Every weight matrix is square: assuming the shape (outputs, inputs).")
    # The name that NNV and ARCH-COMP use is a convention, so it settles the matter.
    lists = {_listed(name, others[name]) for name in {"act_fcns"} & {*telling} or telling}
    if len(lists) != 1 or len(names := lists.pop()) != len(layers):
        return Weights(layers, ", ".join(telling) or None)
    for number, name in enumerate(names, start=1):
        if name not in ACTIVATIONS:
            raise InputError(f"layer {number} has the unsupported activation {name!r}")
    return Network.of(list(layers.values()), names)


def _is_plant(name: str, variables: Mapping[str, Any]) -> bool:
    """Whether a variable such as B is a plant's input matrix rather than a bias."""
    if not re.fullmatch(r"B\d*", name):
        return False
    has_weight = any(key in variables for key in ("W", "w", "weight", "weights"))
    A, B = (getattr(variables.get(key), "shape", ()) for key in ("A", name))
    fits_plant = len(A) == 2 and B[:1] * 2 == A
    return name.lower() in variables or (name == "B" and (fits_plant or not has_weight))


def _names_activations(name: str, value: Any) -> bool:
    words = set(_words(value))
    if ABOUT_ACTIVATIONS.fullmatch(name.lower()) or (words and words <= KNOWN):
        return True
    return bool((words & KNOWN) - HARMLESS)


def _listed(name: str, value: Any) -> tuple[str, ...]:
    """The activations that a variable lists; none unless it is plainly such a list."""
    words = _words(value)
    is_text = all(isinstance(cell, str) for cell in (value if isinstance(value, list) else [value]))
    is_list = ABOUT_ACTIVATIONS.fullmatch(name.lower()) or set(words) <= KNOWN
    return tuple(NAMES.get(word, word) for word in words) if is_text and is_list else ()


def _words(value: Any) -> list[str]:
    if isinstance(value, str):
        return re.findall(r"\w+", value.lower())
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return [word for part in parts for word in _words(part)]
    return []
