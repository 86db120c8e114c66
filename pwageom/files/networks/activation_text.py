"""The activations that a file names in text beside its layers."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pwageom.errors import InputError
from pwageom.files.networks.settings import Setting
from pwageom.models.network import ACTIVATIONS, LEAKY, activation_names, is_leaky

NAMES = {name: name for name in ACTIVATIONS} | {
    "identity": "linear",
    "logsig": "sigmoid",
    "lrelu": LEAKY,
    "poslin": "relu",
    "purelin": "linear",
    "swish": "silu",
    "tansig": "tanh",
}
KNOWN = {
    *NAMES,
    *("elliotsig", "gelu", "hardlim", "hardlims", "hardtanh", LEAKY, "mish", "prelu"),
    *("radbas", "relu6", "satlin", "satlins", "selu", "softmax", "softsign", "tribas"),
}
"""The names of activations, supported or not."""

HARMLESS = {"cos", "identity", "linear", "relu", "sin", "square"}
"""In a sentence, these are no sign that the usual assumption is wrong."""

COMMON_OPTIONS = HARMLESS - {"relu"}

ABOUT_ACTIVATIONS = re.compile(
    r"(.*\.)?(acts?|activations?|transfer[a-z]*|nonlin[a-z]*)(_?f[a-z]*)?\d*"
)
ABOUT_LAST_LAYER = re.compile(r"out|final|last|head")

_WORD = re.compile(r"leaky[ _-]?relu\b(?:\s*\((?=[^()]*\d)[^()]*\))?|\w+")


def names_activations(name: str, value: Any) -> bool:
    """Whether a variable seems to say something about the activations."""
    kinds = _kinds(value)
    if ABOUT_ACTIVATIONS.fullmatch(name.lower()) or (kinds and kinds <= KNOWN):
        return True
    return bool((kinds & KNOWN) - HARMLESS)


def configured_activations(settings: Sequence[Setting]) -> dict[str, Any]:
    """The entries of a training configuration that name activations.

    Its other options take such values as "linear" and "cos" too.
    """
    return {
        each.name: each.value
        for each in settings
        if names_activations(each.name, each.value)
        and not (each.is_unrelated or isinstance(each.value, bool))
        and (ABOUT_ACTIVATIONS.fullmatch(each.name.lower()) or _kinds(each.value) - COMMON_OPTIONS)
    }


def listed_activations(telling: Mapping[str, Any], depth: int) -> tuple[str, ...] | None:
    """The activation of each layer, if the variables that name activations agree on such a list."""
    # The name that NNV and ARCH-COMP use is a convention, so it settles the matter.
    lists = {_listed(name, telling[name]) for name in {"act_fcns"} & {*telling} or telling}
    if len(lists) != 1 or len(names := lists.pop()) != depth:
        return None
    for number, name in enumerate(names, start=1):
        if name not in ACTIVATIONS and not is_leaky(name):
            raise InputError(f"layer {number} has the unsupported activation {name!r}")
    return names


def hidden_activation(telling: Mapping[str, Any]) -> str | None:
    """The ReLU, leaky or not, that a configuration names, if it names nothing else but linear."""
    named = set()
    for name, value in telling.items():
        nonlinear = {NAMES.get(word, word) for word in words_in(value)} - {"linear", "none"}
        if nonlinear and ABOUT_LAST_LAYER.search(name.lower()):
            return None
        if not nonlinear and ABOUT_ACTIVATIONS.fullmatch(name.lower()):
            return None
        named |= nonlinear - {"torch", "nn"}
    names = set(activation_names(list(named)))
    if len(names) != 1:
        return None
    hidden = names.pop()
    return hidden if hidden == "relu" or is_leaky(hidden) else None


def words_in(value: Any) -> list[str]:
    """The words in text at any depth. A leaky ReLU with its slope is one word."""
    if isinstance(value, str):
        return _WORD.findall(value.lower())
    if isinstance(value, dict | list | tuple):
        parts = value.values() if isinstance(value, dict) else value
        return [word for part in parts for word in words_in(part)]
    return []


def _kinds(value: Any) -> set[str]:
    return {LEAKY if is_leaky(word) else word for word in words_in(value)}


def _listed(name: str, value: Any) -> tuple[str, ...]:
    """The activations that a variable lists; none unless it is plainly such a list."""
    cells = value if isinstance(value, list | tuple) else [value]
    is_text = all(isinstance(cell, str) for cell in cells)
    is_list = ABOUT_ACTIVATIONS.fullmatch(name.lower()) or _kinds(value) <= KNOWN
    if not (is_text and is_list):
        return ()
    return tuple(activation_names([NAMES.get(word, word) for word in words_in(value)]))
