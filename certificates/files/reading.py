"""Reading a certificate file of any version. Nothing in it is trusted."""

import hashlib
import zipfile
from typing import Any

import numpy as np

from certificates.archive import DIGEST_LENGTH, DOCUMENT, DTYPES, FORMAT, VERSION
from certificates.certificate import Certificate
from certificates.functions.stored_types import KINDS, LAYOUTS, init_fields, require_declared
from pwageom import Field, InputError, LimitError, Triangulation, limits
from pwageom.files import access
from pwageom.files.allowance import Allowance
from pwageom.files.document import Entry, parse_document
from pwageom.files.problem import read_cell, read_field
from pwageom.misuse import explains_misuse


@explains_misuse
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
    body, digest = content[:-DIGEST_LENGTH], content[-DIGEST_LENGTH:]
    if hashlib.sha256(body).hexdigest().encode() != digest:
        raise InputError(f"{path} is truncated, corrupted or no certificate: its checksum is wrong")
    archive = access.open_archive(content, path)
    with Entry(None, str(path)).blamed():
        root = parse_document(_member(archive, DOCUMENT).decode(errors="replace"))
        stated = [root.items().get(key, Entry(None)).value for key in ("format", "version")]
        name, version = stated
        if name != FORMAT or type(version) is not int or not 1 <= version <= VERSION:
            raise InputError(
                f"its format is {str(stated)[:80]}, but this release reads {FORMAT!r} up to "
                f"version {VERSION}; a later release may open it"
            )
        keys = root.table("format", "version", "model", "objects")
        model = keys["model"].table("domain", "dynamics", optional=("disturbance",))
        field = read_field(model, version=version)
        reader = _Reader(archive, field)
        objects = [reader.read(entry) for entry in keys["objects"].elements()]
        if not objects or not isinstance(objects[-1], Certificate):
            raise InputError("its last object is no certificate")
        return objects[-1]


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    try:
        return access.read_member(archive, name)
    except (KeyError, *access.ZIP_ERRORS) as error:
        raise InputError(f"the member {name[:60]!r} is missing or damaged: {error}") from None


class _Reader:
    """Builds a file's objects in order, within the limit on memory.

    An array counts as doubles, and again for each further object that holds it, since each may
    convert and copy it.
    """

    def __init__(self, archive: zipfile.ZipFile, field: Field) -> None:
        self._archive, self._field, self._allowance = archive, field, Allowance()
        self._objects: list[Any] = []
        self._held: set[int] = set()

    def read(self, entry: Entry) -> Any:
        name = entry.items().get("type", Entry(None, f"{entry.place}.type")).text()
        if name == "array":
            item: Any = self._array(entry)
        elif name == "cell":
            item = read_cell(entry.table("type", "set")["set"], self._field.dimension)
        else:
            item = self._composite(entry, name)
        self._objects.append(item)
        return item

    def _array(self, entry: Entry) -> np.ndarray:
        keys = entry.table("type", "dtype", "shape", "member")
        dtype, shape = keys["dtype"].text(), [each.value for each in keys["shape"].elements()]
        if dtype not in DTYPES or not all(
            type(size) is int and 0 <= size < 2**31 for size in shape
        ):
            raise entry.error("has an unknown dtype or a bad shape")
        self._allowance.spend(shape)
        content = _member(self._archive, keys["member"].text())
        try:
            return np.frombuffer(content, dtype).reshape(shape)
        except ValueError:
            raise entry.error("has a shape that does not fit its data") from None

    def _decode(self, entry: Entry) -> Any:
        if isinstance(entry.value, list):
            return tuple(map(self._decode, entry.elements()))
        if not isinstance(entry.value, dict):
            return entry.value
        number = entry.table("object")["object"].value
        if type(number) is not int or not 0 <= number < len(self._objects):
            raise entry.error("refers to no earlier object")
        if number in self._held and isinstance(self._objects[number], np.ndarray):
            self._allowance.spend(self._objects[number].shape)
        self._held.add(number)
        return self._objects[number]

    def _composite(self, entry: Entry, name: str) -> Any:
        keys = entry.table("type", "parts", optional=("kind",))
        fixed: dict[str, Any] = {}
        if name == "certificate":
            name = keys.get("kind", Entry("")).text()
            if name not in KINDS:
                raise InputError(
                    f"unknown certificate type {name[:80]!r}; import the module that defines it "
                    "before loading the file, or name it with --plugin MODULE"
                )
            kind: type = KINDS[name]
            if "field" in init_fields(kind):
                fixed = {"field": self._field}
        elif name in LAYOUTS:
            kind, _, fixed = LAYOUTS[name]
        else:
            raise entry.error(f"has the unknown type {name[:80]!r}")
        try:
            parts = {key: self._decode(each) for key, each in keys["parts"].items().items()}
            require_declared(kind, parts)
            item = kind(**parts, **fixed)
        except InputError as error:
            raise type(error)(f"{entry.place}: {error}") from None
        except (TypeError, ValueError, AttributeError, RecursionError) as error:
            raise entry.error(f"does not fit the type {name!r}: {error}") from None
        if isinstance(item, Triangulation) and len(item) > limits.MAX_CELLS:
            raise LimitError(f"the mesh has more than the limit of {limits.MAX_CELLS} cells")
        return item
