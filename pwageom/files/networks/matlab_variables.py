"""The numeric, character and cell arrays of a level 5 MAT-file.

`scipy.io.loadmat` is not used, because it trusts the sizes and type codes in a file: it
unpacks without a limit, and a damaged file can crash the interpreter.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwageom import limits
from pwageom.errors import InputError, LimitError
from pwageom.files.allowance import Allowance

HEADER_BYTES = 128
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}

MATRIX, COMPRESSED = 14, 15
NUMBER_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
    16: "u1", 17: "u2", 18: "u4",
}  # fmt: skip

CELL_CLASS, STRUCT_CLASS, CHARACTER_CLASS, OPAQUE_CLASS = 1, 2, 4, 17
NUMERIC_CLASSES = range(6, 16)
COMPLEX_FLAG = 0x800
OBJECT_BYTES = 256
"""About what Python needs to hold an array, however small."""

Element = tuple[int, memoryview]


def read_variables(content: bytes) -> dict[str, Any]:
    """Each variable as an array, lines of text, a list of cells, a table of fields, or None."""
    order = BYTE_ORDERS.get(content[HEADER_BYTES - 4 : HEADER_BYTES])
    if order is None:
        raise InputError("it is not a MAT-file of version 6, 7 or 7.3: save it with the option -v7")
    parser = _Parser(order)
    elements = parser.elements(memoryview(content)[HEADER_BYTES:])
    variables = (parser.variable(parser.unpacked(element), depth=0) for element in elements)
    return {name: value for name, value in variables if name}


class _Parser:
    def __init__(self, order: str) -> None:
        self._order = order
        self._allowance = Allowance()

    def elements(self, data: memoryview) -> Iterator[Element]:
        while len(data) >= 8:
            kind, size = struct.unpack_from(f"{self._order}II", data)
            if kind >> 16:
                # Up to four bytes of data share one word with their type and size.
                yield kind & 0xFFFF, data[4:8][: kind >> 16]
                data = data[8:]
                continue
            if size > len(data) - 8:
                raise InputError("it is cut short")
            yield kind, data[8 : 8 + size]
            padding = 0 if kind == COMPRESSED else -size % 8
            data = data[8 + size + padding :]

    def unpacked(self, element: Element) -> Element:
        kind, data = element
        if kind != COMPRESSED:
            return element
        stream = zlib.decompressobj()
        content = stream.decompress(data, self._allowance.remaining + 1)
        self._allowance.spend((len(content),), item_bytes=1)
        # Some writers leave out the stream's end marker. The sizes inside show any real loss.
        [inner] = self.elements(memoryview(content))
        return inner

    def variable(self, element: Element, depth: int) -> tuple[str, Any]:
        kind, data = element
        if kind != MATRIX:
            raise InputError(f"an element of type {kind} stands in place of a variable")
        if depth > limits.MAX_NESTING:
            raise LimitError(f"cell arrays nest deeper than {limits.MAX_NESTING}")
        self._allowance.spend((), OBJECT_BYTES)
        if not data:
            return "", None
        parts = self.elements(data)
        flags = int(self._numbers(parts)[0])
        array_class = flags & 0xFF
        shape = () if array_class == OPAQUE_CLASS else tuple(self._numbers(parts).tolist())
        name = self._numbers(parts).tobytes().decode("latin-1")
        if array_class == CELL_CLASS:
            return name, [self.variable(part, depth + 1)[1] for part in parts]
        if array_class == STRUCT_CLASS:
            return name, self._struct(parts, depth)
        if array_class == CHARACTER_CLASS:
            return name, text_of(self._numbers(parts), shape)
        if array_class in NUMERIC_CLASSES and not flags & COMPLEX_FLAG:
            self._allowance.spend(shape)
            return name, self._numbers(parts).reshape(shape, order="F")
        return name, None

    def _struct(self, parts: Iterator[Element], depth: int) -> Any:
        """A table of fields, or a list of such tables for an array of structs."""
        length = int(self._numbers(parts)[0])
        text = self._numbers(parts).tobytes().decode("latin-1")
        values = [self.variable(part, depth + 1)[1] for part in parts]
        if not values:
            return {}
        starts = range(0, len(text), length)
        self._allowance.spend((len(starts),), OBJECT_BYTES)
        names = [text[start : start + length].partition("\0")[0] for start in starts]
        tables = [
            dict(zip(names, values[start : start + len(names)], strict=True))
            for start in range(0, len(values), len(names))
        ]
        return tables[0] if len(tables) == 1 else tables

    def _numbers(self, parts: Iterator[Element]) -> NDArray[Any]:
        kind, data = next(parts, (0, memoryview(b"")))
        if kind not in NUMBER_TYPES:
            raise InputError("a variable is damaged: its numbers are missing")
        return np.frombuffer(data, self._order + NUMBER_TYPES[kind])


def text_of(codes: NDArray[Any], shape: tuple[int, ...]) -> str | None:
    """The rows of an ASCII character matrix as lines; no other text can name an activation."""
    if len(shape) != 2 or codes.size == 0 or codes.max() > 127:
        return None
    rows = codes.astype(np.uint8).reshape(shape, order="F")
    newlines = np.full((len(rows), 1), ord("\n"), dtype=np.uint8)
    return np.hstack([rows, newlines]).tobytes().decode().replace("\0", " ")
