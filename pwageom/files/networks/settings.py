"""The values that a file stores beside its layers, at any depth, and the words in their names."""

import argparse
import dataclasses
import json
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from pwageom import limits
from pwageom.arrays import Floats, finite_array
from pwageom.errors import InputError, LimitError
from pwageom.files.allowance import Allowance
from pwageom.files.networks.matlab_variables import OBJECT_BYTES

TRAINING_KEYS = {"param_groups", "last_epoch", "_growth_tracker"}
"""These mark the state of PyTorch's optimisers, schedulers and gradient scalers."""

UNRELATED = re.compile(
    r"\b(acc(uracy)?|adam|adv(antage)?s?|costs?|disturbances?|entropy|episodes?|exploration"
    r"|grad(ient)?s?|history|init(ial)?|learning|loss(es)?|lr|mae|metrics?|noise|optim(i[sz]er)?s?"
    r"|plot|r?mse|ret(urn)?s?|rew(ard)?s?|sched(uler?)?|scores?|time|err(or)?s?$)\b"
)
"""Words for what a trained network does not depend on, as in `mean_reward` or `noise_std`.

A `mean_error` is a score, but an `error_mean` may normalise the input of a tracking controller.
"""

CONTAINERS = {
    *("args", "cfg", "conf", "config", "configuration", "hparams", "hyper", "hyperparameters"),
    *("kwargs", "meta", "metadata", "options", "parameters", "params", "settings"),
    *("model", "module", "net", "network", "nn"),
}
"""Words that say where a value is kept, and nothing about its meaning."""

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


@dataclasses.dataclass(frozen=True, eq=False)
class Setting:
    """A value, and the keys that lead to it. The value is None if it is unreadable."""

    path: tuple[str, ...]
    value: Any

    @property
    def name(self) -> str:
        """The keys, joined by dots."""
        return ".".join(self.path)

    @cached_property
    def words(self) -> list[str]:
        """The words of the whole name, without those of containers."""
        return words_of(self.name)

    @cached_property
    def own_words(self) -> list[str]:
        """The words of the last key that is more than a position in a list."""
        return words_of(next((key for key in reversed(self.path) if not key.isdigit()), ""))

    @property
    def is_unrelated(self) -> bool:
        """Whether the name is about training, or else not about what the network computes."""
        return UNRELATED.search(" ".join(self.words)) is not None

    def numbers(self) -> Floats | None:
        """The value as a vector, if it is a finite number, or one row or column of them."""
        Allowance().spend(getattr(self.value, "shape", ()))
        try:
            # A list is the one form that tensors of every type and device can take.
            values = self.value.tolist() if hasattr(self.value, "tolist") else self.value
            return finite_array(np.atleast_1d(np.squeeze(values)), (None,), self.name)
        except (InputError, ValueError):
            return None

    def equals(self, number: float) -> bool:
        """Whether the value consists of this number alone."""
        numbers = self.numbers()
        return numbers is not None and set(numbers) == {number}


def words_of(name: str) -> list[str]:
    """The words of a name in snake case or camel case, without those of containers."""
    plain = re.sub(r"init_(args|kwargs|params)", "", name.replace("ReLU", "Relu"))
    words = [word.lower() for word in _WORD.findall(plain)]
    return [word for word in words if word not in CONTAINERS]


def settings_among(variables: Mapping[Any, Any]) -> tuple[Setting, ...]:
    """The values in variables that may be nested, apart from the state of training."""
    return tuple(_settings_in(variables, (), Allowance()))


def _settings_in(
    table: Mapping[Any, Any], path: tuple[str, ...], allowance: Allowance
) -> Iterator[Setting]:
    if len(path) > limits.MAX_NESTING:
        raise LimitError(f"{path[0]} nests deeper than {limits.MAX_NESTING}")
    # Tables can share their parts, so a small file can hold very many paths.
    allowance.spend((len(table), len(path) + 1), OBJECT_BYTES)
    for key, value in table.items():
        parts = _parts(value)
        if callable(value):
            # A configuration in memory may hold an activation itself in place of its name.
            yield Setting((*path, str(key)), getattr(value, "__name__", None) or repr(value))
        elif parts is None or _is_state_dict(parts):
            yield Setting((*path, str(key)), value)
        elif TRAINING_KEYS.isdisjoint(parts):
            yield from _settings_in(parts, (*path, str(key)), allowance)


def _parts(value: Any) -> Mapping[Any, Any] | None:
    """What a value holds by key or position, unless it is plain numbers or text."""
    if isinstance(value, Mapping):
        return value
    if isinstance(value, argparse.Namespace | SimpleNamespace):
        return vars(value)
    if dataclasses.is_dataclass(value):
        return {each.name: getattr(value, each.name, None) for each in dataclasses.fields(value)}
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {name: value[name] for name in value.dtype.names}
    if isinstance(value, list | tuple) and any(map(_is_nested, value)):
        is_one_text = len(value) == 1 and isinstance(value[0], str)
        return _parts(value[0]) if is_one_text else dict(enumerate(value))
    if isinstance(value, str) and _is_nested(value):
        try:
            return dict(json.loads(value))
        except ValueError:
            return None
    return None


def _is_nested(value: Any) -> bool:
    is_json = isinstance(value, str) and value.lstrip().startswith("{")
    return is_json or isinstance(value, Mapping | list | tuple)


def _is_state_dict(table: Mapping[Any, Any]) -> bool:
    return any(
        str(key).endswith(".weight") and getattr(value, "ndim", 0) > 1
        for key, value in table.items()
    )
