"""PyTorch's files, and the state dicts in them."""

import io
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwageom import limits
from pwageom.errors import InputError, MissingExtraError, import_extra
from pwageom.files.access import open_archive, read_bytes
from pwageom.files.allowance import Allowance
from pwageom.files.networks.activation_text import (
    configured_activations,
    hidden_activation,
    listed_activations,
)
from pwageom.files.networks.normalisation import is_statistic
from pwageom.files.networks.settings import Setting, settings_among
from pwageom.files.networks.slopes import is_slope
from pwageom.files.networks.torchscript_code import read_torchscript
from pwageom.files.networks.weights import PARAMETER, Weights, layers_by_name
from pwageom.models import Network

CHECKPOINT_KEYS = ("state_dict", "model_state_dict", "model")


def read_torch(path: Path, output: str | None) -> Network | Weights:
    """The TorchScript module or the state dict in a file."""
    content = read_bytes(path)
    if content.startswith(b"PK"):
        with open_archive(content, path) as archive:
            if any(name.endswith("/constants.pkl") for name in archive.namelist()):
                return read_torchscript(archive, output)
    torch = import_extra("torch", "torch")
    if torch.__version__ < (2, 6):
        raise MissingExtraError(
            "reading a state dict needs torch 2.6 or later: earlier ones can run a file's code"
        )
    try:
        state = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise InputError(
            "it is damaged, or holds pickled objects, which could run code when loaded: "
            "save the module's state_dict(), or export it to TorchScript or ONNX"
        ) from None
    if not isinstance(state, Mapping):
        raise InputError(f"it holds a {type(state).__name__}, not a state dict")
    return read_state_dict(state)


def read_state_dict(state: Mapping[Any, Any]) -> Weights:
    """The layers in a state dict, or in a training checkpoint that holds one."""
    state, around = _unwrapped(state)
    entries = [Setting((str(name),), value) for name, value in state.items()]
    others = [entry for entry in entries if not PARAMETER.fullmatch(entry.name)]
    buffers = [entry for entry in others if is_statistic(entry) or is_slope(entry)]
    allowance = Allowance()
    arrays = {each.name: as_array(each.value, allowance) for each in entries if each not in buffers}
    layers = layers_by_name(arrays).layers
    # In a configuration, None is an option that is not in use.
    settings = tuple(each for each in (*buffers, *around) if each.value is not None)
    telling = configured_activations(settings)
    # One name is that of the hidden layers, even in a network that has none.
    is_one_name = all(isinstance(text, str) and "," not in text for text in telling.values())
    if not is_one_name and (listed := listed_activations(telling, len(layers))):
        return Weights(layers, settings, listed)
    if hidden := hidden_activation(telling):
        return Weights(layers, settings, hidden=hidden)
    return Weights(layers, settings, unread=", ".join(telling) or None)


def _unwrapped(state: Mapping[Any, Any]) -> tuple[Mapping[Any, Any], list[Setting]]:
    """The state dict in a checkpoint, and the settings at each level around it."""
    around: list[Setting] = []
    for _ in range(limits.MAX_NESTING):
        keys = [key for key in CHECKPOINT_KEYS if isinstance(state.get(key), Mapping)]
        if len(keys) != 1:
            break
        around += settings_among({key: value for key, value in state.items() if key != keys[0]})
        state = state[keys[0]]
    return state, around


def as_array(tensor: Any, allowance: Allowance) -> NDArray[Any]:
    """The values of a tensor on any device, or of an array."""
    if not hasattr(tensor, "detach"):
        return np.asarray(tensor)
    allowance.spend(tensor.shape)
    tensor = tensor.detach().cpu().resolve_neg()
    # NumPy has no bfloat16, and widening to double loses nothing.
    return np.asarray((tensor.double() if tensor.is_floating_point() else tensor).numpy())
