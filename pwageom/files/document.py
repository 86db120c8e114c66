"""JSON and TOML documents, read so that every error names its place."""

import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pwageom import limits
from pwageom.arrays import Floats, finite_array
from pwageom.errors import InputError, LimitError, suggestion
from pwageom.files.allowance import Allowance

_CONTAINER_BYTES, _ITEM_BYTES = 256, 32
"""About the memory that a list or table takes once it is parsed, and each entry of one."""


@dataclass(frozen=True)
class Entry:
    """A value in a document, with its place there, such as `dynamics.layers[2].bias`."""

    value: Any
    place: str = ""

    def error(self, problem: str) -> InputError:
        """An error about this entry."""
        return InputError(f"{self.place or 'the document'} {problem}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this entry's place in front of any `InputError` raised inside."""
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.place}: {error}") from None

    def items(self) -> dict[str, "Entry"]:
        """The entries of a table, by their keys as written."""
        if not isinstance(self.value, dict):
            raise self.error("must be a table of keys and values")
        prefix = f"{self.place}." if self.place else ""
        return {key: Entry(value, prefix + key[:60]) for key, value in self.value.items()}

    def table(self, *required: str, optional: tuple[str, ...] = ()) -> dict[str, "Entry"]:
        """The entries of a table with known keys.

        Keys may be in any case, unless two known keys differ by case alone. Null counts as absent.
        """
        known, found = (*required, *optional), {}
        for written, entry in self.items().items():
            key = written.strip()
            matches = [key] if key in known else [k for k in known if k.lower() == key.lower()]
            if not matches:
                raise entry.error(f"is an unknown key{suggestion(key.lower(), known)}")
            if matches[0] in found:
                raise entry.error("is given twice")
            found[matches[0]] = entry
        found = {key: entry for key, entry in found.items() if entry.value is not None}
        for key in required:
            if key not in found:
                twins = key.swapcase() in known
                raise self.error(f"lacks the key '{key}'" + " (its case matters)" * twins)
        return found

    def elements(self) -> list["Entry"]:
        """The entries of a list."""
        if not isinstance(self.value, list):
            raise self.error("must be a list")
        if len(self.value) > limits.MAX_CELLS:
            raise LimitError(f"{self.place} has more than the limit of {limits.MAX_CELLS} entries")
        return [Entry(value, f"{self.place}[{k}]") for k, value in enumerate(self.value)]

    def text(self) -> str:
        """A string."""
        if not isinstance(self.value, str):
            raise self.error("must be text in quotes")
        return self.value

    def word(self) -> str:
        """A string that names a choice, trimmed and in lower case."""
        return self.text().strip().lower()

    def flag(self) -> bool:
        """A truth value."""
        if not isinstance(self.value, bool):
            raise self.error("must be true or false")
        return self.value

    def texts(self) -> list[str]:
        """A list of strings, trimmed."""
        return [entry.text().strip() for entry in self.elements()]

    def array(self, *shape: int | None) -> Floats:
        """Finite numbers in nested lists of this shape; None is any length."""
        self._require_numbers(len(shape))
        if self.value == [] and len(shape) == 2 and shape[1]:
            return finite_array([0.0] * shape[1], shape[1:], self.place)[None][:0]
        return finite_array(self.value, shape, self.place)

    def _require_numbers(self, depth: int) -> None:
        if depth == 0:
            if type(self.value) not in (int, float):
                raise self.error(f"must be a number, not {str(self.value)[:40]!r}")
        elif (
            depth > 1 or not isinstance(self.value, list) or {*map(type, self.value)} - {float, int}
        ):
            entries = self.elements()
            for entry in entries:
                entry._require_numbers(depth - 1)
                if depth > 1 and len(entry.value) != len(entries[0].value):
                    counts = f"{len(entry.value)} entries, but the first row has"
                    raise entry.error(f"has {counts} {len(entries[0].value)}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key[:60]!r} is given twice")
        table[key] = value
    return table


def parse_document(text: str, toml: bool = False) -> Entry:
    """The root entry of a JSON or TOML text."""
    too_deep = LimitError(f"nesting is deeper than the limit of {limits.MAX_NESTING}")
    if re.search(rf"(?:[\[{{]\s*){{{limits.MAX_NESTING + 1}}}", text):
        raise too_deep
    containers = text.count("{") + text.count("[")
    Allowance().spend((_CONTAINER_BYTES * containers + _ITEM_BYTES * text.count(","),), 1)
    try:
        if toml:
            return Entry(tomllib.loads(text))
        return Entry(json.loads(text, object_pairs_hook=_without_repeats))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"not valid {'TOML' if toml else 'JSON'}: {error}") from None
