"""The data in a TorchScript archive, read without PyTorch.

`torch.jit.load` is not used, because it runs code from the file, such as `__setstate__`.
"""

import ast
import io
import pickle
import pickletools
import zipfile
from collections import OrderedDict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwageom.errors import InputError
from pwageom.files.access import read_member
from pwageom.files.allowance import Allowance

STORAGE_TYPES = {
    "BFloat16Storage": "u2",
    "BoolStorage": "?",
    "DoubleStorage": "f8",
    "FloatStorage": "f4",
    "HalfStorage": "f2",
    "IntStorage": "i4",
    "LongStorage": "i8",
}
LIST_BUILDERS = ("build_boollist", "build_doublelist", "build_intlist", "build_tensorlist")
TREE_BYTES_PER_CHARACTER = 256
PICKLE_PROTOCOL = 4
"""Later protocols can allocate a buffer of any size that the file declares."""


class Instance:
    """A saved module: the name of its class, and its attributes."""

    class_name: str

    def __setstate__(self, state: object) -> None:
        self.attributes = state


class ScriptArchive:
    """The root module, the constants and the parsed source of an archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._folder = archive.namelist()[0].partition("/")[0]
        self._allowance = Allowance()
        self._sources: dict[str, ast.Module] = {}
        is_marked = f"{self._folder}/byteorder" in archive.namelist()
        self._order = ">" if is_marked and self._member("byteorder") == b"big" else "<"
        self.root = self._unpickle("data")
        self.constants = self._unpickle("constants")

    def definition(self, qualified_name: str) -> ast.ClassDef | ast.FunctionDef:
        """The syntax tree of a class or function, by a name such as `__torch__.Net`."""
        module, _, name = qualified_name.rpartition(".")
        if module not in self._sources:
            source = self._member(f"code/{module.replace('.', '/')}.py")
            self._allowance.spend((len(source),), TREE_BYTES_PER_CHARACTER)
            self._sources[module] = ast.parse(source)
        for node in self._sources[module].body:
            if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == name:
                return node
        raise InputError(f"the code of {qualified_name} is missing")

    def _member(self, name: str) -> bytes:
        return read_member(self._archive, f"{self._folder}/{name}")

    def _unpickle(self, name: str) -> Any:
        archive = self

        # The C unpickler would allocate its memo up to any index that the file names.
        class Unpickler(pickle._Unpickler):
            def find_class(self, module: str, attribute: str) -> Any:
                return archive._stand_in(module, attribute)

            def persistent_load(self, key: Any) -> NDArray[Any]:
                # The rest of the key names the device, which makes no difference here.
                _, kind, number, *_ = key
                return archive._storage(kind, f"{name}/{number}")

        content = self._member(f"{name}.pkl")
        if any(opcode.proto > PICKLE_PROTOCOL for opcode, _, _ in pickletools.genops(content)):
            raise InputError(f"{name}.pkl was not written by TorchScript")
        return Unpickler(io.BytesIO(content)).load()

    def _stand_in(self, module: str, name: str) -> Any:
        """A harmless object for a name in the pickle; nothing is ever imported."""
        if module.partition(".")[0] == "__torch__":
            return type("Instance", (Instance,), {"class_name": f"{module}.{name}"})
        match module:
            case "torch" if name in STORAGE_TYPES:
                return name
            case "collections" if name == "OrderedDict":
                return OrderedDict
            case "torch._utils" if name == "_rebuild_tensor_v2":
                # A pickle could reach this object's attributes through a bound method.
                return lambda *arguments: self._tensor(*arguments)
            case "torch.jit._pickle" if name in (*LIST_BUILDERS, "restore_type_tag"):
                return lambda value, *_: value
        raise InputError(f"it holds a {module}.{name}, which is not plain data")

    def _storage(self, kind: str, member: str) -> NDArray[Any]:
        values = np.frombuffer(self._member(member), self._order + STORAGE_TYPES[kind])
        self._allowance.spend(values.shape)
        if kind == "BFloat16Storage":
            return (values.astype(np.uint32) << 16).view(np.float32)
        return values

    def _tensor(
        self,
        storage: NDArray[Any],
        offset: int,
        shape: tuple[int, ...],
        strides: tuple[int, ...],
        requires_grad: bool = False,
        hooks: object = None,
        metadata: dict[str, bool] | None = None,
    ) -> NDArray[Any]:
        self._allowance.spend(shape)
        # Indexing checks every bound, which a strided view would not.
        axes = zip(np.indices(shape, sparse=True), strides, strict=True)
        values = storage[offset + sum(index * stride for index, stride in axes)]
        return np.asarray(-values if metadata and metadata.get("neg") else values)
