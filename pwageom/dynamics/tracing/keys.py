"""The keys of `Field.from_function`, in which functions stand for terms, written out as text."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pwageom.dynamics.tracing.fields import Stated, Tracing
from pwageom.errors import InputError, require_kind
from pwageom.geometry import PWAFunction
from pwageom.models import Network
from pwageom.models.text import symbolic
from pwageom.models.text.running import ranges_of
from pwageom.models.text.tokens import NAME
from pwageom.models.tracing import UserFunction, Wanted

_TERMS = "a dictionary from names to terms or functions"


def uncertain_names(parameters: Any, signals: Any) -> dict[str, str]:
    """The names of the parameters and the signals, each with what it is."""
    constants = dict.fromkeys(ranges_of("parameter", parameters, _name), "constant")
    return constants | dict.fromkeys(ranges_of("signal", signals, _name), "signal")


def traced_field(
    stated: Callable[..., Stated], function: Any, args: Any, states: list[str], **keys: Any
) -> Stated:
    """The field of a function and the keys, which `stated` is given with the `derivatives`."""
    keys = _with_held_defined(keys)
    offered = uncertain_names(keys["parameters"], keys["signals"])
    offered |= dict.fromkeys(_scalars(keys["definitions"]), "value")
    offered |= dict.fromkeys(map(_name, keys["outputs"]), "control")
    defined = (name for key in keys["definitions"] for name in _names(key))
    writer = _Writer(Tracing(offered, [*states, *defined]), states)
    size = len(states)
    rows = writer.texts(function, Wanted(size, "states"), args)
    keys["definitions"] = writer.terms(keys["definitions"])
    if keys["sampling"] and "updates" in keys["sampling"]:
        require_kind("sampling.updates", keys["sampling"]["updates"], Mapping, _TERMS)
        keys["sampling"] |= {"updates": writer.terms(keys["sampling"]["updates"])}
    if _is_function(keys["mass"]):
        entries = writer.texts(keys["mass"], Wanted(size**2, "entries of the mass matrix"))
        keys["mass"] = [entries[k : k + size] for k in range(0, size**2, size)]
    if _is_function(keys["inputs"]):
        keys["inputs"] = writer.texts(keys["inputs"], None)
    if _is_function(keys["controller"]):
        keys |= writer.controller_as_definitions(keys)
    return writer.tracing.field(stated, rows, **keys)


class _Writer:
    """Writes functions of the state as text."""

    def __init__(self, tracing: Tracing, states: list[str]) -> None:
        self.tracing, self._states = tracing, states

    def texts(
        self, function: Any, wanted: Wanted | None, args: Any = (), vector: Sequence[str] = ()
    ) -> list[str]:
        """A function's values, if it is given the state or else a vector with these names."""
        bound = UserFunction.of(function, False, args, [*self.tracing.offered])
        return self.tracing.texts(bound, [vector or self._states], wanted)

    def terms(self, given: Mapping[Any, Any], vector: Sequence[str] = ()) -> dict[Any, Any]:
        """One term for each name. A function's values go to the names of its key in turn."""
        pairs: list[tuple[Any, Any]] = []
        for key, term in given.items():
            if not _is_function(term):
                pairs.append((key, term))
                continue
            names = _names(key)
            try:
                texts = self.texts(term, Wanted(len(names), "name(s)"), vector=vector)
            except InputError as error:
                error.args = (f"{', '.join(names)}: {error}",)
                raise
            pairs += zip(names, texts, strict=True)
        return _once_each(pairs)

    def controller_as_definitions(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """The keys that change when a controller's inputs and outputs become definitions."""
        if not len(keys["outputs"]):
            raise InputError("a controller needs `outputs`: the names of the values that it gives")
        inputs = {f"input{k + 1}": term for k, term in enumerate(keys["inputs"] or ())}
        outputs = self.terms({tuple(keys["outputs"]): keys["controller"]}, [*inputs])
        definitions = _once_each([*keys["definitions"].items(), *inputs.items(), *outputs.items()])
        return {"definitions": definitions, "controller": None, "inputs": None, "outputs": ()}


def _with_held_defined(keys: dict[str, Any]) -> dict[str, Any]:
    """Copies of the keys, in which held values that come with their terms are definitions."""
    definitions, sampling = keys["definitions"] or {}, keys["sampling"]
    require_kind("definitions", definitions, Mapping, _TERMS)
    if sampling is not None:
        require_kind("sampling", sampling, Mapping, 'a dictionary with a "period" and "held"')
        sampling = dict(sampling)
        if _is_function(held := sampling.get("held")):
            raise InputError('a held value needs a name, as in "held": {"u": function}')
        if isinstance(held, Mapping):
            definitions = _once_each([*definitions.items(), *held.items()])
            sampling["held"] = [name for key in held for name in _names(key)]
    return keys | {"definitions": definitions, "sampling": sampling}


def _once_each(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    terms = {}
    for key, term in pairs:
        if key in terms:
            raise InputError(f"the name '{key}' is defined twice")
        terms[key] = term
    return terms


def _scalars(definitions: Mapping[Any, Any]) -> list[str]:
    """The names that stand for one number each: no tables, and none that have arguments."""

    def is_table(term: Any) -> bool:
        return term.lstrip()[:1] == "[" if isinstance(term, str) else np.iterable(term)

    kept = (key for key, term in definitions.items() if _is_function(term) or not is_table(term))
    return [name for key in kept for name in _names(key) if re.fullmatch(NAME, name)]


def _is_function(term: Any) -> bool:
    is_block = isinstance(term, Network | PWAFunction) or symbolic.is_symbolic(term)
    return callable(term) and not is_block


def _names(key: Any) -> list[str]:
    return [*map(_name, key if isinstance(key, tuple) else [key])]


def _name(key: Any) -> str:
    return symbolic.name_of(key) if symbolic.is_symbolic(key) else str(key)
