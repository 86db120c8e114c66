"""Reading HDF5 within the size limit, and without following a path into another file."""

import io
from typing import Any

from pwageom.arrays import Floats, finite_array
from pwageom.errors import InputError, import_extra
from pwageom.files.allowance import Allowance


def open_hdf5(content: bytes, extra: str) -> Any:
    """The file with this content. `extra` is the one to install if h5py is missing."""
    return import_extra("h5py", extra).File(io.BytesIO(content), "r")


def member(group: Any, path: str) -> Any:
    """The object at a path, reached by hard links alone."""
    from h5py import HardLink

    for part in path.split("/"):
        if not isinstance(group.get(part, getlink=True), HardLink):
            raise InputError(f"{path!r} is missing, or is only a link")
        group = group[part]
    return group


def values(dataset: Any, allowance: Allowance) -> Any:
    """What a dataset holds."""
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name!r} is stored in another file")
    item_bytes = max(dataset.dtype.itemsize, 8)
    allowance.spend(dataset.shape, item_bytes)
    if dataset.chunks:
        allowance.spend(dataset.chunks, item_bytes)
    return dataset[()]


def numbers(dataset: Any, allowance: Allowance) -> Floats:
    """A dataset's finite real numbers."""
    if dataset.dtype.kind not in "fiu":
        raise InputError(f"{dataset.name!r} does not hold real numbers")
    return finite_array(values(dataset, allowance), dataset.shape, dataset.name)


def text(value: Any) -> str:
    """An attribute's text, which some writers store as bytes."""
    return value.decode() if isinstance(value, bytes) else str(value)
