"""The cache of machine code, in which code that was compiled from other sources cannot be found.

numba's own cache watches only the file that defines a kernel, and numbers a kernel's signatures
as they come, so two first runs can swap them. Here a file's name holds a digest of all that its
code depends on. numba still chooses the folder, which NUMBA_CACHE_DIR sets, and writes the files.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any

_PACKAGES = ("pwageom", "certificates", "solvers")

_CHECKSUM = ".nbs"
_NAME_DIGITS = 20
"""Hexadecimal digits of a digest. They rule out chance, and keep paths short enough for Windows."""


def _stamp(path: Path) -> tuple[int, int] | None:
    """What changes when a file is written; None if it is missing."""
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size
    return None


_SOURCES = {
    path: _stamp(path)
    for package in filter(None, map(find_spec, _PACKAGES))
    for folder in package.submodule_search_locations or ()
    for path in sorted(Path(folder).rglob("*.py"))
    if path.is_file()
}
"""The source files, as they were when this process began to import them."""


def _renamed(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    """A copy of a function under another name, which numba gives to its files and symbols."""
    twin = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    twin.__qualname__ = name
    return twin


class KernelCache:
    """Takes the place of one kernel's cache. Any trouble with it only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        own_file = Path(function.__code__.co_filename)
        self._function, self._sources = function, {own_file: _stamp(own_file), **_SOURCES}

    def awaits_code(self) -> bool:
        """Whether code could be stored, and none is for any signature."""
        with suppress(Exception):
            entry, name = self._entry("*")
            return not any(Path(entry.cache_path).glob(f"{name}-*{_CHECKSUM}"))
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The machine code for a signature, or None."""
        with suppress(Exception):
            entry, name = self._entry(_variant(signature, context.codegen()))
            (code,) = Path(entry.cache_path).glob(f"{name}-*.nbc")
            if code.with_suffix(_CHECKSUM).read_text() == _digest(code.read_bytes()):
                return entry.load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store machine code with its checksum, and delete what other sources have left of it."""
        with suppress(Exception):
            entry, name = self._entry(_variant(signature, compiled.codegen))
            entry.flush()  # This replaces an index that is damaged.
            entry.save_overload(signature, compiled)
            version = self._version()
            for path in list(Path(entry.cache_path).glob(f"{name.partition('-')[0]}-*.nb?")):
                if version not in path.name:
                    path.unlink(missing_ok=True)
                elif path.match(f"{name}-*.nbc"):
                    path.with_suffix(_CHECKSUM).write_text(_digest(path.read_bytes()))

    def _entry(self, variant: str) -> tuple[Any, str]:
        """A cache of numba's for one variant alone, and how its files begin."""
        from numba.core.caching import FunctionCache

        name = f"{self._function.__name__}-{self._version()}-{variant}"
        module = Path(self._function.__code__.co_filename).stem
        return FunctionCache(_renamed(self._function, name)), f"{module}.{name}"

    def _version(self) -> str:
        """A digest of the sources and the compiler."""
        import llvmlite
        import numba
        import numpy

        # After an edit or an upgrade, a running process no longer holds the code that is on disk.
        if any(_stamp(path) != stamp for path, stamp in self._sources.items()):
            raise OSError("a source file has changed since it was imported")
        libraries = (each.__version__.encode() for each in (numba, llvmlite, numpy))
        return _digest(*libraries, *map(_file_digest, self._sources))


def _variant(signature: Any, generator: Any) -> str:
    """A digest of a signature and of the processor."""
    return _digest(repr((signature, generator.magic_tuple(), sys.version)).encode())


@cache
def _file_digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\n".join(parts)).hexdigest()[:_NAME_DIGITS]
