"""The network among the variables of a general-purpose file, which may hold others as well."""

import logging
import re
from collections.abc import Mapping
from typing import Any

from pwageom.arrays import Floats
from pwageom.files.networks.activation_text import listed_activations, names_activations
from pwageom.files.networks.normalisation import is_statistic
from pwageom.files.networks.settings import settings_among
from pwageom.files.networks.slopes import is_slope
from pwageom.files.networks.unnamed_arrays import UNNAMED, layers_by_position
from pwageom.files.networks.weights import PARAMETER, Weights, layers_by_name

logger = logging.getLogger(__name__)


def network_among(variables: Mapping[str, Any]) -> Weights:
    """The layers, with what the other variables say about the network.

    A variable is an array, text, a list of cells, a table of fields, or None if it is unreadable.
    """
    layers, used = _layers_among(variables)
    others = {name: value for name, value in variables.items() if name not in used}
    telling = {name: value for name, value in others.items() if names_activations(name, value)}
    settings = settings_among(others)
    read = {each.path[0] for each in settings if is_statistic(each) or is_slope(each)}
    if ignored := [name for name in others if name not in telling and name not in read]:
        logger.warning("Ignoring what is not a weight or a bias: %s.", ", ".join(ignored))
    listed = listed_activations(telling, len(layers))
    return Weights(layers, settings, listed, None if listed else ", ".join(telling) or None)


def _layers_among(
    variables: Mapping[str, Any],
) -> tuple[dict[str, tuple[Floats, Floats]], set[str]]:
    """The layers, and the names of the variables that hold them."""
    named = {
        name: value
        for name, value in variables.items()
        if PARAMETER.fullmatch(name) and not _is_plant(name, variables)
    }
    unnamed = {name: value for name, value in variables.items() if UNNAMED.fullmatch(name)}
    if unnamed and not named:
        arrays = {
            name: value for name, value in unnamed.items() if not names_activations(name, value)
        }
        return layers_by_position(arrays), set(arrays)
    layers = layers_by_name(named).layers
    if all(len(weight) == len(weight.T) for weight, _ in layers.values()):
        logger.warning("Every weight matrix is square: assuming the shape (outputs, inputs).")
    return layers, set(named)


def _is_plant(name: str, variables: Mapping[str, Any]) -> bool:
    """Whether a variable such as B is a plant's input matrix rather than a bias."""
    if not re.fullmatch(r"B\d*", name):
        return False
    has_weight = any(key in variables for key in ("W", "w", "weight", "weights"))
    A, B = (getattr(variables.get(key), "shape", ()) for key in ("A", name))
    fits_plant = len(A) == 2 and B[:1] * 2 == A
    return name.lower() in variables or (name == "B" and (fits_plant or not has_weight))
