"""The words of an equation, in the spellings that people paste from Python, MATLAB and papers."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

NAME = r"[^\W\d]\w*"
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWERED = str.maketrans(_RAISED, "0123456789-+")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+\-\N{MINUS SIGN}]?[0-9]+)?)"
    rf"|(?P<raised>[{_RAISED}]+)"
    rf"|(?P<library>(?:np|numpy|math|sp|sympy)\.)?(?P<name>{NAME}[{_RAISED}]*)"
    r"|(?P<symbol>\*\*|\.[*/^]|[<>=!~]=|&&|\|\||\S)"
)
_SYMBOLS = {
    "**": "^",
    ".^": "^",
    ".*": "*",
    "./": "/",
    "~=": "!=",
    "&&": "and",
    "||": "or",
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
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


def tokens(text: str, names: Collection[str]) -> Iterator[Token]:
    """The tokens of an equation. A superscript is a power, unless it is part of one of `names`."""
    text, at = text.rstrip().removesuffix(";"), 0
    while match := _TOKEN.search(text, at):
        kind = str(match.lastgroup)
        word, start, at = match[kind], match.start(), match.end()
        if kind == "raised":
            word = word.translate(_LOWERED)
        if kind == "name":
            word = _leading_name(word, names)
            at = match.start(kind) + len(word)
        word = _SYMBOLS.get(word, word.replace("\N{MINUS SIGN}", "-"))
        yield Token("library" if match["library"] else kind, word, start, at)


def _leading_name(word: str, names: Collection[str]) -> str:
    """A word up to its superscripts; or all of it, if some of those belong to a name."""
    stem = re.split(f"[{_RAISED}]", word)[0]
    raised_names = (name for name in names if len(name) > len(stem))
    return word if word == stem or any(map(word.startswith, raised_names)) else stem
