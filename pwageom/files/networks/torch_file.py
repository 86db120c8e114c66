"""PyTorch's files, and the state dicts in them."""

import io
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwageom.errors import InputError, MissingExtraError, import_extra
from pwageom.files.access import open_archive, read_bytes
from pwageom.files.allowance import Allowance
from pwageom.files.networks.torchscript_code import read_torchscript
from pwageom.files.networks.weights import Weights, layers_by_name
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
    nested = [state[key] for key in CHECKPOINT_KEYS if isinstance(state.get(key), Mapping)]
    if len(nested) == 1:
        state = nested[0]
    allowance = Allowance()
    return layers_by_name({str(name): as_array(value, allowance) for name, value in state.items()})


def as_array(tensor: Any, allowance: Allowance) -> NDArray[Any]:
    """The values of a tensor on any device, or of an array."""
    if not hasattr(tensor, "detach"):
        return np.asarray(tensor)
    allowance.spend(tensor.shape)
    tensor = tensor.detach().cpu().resolve_neg()
    # NumPy has no bfloat16, and widening to double loses nothing.
    return np.asarray((tensor.double() if tensor.is_floating_point() else tensor).numpy())
