"""Networks in MATLAB's `.mat` files."""

from pathlib import Path
from typing import Any

from pwageom.dynamics.network import ReLUNetwork
from pwageom.errors import InputError
from pwageom.files.access import read_bytes
from pwageom.files.networks.matlab_variables import read_variables
from pwageom.files.networks.weights import PARAMETER, Weights, layers_among

ACTIVATIONS = {"relu": "relu", "poslin": "relu", "linear": "linear", "purelin": "linear"}


def read_matlab(path: Path) -> ReLUNetwork | Weights:
    """The layers in cell arrays W and b or in W1, b1 and so on, with any `act_fcns`."""
    variables = read_variables(read_bytes(path))
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, list) and PARAMETER.fullmatch(name):
            cells = {f"{name}{index}": cell for index, cell in enumerate(value, start=1)}
            if clashes := cells.keys() & variables.keys():
                raise InputError(f"both {name} and {min(clashes)} hold the same layer")
            arrays |= cells
        elif name != "act_fcns":
            arrays[name] = value
    layers = layers_among(arrays)
    if "act_fcns" not in variables:
        return layers
    return ReLUNetwork(list(layers.values()), _activations(variables["act_fcns"]))


def _activations(recorded: object) -> list[str]:
    cells: list[Any] = recorded if isinstance(recorded, list) else [recorded]
    if not all(isinstance(cell, str) for cell in cells):
        raise InputError("act_fcns must be a character matrix or a cell array of character rows")
    names = " ".join(cells).lower().split()
    for layer, name in enumerate(names, start=1):
        if name not in ACTIVATIONS:
            raise InputError(f"layer {layer} has the unsupported activation {name!r}")
    return [ACTIVATIONS[name] for name in names]
