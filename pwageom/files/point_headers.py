"""Which column of a table holds which state, as the lines above its numbers say."""

import re
from collections.abc import Callable, Sequence

from pwageom.errors import InputError

_UNIT = re.compile(r"(?<=\w)[ _]?(?:\([^()]*\)|\[[^\[\]]*\]|/ ?[^\s,;|\"]+)")
"""What follows a name, as in "speed (rad/s)", "speed [rad/s]" and "speed / rpm"."""


def columns_of(
    heading: list[tuple[int, str]],
    states: Sequence[str],
    cells: Callable[[int, str], list[str]],
    width: int | None,
) -> tuple[list[int] | None, int]:
    """The column of each state, or None if they are in order; and the number of columns.

    `heading` has the numbered lines above the data, and `cells` splits one. The first row of data
    has this `width`. A comment that has another is prose.
    """
    rows = []
    for number, line in reversed(heading):
        bare = _UNIT.sub("", re.sub(r"^\s*[#%]+ *", "", line))
        names = cells(number, bare)
        # NumPy's savetxt writes a header as it is given, whatever parts the numbers.
        words = re.split(r"[\s,;]+", bare.strip())
        for each in (names, words if len(words) == len(states) else []):
            is_prose = line.lstrip().startswith("#") and width not in (None, len(each))
            if not is_prose and (columns := _places(each, states)):
                return columns, len(each)
        rows.append((number, line, names))
    for number, line, names in rows:
        if _suggests_another_order(line, names, states):
            raise InputError(
                f"line {number}: the header names only some of the states {list(states)} plainly, "
                "and not in that order: give each column its state's name"
            )
    return None, len(states)


def _places(names: list[str], states: Sequence[str]) -> list[int] | None:
    """The place of each state among names that have each once; None among any others."""
    for fold in (str, str.casefold):
        given, wanted = [*map(fold, names)], [*map(fold, states)]
        if all(given.count(name) == 1 for name in wanted) and len(set(wanted)) == len(wanted):
            return [given.index(name) for name in wanted]
    return None


def _suggests_another_order(line: str, names: list[str], states: Sequence[str]) -> bool:
    """Whether a line mentions states in other places than theirs, as "speed_rpm, x" does."""
    mentions = [re.compile(rf"(?<![^\W_]){re.escape(each)}(?![^\W_])", re.I) for each in states]
    if len(names) == len(states):
        return any(
            not own.search(name) and any(other.search(name) for other in mentions)
            for own, name in zip(mentions, names, strict=True)
        )
    places = [found.start() for each in mentions if (found := each.search(line))]
    return len(places) == len(states) and places != sorted(places)
