"""numba's cache of machine code, made safe from stale code.

numba watches only the file that defines a kernel, and not those of its subroutines and constants.
It names a kernel's files after the kernel. So the kernel is given a name that holds a digest of all
our sources, and code that was compiled from other sources cannot be found.
"""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any

_DIGITS = 20
"""Hexadecimal digits of a digest. They rule out chance, and keep paths short enough for Windows."""

_SOURCES = [
    path
    for package in filter(None, map(find_spec, ("pwageom", "certificates", "solvers")))
    for folder in package.submodule_search_locations or ()
    for path in sorted(Path(folder).rglob("*.py"))
]


def _stamps(paths: Iterable[Path]) -> dict[Path, int]:
    """The time at which each file was last written. A missing file has none."""
    return {path: path.stat().st_mtime_ns for path in paths if path.is_file()}


_IMPORTED = _stamps(_SOURCES)
"""The source files, as they were when this process began to import them."""


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\n".join(parts)).hexdigest()[:_DIGITS]


@cache
def _version(own_file: Path) -> str:
    """A digest of the sources, and of the releases that compile them."""
    releases = (import_module(name).__version__.encode() for name in ("numba", "llvmlite", "numpy"))
    return _digest([*releases, *map(Path.read_bytes, [own_file, *_IMPORTED])])


class CacheEntry:
    """The files of one kernel. Any trouble with them only costs a compilation."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._function, self._options = function, options
        self._own_file = Path(function.__code__.co_filename)
        self._stamps = _stamps([self._own_file]) | _IMPORTED

    @cached_property
    def _place(self) -> tuple[Any, Path] | None:
        """numba's caching dispatcher and the file of its checksum; None if no cache is safe."""
        import numba

        function = self._function
        # After an edit or an upgrade, a running process no longer holds the code that is on disk.
        # And numba cannot tell the files of two lambdas apart.
        if _stamps(self._stamps) != self._stamps or not function.__name__.isidentifier():
            return None
        twin = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
        # There may be no folder to write to, or numba may be turned off.
        with suppress(OSError, RuntimeError, AttributeError):
            name = twin.__qualname__ = f"{function.__name__}-{_version(self._own_file)}"
            cached = numba.njit(cache=True, **self._options)(twin)
            twin.__qualname__ = function.__qualname__
            return cached, Path(cached.stats.cache_path, f"{self._own_file.stem}.{name}.sum")
        return None

    def awaits_code(self) -> bool:
        """Whether code could be stored, and none is."""
        return self._place is not None and not self._place[1].exists()

    def dispatcher(self, signature: tuple[Any, ...]) -> Any:
        """numba's dispatcher for this one signature, with its code loaded or compiled."""
        import numba

        if self._place is not None:
            cached, checksum = self._place
            with suppress(OSError):
                _delete_unless_intact(checksum)
                cached.compile(signature)
                cached.disable_compile()
                if cached.stats.cache_misses:
                    checksum.write_bytes(_sum_for(checksum))
                return cached
        return numba.njit([signature], **self._options)(self._function)


def _sum_for(checksum: Path) -> bytes:
    """A digest of numba's files of the same name."""
    files = sorted(checksum.parent.glob(f"{checksum.stem}-*.nb?"))
    return _digest(map(Path.read_bytes, files)).encode()


def _delete_unless_intact(checksum: Path) -> None:
    """Delete a kernel's files if they are damaged, with those that other sources have left."""
    if not (checksum.exists() and checksum.read_bytes() == _sum_for(checksum)):
        for path in checksum.parent.glob(f"{checksum.stem.rpartition('-')[0]}-*"):
            path.unlink(missing_ok=True)
