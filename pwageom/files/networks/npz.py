"""NumPy's `.npz` archives."""

from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from pwageom.errors import InputError
from pwageom.files.access import open_archive, read_bytes
from pwageom.files.allowance import DOUBLE_BYTES, Allowance
from pwageom.files.networks.weights import Weights
from pwageom.files.networks.workspace import network_among


def read_npz(path: Path) -> Weights:
    """The layers in an archive of arrays, with or without names."""
    allowance = Allowance()
    arrays = {}
    with open_archive(read_bytes(path), path) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            with archive.open(member) as file:
                array = _array(file, name, allowance)
            is_text = array.dtype.kind in "SU"
            arrays[name] = array.astype(str).ravel().tolist() if is_text else array
    return network_among(arrays)


def _array(file: IO[bytes], name: str, allowance: Allowance) -> NDArray[Any]:
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{name!r} holds pickled objects: save each matrix under its own name")
    allowance.spend(shape, max(dtype.itemsize, DOUBLE_BYTES))
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
