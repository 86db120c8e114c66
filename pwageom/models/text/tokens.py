"""The words of an equation, in the spellings that people paste from Python, MATLAB and papers."""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

NAME = r"[^\W\d]\w*"
_RAISED_SIGNS = ("⁻", "⁺")
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWERED = str.maketrans(_RAISED, "0123456789-+")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+\-\N{MINUS SIGN}]?[0-9]+)?)"
    rf"|(?P<raised>[{_RAISED}]+)"
    rf"|(?P<library>(?:np|numpy|math)\.)?(?P<name>{NAME})"
    r"|(?P<symbol>\*\*|\.[*/^]|\S)"
)
_SYMBOLS = {
    "**": "^",
    ".^": "^",
    ".*": "*",
    "./": "/",
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{MIDDLE DOT}": "*",
    "\N{DOT OPERATOR}": "*",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{DIVISION SIGN}": "/",
}


class Token(NamedTuple):
    """A word in its plain spelling, and where it was written.

    Its kind is "number", "name", "symbol", "raised" for a run of superscripts, or "library" for a
    name behind `np.` or `math.`, which is never one of the user's own.
    """

    kind: str
    text: str
    start: int
    end: int


def tokens(text: str, names: Container[str]) -> Iterator[Token]:
    """The tokens of an equation. A superscript is a power, unless it is part of one of `names`."""
    text, at = text.rstrip().removesuffix(";"), 0
    while match := _TOKEN.search(text, at):
        kind = str(match.lastgroup)
        word, start, at = match[kind], match.start(), match.end()
        if kind == "raised":
            word = word.translate(_LOWERED)
        if kind == "name" and (word not in names or text.startswith(_RAISED_SIGNS, at)):
            word = re.split(f"[{_RAISED}]", word)[0]
            at = match.start(kind) + len(word)
        word = _SYMBOLS.get(word, word.replace("\N{MINUS SIGN}", "-"))
        yield Token("library" if match["library"] else kind, word, start, at)
