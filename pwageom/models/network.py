"""Feed-forward networks."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, as_points, finite_array
from pwageom.errors import InputError, require_kind
from pwageom.geometry import Cell, Partition
from pwageom.immutable import Immutable
from pwageom.limits import MAX_CELLS
from pwageom.models.linear_regions import linear_regions
from pwageom.models.stage import Stage, evaluate

ACTIVATIONS = (
    *("relu", "linear", "tanh", "sigmoid", "elu", "softplus", "silu"),
    *("square", "sin", "cos"),
)

LEAKY = "leaky_relu"
"""The activation that is named with its slope, as in "leaky_relu(0.1)"."""

_LEAKY_NAME = re.compile(
    r"leaky[ _-]?relu\s*"
    r"(?:\(\s*(?:(?:negative_slope|slope|alpha)\s*=)?(?P<slope>[^()]*?)(?:,\s*inplace=\w+)?\))?",
    re.IGNORECASE,
)

Layers = Sequence[tuple[ArrayLike, ArrayLike]]


class Network(Immutable):
    """Layers x -> activation(weight @ x + bias), each of which reads earlier ones.

    Parameters
    ----------
    layers
        One (weight, bias) pair per layer, of shapes (outputs, inputs) and (outputs,). The last
        layer gives the network's output. Linear layers are kept apart, because multiplying them
        out would round the model.
    activations
        For each layer, "relu", "linear", "tanh", "sigmoid", "elu", "softplus", "silu", "square",
        "sin", "cos", or "leaky_relu(0.1)" with any slope. By default every layer but the last has
        a ReLU. A leaky layer becomes two, relu(z) beside relu(-z) and then their combination,
        and the attributes `layers`, `activations` and `sources` list both.
    sources
        For each layer, the outputs that are joined into its x: 0 is the network's input, and k
        the k-th layer, counted from one. By default each layer reads the one before it.

    Raises
    ------
    InputError
        If an argument is of the wrong kind, the shapes do not fit together, or a number is not
        finite.
    """

    stages: tuple[Stage, ...]
    _known: tuple[str, ...] = ACTIVATIONS

    def __init__(
        self,
        layers: Layers,
        activations: Sequence[str] | None = None,
        sources: Sequence[Sequence[int]] | None = None,
    ) -> None:
        layers = _as_list(layers, "layers", "a list of (weight, bias) pairs")
        if len(layers) == 0:
            raise InputError("a network needs at least one layer")
        if activations is None:
            activations = ["relu"] * (len(layers) - 1) + ["linear"]
        if sources is None:
            sources = [[index] for index in range(len(layers))]
        activations = activation_names(activations)
        sources = _as_list(sources, "sources", "a list with one list of numbers per layer")
        for name, given in (("activations", activations), ("lists of sources", sources)):
            if len(given) != len(layers):
                raise InputError(f"{len(given)} {name} given for {len(layers)} layers")
        for name in activations:
            if name == LEAKY:
                raise InputError(
                    f"{LEAKY} needs its slope, as in '{LEAKY}(0.01)': the default is 0.01 in "
                    "PyTorch, but 0.2 or 0.3 in Keras"
                )
            if name not in self._known and leaky_slope(name) is None:
                raise InputError(
                    f"unsupported activation {name!r}: a {type(self).__name__} takes "
                    f"{', '.join(self._known)}, {LEAKY}(slope)"
                )
        widths: list[int] = []
        stages: list[Stage] = []
        last_stages = [0]
        for index, layer in enumerate(layers):
            place = f"layers[{index}]"
            reads = _checked_sources(sources[index], index)
            inputs = sum(widths[source] for source in reads) if widths else None
            table = _checked_table(layer, inputs, place)
            widths += [len(table)] if widths else [table.shape[1] - 1, len(table)]
            reads = tuple(last_stages[source] for source in reads)
            for step, operation in _steps(table, activations[index]):
                stages.append(Stage(reads, step, operation, place))
                reads = (len(stages),)
            last_stages.append(len(stages))
        self._set(stages=tuple(stages))

    @staticmethod
    def of(
        layers: Layers,
        activations: Sequence[str] | None = None,
        sources: Sequence[Sequence[int]] | None = None,
    ) -> "Network":
        """The network of these layers, as a `ReLUNetwork` if it is one."""
        network = Network(layers, activations, sources)
        if network.is_chain and set(network.activations) <= set(ReLUNetwork._known):
            return ReLUNetwork(layers, activations)
        return network

    @property
    def layers(self) -> tuple[tuple[Floats, Floats], ...]:
        """The weight and the bias of each layer."""
        return tuple((stage.table[:, :-1], stage.table[:, -1]) for stage in self.stages)

    @property
    def activations(self) -> tuple[str, ...]:
        """The activation of each layer."""
        return tuple(stage.operation for stage in self.stages)

    @property
    def sources(self) -> tuple[tuple[int, ...], ...]:
        """What each layer reads."""
        return tuple(stage.sources for stage in self.stages)

    @property
    def is_chain(self) -> bool:
        """Whether each layer reads just the one before it."""
        return all(reads == (index,) for index, reads in enumerate(self.sources))

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return int(self.stages[0].table.shape[1]) - 1

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return self.stages[-1].width

    def regions(self, domain: Cell) -> tuple[Partition, Floats]:
        """The cells of a domain on which the network is affine, and its map (A, a) on each."""
        require_kind("domain", domain, Cell, "a Cell")
        if domain.dimension != self.inputs:
            raise InputError(
                f"the network has {self.inputs} inputs for a {domain.dimension}-D domain"
            )
        for name in set(self.activations) - {"relu", "linear"}:
            raise InputError(
                f"{name} is not piecewise affine, so the network has no linear regions"
            )
        return linear_regions(self.stages, domain, MAX_CELLS)

    @property
    def description(self) -> dict[str, Any]:
        """The network as a problem file states it."""
        layers = [{"weight": w.tolist(), "bias": b.tolist()} for w, b in self.layers]
        for index, reads in enumerate(self.sources):
            if reads != (index,):
                layers[index]["sources"] = list(reads)
        return {"layers": layers, "activations": list(self.activations)}

    def __call__(self, points: ArrayLike) -> Floats:
        """The outputs, of shape (..., outputs), at points of shape (..., inputs)."""
        values, leading = as_points(points, self.inputs)
        return evaluate(self.stages, values).reshape(*leading, self.outputs)

    def __repr__(self) -> str:
        widths = [self.inputs, *(stage.width for stage in self.stages)]
        return f"<{type(self).__name__} {'-'.join(map(str, widths))}>"


class ReLUNetwork(Network):
    """A `Network` that is a chain of ReLU, leaky ReLU and linear layers, so piecewise affine."""

    _known = ("relu", "linear")

    def __init__(self, layers: Layers, activations: Sequence[str] | None = None) -> None:
        super().__init__(layers, activations)


def activation_names(activations: object) -> list[str]:
    """A caller's list of activations, with each leaky ReLU in one spelling."""
    names = _as_list(activations, "activations", "a list with one name per layer")
    for index, name in enumerate(names):
        if not isinstance(name, str):
            raise InputError(
                f"activations[{index}] must be a name such as 'relu' or '{LEAKY}(0.1)', "
                f"not a {type(name).__name__}"
            )
    return [leaky_name(leaky_slope(name)) if is_leaky(name) else str(name) for name in names]


def is_leaky(name: str) -> bool:
    """Whether an activation is a leaky ReLU, with or without its slope."""
    return _LEAKY_NAME.fullmatch(name) is not None


def leaky_name(slope: float | None) -> str:
    """The name of the leaky ReLU with this slope, or with none."""
    return LEAKY if slope is None else f"{LEAKY}({float(slope)!r})"


def leaky_slope(name: str) -> float | None:
    """The slope that the name of an activation states, if it does."""
    match = _LEAKY_NAME.fullmatch(name)
    if match is None or not match["slope"]:
        return None
    try:
        slope = float(match["slope"])
    except ValueError:
        slope = math.nan
    if not math.isfinite(slope):
        raise InputError(f"the slope in {name!r} must be a finite number, as in '{LEAKY}(0.1)'")
    return slope


def _steps(table: Floats, activation: str) -> list[tuple[Floats, str]]:
    """The table and operation of each stage of a layer.

    A leaky ReLU is relu(z) - slope * relu(-z), which takes no arithmetic but changes of sign.
    """
    slope = leaky_slope(activation)
    if slope is None:
        return [(table, activation)]
    if slope == 0:
        return [(table, "relu")]
    identity = np.eye(len(table))
    combination = np.column_stack([identity, -slope * identity, np.zeros(len(table))])
    return [(np.vstack([table, -table]), "relu"), (combination, "linear")]


def _as_list(value: Any, name: str, wanted: str) -> list[Any]:
    if hasattr(value, "__len__") and not isinstance(value, str | bytes | Mapping | set | frozenset):
        # An array without axes claims a length, but has no items.
        with suppress(TypeError):
            return list(value)
    raise InputError(f"{name} must be {wanted}, not a {type(value).__name__}")


def _checked_table(layer: object, inputs: int | None, place: str) -> Floats:
    pair = _as_list(layer, place, "a (weight, bias) pair")
    if len(pair) != 2:
        raise InputError(f"{place} must be a (weight, bias) pair, but has {len(pair)} items")
    if any(getattr(part, "requires_grad", False) for part in pair):
        raise InputError(f"{place} must hold arrays: call detach() on a PyTorch parameter")
    weight = finite_array(pair[0], (None, inputs), f"{place}.weight")
    if weight.size == 0:
        raise InputError(f"{place}.weight is empty")
    return np.column_stack([weight, finite_array(pair[1], (len(weight),), f"{place}.bias")])


def _checked_sources(given: object, index: int) -> tuple[int, ...]:
    given = [*given] if isinstance(given, set | frozenset) else given
    sources = _as_list(given, f"layers[{index}].sources", f"a list of numbers from 0 to {index}")
    whole = all(type(source) is int or isinstance(source, np.integer) for source in sources)
    if not whole or not 0 < len(set(sources) & set(range(index + 1))) == len(sources):
        raise InputError(f"layers[{index}].sources must be distinct numbers from 0 to {index}")
    return tuple(map(int, sources))
