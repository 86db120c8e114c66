"""The certificate file: a zip archive of one JSON document and raw arrays, under a checksum."""

import dataclasses
import hashlib
import io
import json
import math
import sys
import zipfile
from functools import cache
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from certificates.barrier import Iteration
from certificates.certificate import KINDS, Certificate
from certificates.gauge import Gauge
from pwageom import Cell, Field, InputError, LimitError, NodalFunction, Triangulation, limits
from pwageom.files import access
from pwageom.files.document import Entry, parse_document
from pwageom.files.problem import describe_cell, describe_field, read_cell, read_field

FORMAT, VERSION = "pwageom certificate", 1
_DOCUMENT = "certificate.json"
_DIGEST_LENGTH = 64
_DTYPES = ("<f8", "<i4")

_PARTS: dict[str, tuple[type, tuple[str, ...]]] = {
    "mesh": (Triangulation, ("vertices", "simplices")),
    "nodal": (NodalFunction, ("mesh", "values")),
    "gauge": (Gauge, ("normals", "center", "reach", "rates", "bases", "offset", "scale")),
    "iteration": (Iteration, ("cells", "volume", "outline")),
}


@cache
def _declared(kind: type) -> dict[str, Any]:
    """The types of a class's parts. The constructors of meshes and functions check their arrays."""
    if kind is NodalFunction:
        return {"mesh": Triangulation}
    try:
        return get_type_hints(kind) if dataclasses.is_dataclass(kind) else {}
    except NameError:
        # A user's type may quote a name that exists only for a type checker.
        return {each.name: each.type for each in dataclasses.fields(kind)}


def _fits(item: Any, declared: Any) -> bool:
    kind, inner = get_origin(declared) or declared, get_args(declared)
    if kind in (Union, UnionType):
        return any(_fits(item, each) for each in inner)
    if kind in (tuple, list):
        each_type = inner[0] if inner[1:] == (...,) else Any
        return isinstance(item, tuple | list) and all(_fits(each, each_type) for each in item)
    if isinstance(item, np.generic):
        item = item.item()
    if kind is float and isinstance(item, int):
        return abs(item) <= sys.float_info.max
    return kind is Any or not isinstance(kind, type) or isinstance(item, kind)


def _require_declared(kind: type, parts: dict[str, Any]) -> None:
    """Refuse a part of another type than its class declares, which the checker takes on trust."""
    for name, part in parts.items():
        if not _fits(part, _declared(kind).get(name, Any)):
            raise InputError(f"'{name}' of a {kind.__name__} cannot be this {type(part).__name__}")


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
        if isinstance(item, np.ndarray) and item.dtype.kind in "fi":
            dtype, member = _DTYPES[item.dtype.kind == "i"], f"arrays/{len(self.members)}"
            self.members[member] = item.astype(dtype).tobytes()
            return {"type": "array", "dtype": dtype, "shape": item.shape, "member": member}
        if isinstance(item, Cell):
            return {"type": "cell", "set": describe_cell(item)}
        if isinstance(item, Certificate) and item.field is self.field:
            names = [each.name for each in dataclasses.fields(item) if each.init]
            _require_declared(type(item), {name: getattr(item, name) for name in names})
            parts = {name: self.encode(getattr(item, name)) for name in names if name != "field"}
            return {"type": "certificate", "kind": item.kind, "parts": parts}
        for name, (kind, attributes) in _PARTS.items():
            if isinstance(item, kind):
                parts = {each: self.encode(getattr(item, each)) for each in attributes}
                return {"type": name, "parts": parts}
        raise InputError(f"a certificate file cannot hold this {type(item).__name__}")


def save_certificate(certificate: Certificate, path: access.PathLike) -> None:
    """Write a certificate. Equal certificates give equal bytes."""
    writer = _Writer(certificate.field)
    writer.encode(certificate)
    model = describe_field(certificate.field)
    document = {"format": FORMAT, "version": VERSION, "model": model, "objects": writer.objects}
    members = {_DOCUMENT: json.dumps(document).encode(), **writer.members}
    access.write_atomically(path, sealed(members))


def sealed(members: dict[str, bytes]) -> bytes:
    """A zip archive whose comment is the SHA-256, in hex, of every byte before it."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.comment = bytes(_DIGEST_LENGTH)
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=3)
    body = buffer.getvalue()[:-_DIGEST_LENGTH]
    return body + hashlib.sha256(body).hexdigest().encode()


def load_certificate(path: access.PathLike) -> Certificate:
    """Read a certificate. It is a mere claim until its `check` passes.

    Raises
    ------
    InputError
        If the file is damaged, or names a type that this program has not defined. Nothing is
        imported or run on a file's say.
    """
    content = access.read_bytes(path)
    if not content.startswith(b"PK"):
        raise InputError(f"{path} is truncated, corrupted or no certificate: it is no zip archive")
    body, digest = content[:-_DIGEST_LENGTH], content[-_DIGEST_LENGTH:]
    if hashlib.sha256(body).hexdigest().encode() != digest:
        raise InputError(f"{path} is truncated, corrupted or no certificate: its checksum is wrong")
    archive = access.open_archive(content, path)
    with Entry(None, str(path)).blamed():
        root = parse_document(_member(archive, _DOCUMENT).decode(errors="replace"))
        stated = [root.items().get(key, Entry(None)).value for key in ("format", "version")]
        if stated != [FORMAT, VERSION]:
            raise InputError(
                f"its format is {str(stated)[:80]}, but this release reads {FORMAT!r} up to "
                f"version {VERSION}; a later release may open it"
            )
        keys = root.table("format", "version", "model", "objects")
        field = read_field(
            keys["model"].table("domain", "dynamics", optional=("disturbance",)), None
        )
        objects: list[Any] = []
        for entry in keys["objects"].elements():
            objects.append(_read_object(entry, archive, field, objects))
        if not objects or not isinstance(objects[-1], Certificate):
            raise InputError("its last object is no certificate")
        return objects[-1]


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    try:
        return archive.read(name)
    except (KeyError, *access.ZIP_ERRORS) as error:
        raise InputError(f"the member {name[:60]!r} is missing or damaged: {error}") from None


def _decode(entry: Entry, objects: list[Any]) -> Any:
    if isinstance(entry.value, list):
        return tuple(_decode(each, objects) for each in entry.elements())
    if not isinstance(entry.value, dict):
        return entry.value
    number = entry.table("object")["object"].value
    if type(number) is not int or not 0 <= number < len(objects):
        raise entry.error("refers to no earlier object")
    return objects[number]


def _read_array(entry: Entry, archive: zipfile.ZipFile) -> np.ndarray:
    keys = entry.table("type", "dtype", "shape", "member")
    dtype, shape = keys["dtype"].text(), [each.value for each in keys["shape"].elements()]
    if dtype not in _DTYPES or not all(type(size) is int and 0 <= size < 2**31 for size in shape):
        raise entry.error("has an unknown dtype or a bad shape")
    content = _member(archive, keys["member"].text())
    try:
        return np.frombuffer(content, dtype).reshape(shape)
    except ValueError:
        raise entry.error("has a shape that does not fit its data") from None


def _read_object(entry: Entry, archive: zipfile.ZipFile, field: Field, objects: list[Any]) -> Any:
    name = entry.items().get("type", Entry(None, f"{entry.place}.type")).text()
    if name == "array":
        return _read_array(entry, archive)
    if name == "cell":
        return read_cell(entry.table("type", "set")["set"], field.dimension)
    keys = entry.table("type", "parts", optional=("kind",))
    fixed: dict[str, Any] = {}
    if name == "certificate":
        name = keys.get("kind", Entry("")).text()
        if name not in KINDS:
            raise InputError(
                f"unknown certificate type {name[:80]!r}; import the module that defines it "
                "before loading the file"
            )
        kind: type = KINDS[name]
        if any(each.name == "field" and each.init for each in dataclasses.fields(kind)):
            fixed = {"field": field}
    elif name in _PARTS:
        kind, fixed = _PARTS[name][0], {"seconds": math.nan} if name == "iteration" else {}
    else:
        raise entry.error(f"has the unknown type {name[:80]!r}")
    try:
        parts = {key: _decode(each, objects) for key, each in keys["parts"].items().items()}
        _require_declared(kind, parts)
        item = kind(**parts, **fixed)
    except InputError as error:
        raise type(error)(f"{entry.place}: {error}") from None
    except (TypeError, ValueError, AttributeError, RecursionError) as error:
        raise entry.error(f"does not fit the type {name!r}: {error}") from None
    if isinstance(item, Triangulation) and len(item) > limits.MAX_CELLS:
        raise LimitError(f"the mesh has more than the limit of {limits.MAX_CELLS} cells")
    return item
