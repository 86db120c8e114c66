"""Terms as the text of equations. A term that is used twice, or is long, becomes a definition."""

import itertools
from collections import Counter
from collections.abc import Collection, Sequence

from pwageom.models.tracing.terms import Term, under

_LONGEST = 100
"""Characters of a term that still reads well inside another. It also keeps brackets shallow."""

_SHORTEST = 14
"""A term of fewer characters, such as sin(angle), reads better than a name for it."""

_FORMS = {
    "or": ("{} or {}", 1, (1, 1)),
    "and": ("{} and {}", 2, (2, 2)),
    "not": ("not {}", 3, (4,)),
    ">": ("{} > {}", 4, (5, 5)),
    "==": ("{} == {}", 4, (5, 5)),
    "+": ("{} + {}", 5, (5, 5)),
    "-": ("{} - {}", 5, (5, 6)),
    "minus": ("-{}", 5, (6,)),
    "*": ("{}*{}", 6, (6, 7)),
    "/": ("{}/{}", 6, (6, 7)),
    "^": ("{}^{}", 7, (8, 8)),
}
"""For each operator: its text, how tightly it binds, and what it asks of its operands."""

_TIGHTEST = 8


def as_text(outputs: Sequence[Term], taken: Collection[str]) -> tuple[list[str], dict[str, str]]:
    """The equations and their definitions, whose names are none of those `taken`."""
    terms, definitions = under(outputs), {}
    inner = Counter(argument.number for term in terms for argument in term.arguments)
    uses = inner + Counter(output.number for output in outputs)
    names = (name for k in itertools.count(1) if (name := f"s{k}") not in taken)
    texts: dict[int, tuple[str, int]] = {}
    for term in terms:
        text, binding = _written(term, [texts[each.number] for each in term.arguments])
        is_shared = uses[term.number] > 1 and len(text) >= _SHORTEST
        if term.arguments and (is_shared or (inner[term.number] and len(text) > _LONGEST)):
            definitions[name := next(names)] = text
            text, binding = name, _TIGHTEST
        texts[term.number] = text, binding
    return [texts[output.number][0] for output in outputs], definitions


def _written(term: Term, arguments: list[tuple[str, int]]) -> tuple[str, int]:
    if term.operation in _FORMS:
        form, binding, wanted = _FORMS[term.operation]
        pairs = zip(arguments, wanted, strict=True)
        operands = (text if own >= least else f"({text})" for (text, own), least in pairs)
        return form.format(*operands), binding
    listed = ", ".join(text for text, _ in arguments)
    if term.operation == "list":
        return f"[{listed}]", _TIGHTEST
    return f"{term.operation}({listed})" if arguments else term.operation, _TIGHTEST
