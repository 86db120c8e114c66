"""The certificate file: a zip archive of one JSON document and raw arrays, under a checksum."""

import hashlib
import io
import json
import zipfile
from typing import Any

import numpy as np

from certificates.functions.stored_types import KINDS, LAYOUTS, init_fields, require_declared
from pwageom import Cell, Field, InputError
from pwageom.files import access
from pwageom.files.problem import describe_cell, describe_field

FORMAT, VERSION = "pwageom certificate", 4
DOCUMENT = "certificate.json"
DIGEST_LENGTH = 64
DTYPES = ("<f8", "<i4", "<i8", "|b1", "|u1")


class _Writer:
    """Lists objects so that each refers only to earlier ones, and shared ones stand once."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.objects: list[dict[str, Any]] = []
        self.members: dict[str, bytes] = {}
        self._numbers: dict[int, tuple[int, Any]] = {}

    def encode(self, item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if item is None or isinstance(item, bool | int | float | str):
            return item
        if isinstance(item, tuple | list):
            return [self.encode(each) for each in item]
        if id(item) not in self._numbers:
            self.objects.append(self._describe(item))
            self._numbers[id(item)] = len(self.objects) - 1, item
        return {"object": self._numbers[id(item)][0]}

    def _describe(self, item: Any) -> dict[str, Any]:
        if isinstance(item, np.ndarray) and item.dtype.kind in "fiub":
            dtype, member = _stored_dtype(item), f"arrays/{len(self.members)}"
            self.members[member] = item.astype(dtype).tobytes()
            return {"type": "array", "dtype": dtype, "shape": item.shape, "member": member}
        if isinstance(item, Cell):
            return {"type": "cell", "set": describe_cell(item)}
        if getattr(item, "kind", None) in KINDS and item.field is self.field:
            parts = {name: getattr(item, name) for name in init_fields(type(item))}
            require_declared(type(item), parts)
            parts = {name: self.encode(part) for name, part in parts.items() if name != "field"}
            return {"type": "certificate", "kind": item.kind, "parts": parts}
        for name, layout in LAYOUTS.items():
            if isinstance(item, layout.kind):
                parts = {each: self.encode(getattr(item, each)) for each in layout.names}
                return {"type": name, "parts": parts}
        raise InputError(f"a certificate file cannot hold this {type(item).__name__}")


def _stored_dtype(array: np.ndarray) -> str:
    if array.dtype == np.uint8:
        return "|u1"
    if array.dtype.kind in "iu":
        return "<i4" if np.array_equal(array, array.astype("<i4")) else "<i8"
    return "|b1" if array.dtype.kind == "b" else "<f8"


def write_certificate(certificate: object, field: Field, path: access.PathLike) -> None:
    """Write a certificate about a field. Equal certificates give equal bytes."""
    writer = _Writer(field)
    writer.encode(certificate)
    model = describe_field(field)
    document = {"format": FORMAT, "version": VERSION, "model": model, "objects": writer.objects}
    members = {DOCUMENT: json.dumps(document).encode(), **writer.members}
    access.write_atomically(path, sealed(members))


def sealed(members: dict[str, bytes]) -> bytes:
    """A zip archive whose comment is the SHA-256, in hex, of every byte before it."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.comment = bytes(DIGEST_LENGTH)
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=3)
    body = buffer.getvalue()[:-DIGEST_LENGTH]
    return body + hashlib.sha256(body).hexdigest().encode()
