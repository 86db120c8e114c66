"""The choice of a reader, and the rules on errors that all formats share."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from pwageom.errors import InputError, MissingExtraError
from pwageom.files.networks.activations import activations_of
from pwageom.files.networks.keras import read_keras, read_keras_archive
from pwageom.files.networks.matlab import read_matlab
from pwageom.files.networks.nnet import read_nnet
from pwageom.files.networks.normalisation import normalised
from pwageom.files.networks.npz import read_npz
from pwageom.files.networks.onnx_graph import read_onnx
from pwageom.files.networks.torch_file import read_state_dict, read_torch
from pwageom.files.networks.torch_module import read_module
from pwageom.files.networks.weights import Weights
from pwageom.files.networks.xlsx import read_xlsx
from pwageom.models.network import Network, activation_names

Found = Network | Weights

GRAPH_READERS: dict[str, Callable[[Path, str | None], Found]] = {
    ".h5": read_keras,
    ".hdf5": read_keras,
    ".keras": read_keras_archive,
    ".onnx": read_onnx,
    ".pt": read_torch,
    ".pth": read_torch,
}
"""The formats in which a model may have several outputs."""

LAYER_READERS: dict[str, Callable[[Path], Found]] = {
    ".mat": read_matlab,
    ".nnet": read_nnet,
    ".npz": read_npz,
    ".xlsx": read_xlsx,
}

READERS = {**GRAPH_READERS, **LAYER_READERS}

_ONE_OUTPUT = "it holds one chain of layers, so there is no `output` to choose"


def load_network(
    source: object, *, activations: Sequence[str] | None = None, output: str | None = None
) -> Network:
    """Read a feed-forward network, without running anything that a file contains.

    Parameters
    ----------
    source
        The path of an ONNX, PyTorch, Keras, NNet, MATLAB, NumPy or Excel file, whose suffix
        gives the format; or a PyTorch module or state dict.
    activations
        One for each layer, as `Network` names them, for a source that holds only weights. Without
        it, every layer but the last gets a ReLU and a warning is logged. If the source stores a
        slope, that ReLU is leaky, and "leaky_relu" needs no slope of its own.
    output
        Which of several outputs to read: its name, or its position from "0" if it has none.

    Returns
    -------
    Network
        The same function, and a `ReLUNetwork` if it is a chain of ReLU and linear layers. Scaling,
        clipping, leaky ReLUs and a stored normalisation become layers of their own.

    Raises
    ------
    InputError
        If the source is damaged, has a layer that is not supported, records activations other
        than those given, or stores a normalisation or a slope whose meaning is not certain.
    LimitError
        If the file, or what it unpacks to, is too large.
    MissingExtraError
        If the format needs a package that is not installed.
    """
    given = None if activations is None else activation_names(activations)
    output = None if output is None else str(output)
    if isinstance(source, str | os.PathLike):
        name = os.fsdecode(source)
    else:
        name = "the state dict" if isinstance(source, Mapping) else f"the {type(source).__name__}"
    with _errors_naming(name):
        is_path = isinstance(source, str | os.PathLike)
        found = _read_file(Path(name), output) if is_path else _read_object(source, output)
        if isinstance(found, Network):
            _require_recorded(found, given)
            return found
        if output is not None:
            raise InputError(_ONE_OUTPUT)
        network = Network.of(list(found.layers.values()), activations_of(found, given, name))
        return normalised(network, found.settings)


def _read_file(path: Path, output: str | None) -> Found:
    suffix = path.suffix.lower()
    if suffix in GRAPH_READERS:
        return GRAPH_READERS[suffix](path, output)
    if suffix not in LAYER_READERS:
        known = ", ".join(sorted(READERS))
        raise InputError(f"the name of a network file must end in one of {known}")
    if output is not None:
        raise InputError(_ONE_OUTPUT)
    return LAYER_READERS[suffix](path)


def _read_object(source: object, output: str | None) -> Found:
    if isinstance(source, Mapping):
        return read_state_dict(source)
    # Whoever holds a module has imported torch, so nobody else need wait for that import.
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(source, torch.nn.Module):
        return read_module(source, output)
    raise InputError("a network is loaded from a path, a PyTorch module or a state dict")


def _require_recorded(network: Network, given: list[str] | None) -> None:
    if given is not None and tuple(given) != network.activations:
        raise InputError(
            f"it records the activations {list(network.activations)}, but {given} were given: "
            "leave `activations` out"
        )


@contextmanager
def _errors_naming(name: str) -> Iterator[None]:
    try:
        yield
    except MissingExtraError:
        raise
    except InputError as error:
        if str(error).startswith((name, f"cannot read {name}")):
            raise
        raise type(error)(f"{name}: {error}") from None
    except Exception as error:
        # The parsers of other packages raise nearly every kind of exception on a damaged file.
        raise InputError(
            f"{name} is damaged or of another format: {type(error).__name__}: {error}"
        ) from error
