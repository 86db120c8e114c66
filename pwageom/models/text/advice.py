"""What to write instead, for the mistakes that people make in equations."""

from collections.abc import Collection

from pwageom.errors import suggestion
from pwageom.models.text.vocabulary import ALIASES, NAMES

_TIME = ("t", "time", "\N{GREEK SMALL LETTER TAU}")

NO_TIME = (
    "the model may not depend on the time; a bounded input can be stated as a disturbance instead"
)

WRAPPING = (
    "a remainder or a rounding jumps again and again, so it is not supported; for a state that "
    "goes round, list it under `angles`, and use its sine and cosine"
)
_RATES = "give only the right-hand side, and make each derivative that it needs a state of its own"

_FOR_SYMBOLS = {
    "=": f"{_RATES}; to compare, write ==",
    "'": _RATES,
    "?": "for a choice write where(condition, a, b)",
    "%": WRAPPING,
    "@": "write a product of matrices out, or trace a function with Field.from_function",
    "\\": "LaTeX is not read: write sin(x)/2 for \\frac{\\sin x}{2}",
    "{": "use round brackets",
    "[": "a list belongs in interp, or is a definition by itself; to group, use round brackets",
    "else": "write a if condition else b",
}

_FOR_FUNCTIONS = {
    **dict.fromkeys(("mod", "fmod", "rem", "remainder", "floor", "ceil", "round"), WRAPPING),
    **dict.fromkeys(("derivative", "diff", "der"), _RATES),
    **dict.fromkeys(("if", "ifelse", "if_else"), _FOR_SYMBOLS["?"]),
    "sinc": "libraries disagree on it: write sin(x)/x, or sin(pi*x)/(pi*x)",
    "interp1": "write interp(x, [points], [values])",
    "sat": 'write clip(x, -1, 1), or define it, as in "sat(z)": "clip(z, -1, 1)"',
}


def for_unexpected(word: str, before: str, may_multiply: bool) -> str:
    """The end of a message about a word where none was expected."""
    if word in _FOR_SYMBOLS:
        return f"; {_FOR_SYMBOLS[word]}"
    return f"; for a product write {before[:40]}*{word[:40]}" if may_multiply else ""


def for_unknown_name(name: str, known: Collection[str]) -> str:
    """The whole message."""
    unknown = f"unknown name '{name[:40]}'"
    if name in _TIME:
        return f"{unknown}: if that is the time, {NO_TIME}"
    if name in ("e", "E"):
        return f"{unknown}: define it, or write exp(1) for Euler's number"
    return unknown + suggestion(name, known)


def for_unknown_call(name: str, bracket: str, inside: list[str], known: Collection[str]) -> str:
    """The whole message, for a name that is followed by a bracket and then by these words."""
    plain, shown = ALIASES.get(name.lower(), name.lower()), name[:40]
    if name in known and inside[:1] and inside[0] in _TIME and inside[0] not in known:
        if inside[1:2] in (["-"], ["+"]):
            return (
                f"'{shown}' is taken at another time, and a delay is not supported: approximate "
                "it by further states, as a Pade filter does"
            )
        return f"write {shown} for {shown}({inside[0]}): every term is taken at the present time"
    if name in known or f"{name}1" in known or (bracket == "[" and plain not in NAMES):
        return (
            f"'{shown}' cannot take an index: call each state by its own name, such as x1 "
            f"for x(1) or x[0]; for a product write {shown}*(...)"
        )
    if plain in NAMES:
        return f"unknown function '{shown}{bracket}': write {plain}(...)"
    if plain in _FOR_FUNCTIONS:
        return f"unknown function '{shown}': {_FOR_FUNCTIONS[plain]}"
    return f"unknown function '{shown}'{suggestion(name, NAMES)}"
