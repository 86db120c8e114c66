"""The steps from a function to a field: trace it, state its equations, and compare the two."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from pwageom.dynamics.tracing.comparison import Comparison, TracedFunction
from pwageom.errors import InputError, suggestion
from pwageom.models import Network, System, tracing
from pwageom.models.text import symbolic
from pwageom.models.text.tokens import tokens

logger = logging.getLogger(__name__)

Stated = TypeVar("Stated", bound=System)


class Tracing:
    """The functions of one model. Each is written out as text, and later compared with the field.

    Parameters
    ----------
    offered
        The names that a function may take as keywords, each with what it is, such as "signal".
    taken
        The model's other names.

    Attributes
    ----------
    definitions
        The terms that the texts so far refer to.
    """

    def __init__(self, offered: Mapping[str, str], taken: Iterable[str]) -> None:
        self.offered, self._taken = offered, {*offered, *taken}
        self.definitions: dict[str, str] = {}
        self.functions: list[TracedFunction] = []

    def texts(
        self,
        function: tracing.UserFunction,
        vectors: Sequence[Sequence[str]],
        wanted: tracing.Wanted | None,
    ) -> list[str]:
        """The text of each value that a function returns, for vectors with these names."""
        logger.info("Tracing %s.", function.reading)
        try:
            trace = tracing.traced(function, vectors, wanted)
        except InputError as error:
            if missing := [name for name in self.offered if name not in function.named]:
                error.args = (f"{error}. It has no argument called {' or '.join(missing)}",)
            raise
        texts, definitions = self._written(trace.outputs)
        self.definitions |= definitions
        self.functions.append(TracedFunction(function, vectors, trace, texts))
        return texts

    def field(self, stated: Callable[..., Stated], rows: list[str], **keys: Any) -> Stated:
        """The field, once its equations have been found to give the values of each function.

        `stated` makes it of its `derivatives` and the `keys`, as `Field.from_equations` does.
        """
        keys["definitions"] = {**keys["definitions"], **self.definitions}
        updates = (keys["sampling"] or {}).get("updates")
        self._require_read([rows, updates, *map(keys.get, ("definitions", "mass", "inputs"))])
        field = stated(derivatives=rows, **keys)

        def is_defined(term: tracing.Term) -> bool:
            (text,), definitions = self._written([term])
            # The row of a state in software must stay zero.
            place = int(field.hold.in_software.argmin()) if field.hold else 0
            with_term = [*rows[:place], f"{rows[place]} + {text}", *rows[place + 1 :]]
            changes = {"definitions": keys["definitions"] | definitions, "angles": ()}
            try:
                stated(derivatives=with_term, **keys | changes)
            except InputError:
                return False
            return True

        network = keys["controller"] if isinstance(keys["controller"], Network) else None
        for each in self.functions:
            tracing.require_unreachable(each.trace, is_defined)
            Comparison(field, network, each).require_same_values()
        readings = "; ".join(each.function.reading for each in self.functions)
        field._set(traced_from=readings or None)
        return field

    def _written(self, terms: Sequence[tracing.Term]) -> tuple[list[str], dict[str, str]]:
        return tracing.as_text(terms, {*self._taken, *self.definitions})

    def _require_read(self, terms: Any) -> None:
        """A function with a default, or one that takes any name, would let a misspelt one pass."""
        declared = [name for each in self.functions for name in each.function.declared]
        read = {*declared, *names_in(terms)}
        for name in (name for name in self.offered if name not in read):
            raise InputError(
                f"the model has no {self.offered[name]} {name!r}: no function takes it by name, "
                f"and no term reads it{suggestion(name, declared)}"
            )


def names_in(terms: Any) -> set[str]:
    """The names that stand in a term, or in lists and dictionaries of terms."""
    if isinstance(terms, str):
        return {word.text for word in tokens(terms, ()) if word.kind == "name"}
    if symbolic.is_symbolic(terms) or symbolic.is_matrix(terms):
        return {*map(symbolic.name_of, symbolic.symbols_in(terms))}
    parts = terms.values() if isinstance(terms, Mapping) else terms
    return set().union(*map(names_in, parts)) if np.iterable(parts) else set()
