"""Feed-forward networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, as_points, finite_array
from pwageom.errors import InputError
from pwageom.immutable import Immutable
from pwageom.models.stage import Stage, evaluate

ACTIVATIONS = (
    *("relu", "linear", "tanh", "sigmoid", "elu", "softplus", "silu"),
    *("square", "sin", "cos"),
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
        "sin" or "cos". By default every layer but the last has a ReLU.
    sources
        For each layer, the outputs that are joined into its x: 0 is the network's input, and k
        the k-th layer, counted from one. By default each layer reads the one before it.

    Raises
    ------
    InputError
        If the shapes do not fit together, or a number is not finite.
    """

    stages: tuple[Stage, ...]
    _known: tuple[str, ...] = ACTIVATIONS

    def __init__(
        self,
        layers: Layers,
        activations: Sequence[str] | None = None,
        sources: Sequence[Sequence[int]] | None = None,
    ) -> None:
        if len(layers) == 0:
            raise InputError("a network needs at least one layer")
        if activations is None:
            activations = ["relu"] * (len(layers) - 1) + ["linear"]
        if sources is None:
            sources = [[index] for index in range(len(layers))]
        for name, given in (("activations", activations), ("lists of sources", sources)):
            if len(given) != len(layers):
                raise InputError(f"{len(given)} {name} given for {len(layers)} layers")
        for name in activations:
            if name not in self._known:
                raise InputError(
                    f"unsupported activation {name!r}: a {type(self).__name__} takes "
                    f"{', '.join(self._known)}"
                )
        widths: list[int] = []
        stages = []
        for index, (weight, bias) in enumerate(layers):
            place = f"layers[{index}]"
            reads = _checked_sources(sources[index], index)
            inputs = sum(widths[source] for source in reads) if widths else None
            matrix = finite_array(weight, (None, inputs), f"{place}.weight")
            if matrix.size == 0:
                raise InputError(f"{place}.weight is empty")
            table = np.column_stack([matrix, finite_array(bias, (len(matrix),), f"{place}.bias")])
            widths += [len(matrix)] if widths else [matrix.shape[1], len(matrix)]
            stages.append(Stage(reads, table, activations[index], place))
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
    """A `Network` that is a chain of "relu" and "linear" layers, and so piecewise affine."""

    _known = ("relu", "linear")

    def __init__(self, layers: Layers, activations: Sequence[str] | None = None) -> None:
        super().__init__(layers, activations)


def _checked_sources(sources: Sequence[int], index: int) -> tuple[int, ...]:
    whole = all(type(source) is int or isinstance(source, np.integer) for source in sources)
    if not whole or not 0 < len(set(sources) & set(range(index + 1))) == len(sources):
        raise InputError(f"layers[{index}].sources must be distinct numbers from 0 to {index}")
    return tuple(map(int, sources))
