"""The choice of a reader, and the rules on errors and activations that all formats share."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from pwageom.dynamics.network import ReLUNetwork
from pwageom.errors import InputError, MissingExtraError
from pwageom.files.networks.keras import read_keras
from pwageom.files.networks.matlab import read_matlab
from pwageom.files.networks.nnet import read_nnet
from pwageom.files.networks.npz import read_npz
from pwageom.files.networks.onnx_graph import read_onnx
from pwageom.files.networks.torch_file import read_state_dict, read_torch
from pwageom.files.networks.torch_module import read_module
from pwageom.files.networks.weights import Weights
from pwageom.files.networks.xlsx import read_xlsx

logger = logging.getLogger(__name__)

READERS: dict[str, Callable[[Path], ReLUNetwork | Weights]] = {
    ".h5": read_keras,
    ".hdf5": read_keras,
    ".mat": read_matlab,
    ".nnet": read_nnet,
    ".npz": read_npz,
    ".onnx": read_onnx,
    ".pt": read_torch,
    ".pth": read_torch,
    ".xlsx": read_xlsx,
}


def load_network(
    source: object, *, activations: Sequence[str] | None = None, output: str | None = None
) -> ReLUNetwork:
    """Read a feed-forward ReLU network, without running anything that a file contains.

    Parameters
    ----------
    source
        The path of an ONNX, PyTorch, Keras, NNet, MATLAB, NumPy or Excel file, whose suffix
        gives the format; or a PyTorch module or state dict.
    activations
        "relu" or "linear" for each layer, for a source that holds only weights. Without it,
        every layer but the last gets a ReLU and a warning is logged.

    Returns
    -------
    ReLUNetwork
        The same function. Scaling, clipping and leaky ReLUs become layers of their own.

    Raises
    ------
    InputError
        If the source is damaged, is not a chain of supported layers, or records activations
        other than those given.
    LimitError
        If the file, or what it unpacks to, is too large.
    MissingExtraError
        If the format needs a package that is not installed.
    """
    if isinstance(activations, str):
        raise InputError(f"activations must be a list with one name per layer: {activations!r}")
    if isinstance(source, str | os.PathLike):
        name = os.fsdecode(source)
        with _errors_naming(name):
            return _with_activations(_read_file(Path(name)), activations, name)
    name = "the state dict" if isinstance(source, Mapping) else f"the {type(source).__name__}"
    with _errors_naming(name):
        return _with_activations(_read_object(source), activations, name)


def _read_file(path: Path) -> ReLUNetwork | Weights:
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"the name of a network file must end in one of {', '.join(READERS)}")
    return reader(path)


def _read_object(source: object) -> ReLUNetwork | Weights:
    if isinstance(source, Mapping):
        return read_state_dict(source)
    # Whoever holds a module has imported torch, so nobody else need wait for that import.
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(source, torch.nn.Module):
        return read_module(source)
    raise InputError("a network is loaded from a path, a PyTorch module or a state dict")


def _with_activations(
    found: ReLUNetwork | Weights, activations: Sequence[str] | None, name: str
) -> ReLUNetwork:
    if isinstance(found, ReLUNetwork):
        if activations is not None and tuple(activations) != found.activations:
            raise InputError(
                f"it records the activations {list(found.activations)}, "
                f"but {list(activations)} were given"
            )
        return found
    network = ReLUNetwork(list(found.values()), activations)
    if activations is None:
        logger.warning(
            "%s does not record its activations: assuming a ReLU after each layer but the last "
            "(layers: %s). Pass `activations` to set them.",
            name,
            ", ".join(found),
        )
    return network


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
