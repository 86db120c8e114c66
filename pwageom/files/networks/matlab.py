"""Networks in MATLAB's `.mat` files."""

from pathlib import Path
from typing import Any

from pwageom.errors import InputError
from pwageom.files.access import read_bytes
from pwageom.files.networks import matlab_hdf5, matlab_variables
from pwageom.files.networks.weights import PARAMETER, Weights
from pwageom.files.networks.workspace import network_among


def read_matlab(path: Path) -> Weights:
    """The layers in cell arrays W and b or in W1, b1 and so on, with any list of activations."""
    content = read_bytes(path)
    reader = matlab_hdf5 if matlab_hdf5.is_hdf5(content) else matlab_variables
    variables = reader.read_variables(content)
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, list) and PARAMETER.fullmatch(name):
            cells = {f"{name}{index}": cell for index, cell in enumerate(value, start=1)}
            if clashes := cells.keys() & variables.keys():
                raise InputError(f"both {name} and {min(clashes)} hold the same layer")
            arrays |= cells
        else:
            arrays[name] = value
    return network_among(arrays)
