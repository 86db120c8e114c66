"""Layers from arrays that `np.savez` has numbered, so that only their shapes say what they are."""

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pwageom.arrays import Floats, finite_array
from pwageom.errors import InputError

UNNAMED = re.compile(r"arr_(\d+)")

_REMEDY = "name them, as in np.savez(path, W1=..., b1=...), with weights of shape (outputs, inputs)"


class _Layer(NamedTuple):
    """A weight and a bias, both transposed if the weight is stored as (inputs, outputs)."""

    name: str
    weight: Floats
    bias: Floats


def layers_by_position(arrays: Mapping[str, Any]) -> dict[str, tuple[Floats, Floats]]:
    """The one chain of layers that the arrays arr_0, arr_1 and so on can be."""
    names = sorted(arrays, key=lambda name: int(name.removeprefix("arr_")))
    values = {name: finite_array(arrays[name], np.shape(arrays[name]), name) for name in names}
    listing = ", ".join(f"{name} {array.shape}" for name, array in values.items())
    chains = [chain for chain in _readings(values) if _fits(chain)]
    if not chains:
        raise InputError(
            f"the arrays {listing} are not the weight and the bias of each layer in turn, nor all "
            f"weights and then all biases: {_REMEDY}"
        )
    chain, *others = chains
    if not all(_is_same(chain, other) for other in others) or _may_end_in_weight(chain):
        raise InputError(f"the shapes of {listing} fit more than one network: {_REMEDY}")
    return {layer.name: (layer.weight, layer.bias.ravel()) for layer in chain}


def _readings(arrays: dict[str, Floats]) -> Iterator[list[_Layer]]:
    """The layers for each order of the arrays, and for each shape of the weights."""
    names = list(arrays)
    depth, spare = divmod(len(names), 2)
    if spare or not depth:
        return
    for weights, biases in ((names[::2], names[1::2]), (names[:depth], names[depth:])):
        pairs = list(zip(weights, biases, strict=True))
        yield [_Layer(weight, arrays[weight], arrays[bias]) for weight, bias in pairs]
        yield [_Layer(weight, arrays[weight].T, arrays[bias].T) for weight, bias in pairs]


def _fits(chain: list[_Layer]) -> bool:
    for _, weight, bias in chain:
        if weight.ndim != 2 or np.atleast_1d(bias.squeeze()).shape != weight.shape[:1]:
            return False
    return all(len(first.weight) == second.weight.shape[1] for first, second in pairwise(chain))


def _is_same(chain: list[_Layer], other: list[_Layer]) -> bool:
    return all(
        np.array_equal(first.weight, second.weight)
        and np.array_equal(first.bias.ravel(), second.bias.ravel())
        for first, second in zip(chain, other, strict=True)
    )


def _may_end_in_weight(chain: list[_Layer]) -> bool:
    """Whether the last bias is a row, which may as well be one more layer without a bias."""
    bias = chain[-1].bias
    return bias.ndim == 2 and bias.shape[1] > 1
