"""The variables of a MAT-file of version 7.3, which is HDF5 behind a header."""

from typing import Any

from pwageom import limits
from pwageom.errors import LimitError
from pwageom.files.allowance import Allowance
from pwageom.files.networks import hdf5
from pwageom.files.networks.matlab_variables import OBJECT_BYTES, text_of

HEADER_BYTES = 512
NUMERIC_CLASSES = {"double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}

_CELL_BYTES = 64 * OBJECT_BYTES
"""What a cell counts for in the allowance. Cells can refer to each other, and each takes time."""


def is_hdf5(content: bytes) -> bool:
    """Whether a MAT-file is of version 7.3."""
    return content.startswith(b"\x89HDF", HEADER_BYTES)


def read_variables(content: bytes) -> dict[str, Any]:
    """Each variable as an array, lines of text, a list of cells, a table of fields, or None."""
    allowance = Allowance()
    with hdf5.open_hdf5(content, "matlab") as file:
        names = [name for name in file if not name.startswith("#")]
        return {name: _variable(hdf5.member(file, name), allowance, 0) for name in names}


def _variable(item: Any, allowance: Allowance, depth: int) -> Any:
    if depth > limits.MAX_NESTING:
        raise LimitError(f"cell arrays nest deeper than {limits.MAX_NESTING}")
    allowance.spend((), _CELL_BYTES)
    kind = hdf5.text(item.attrs.get("MATLAB_class", ""))
    if kind == "struct" and hasattr(item, "keys"):
        return {name: _variable(hdf5.member(item, name), allowance, depth + 1) for name in item}
    if not hasattr(item, "dtype") or item.attrs.get("MATLAB_empty"):
        return None
    # MATLAB stores arrays by columns, so HDF5 sees each one transposed.
    if item.dtype.kind == "O" and kind in ("cell", ""):
        cells = hdf5.values(item, allowance).ravel()
        return [_variable(item.file[cell], allowance, depth + 1) for cell in cells]
    if item.dtype.kind not in "fiu":
        return None
    if kind == "char":
        return text_of(hdf5.values(item, allowance).ravel(), item.shape[::-1])
    return hdf5.values(item, allowance).T if kind in NUMERIC_CLASSES else None
