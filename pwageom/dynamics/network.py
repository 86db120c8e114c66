"""Feed-forward ReLU networks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, as_points, finite_array
from pwageom.errors import InputError

ACTIVATIONS = ("relu", "linear")


class ReLUNetwork:
    """A chain of layers x -> activation(weight @ x + bias).

    Parameters
    ----------
    layers
        One (weight, bias) pair per layer, of shapes (outputs, inputs) and (outputs,).
    activations
        "relu" or "linear" for each layer. By default every layer but the last has a ReLU.
        Linear layers are kept apart, because multiplying them out would round the model.

    Raises
    ------
    InputError
        If the shapes do not chain, or a number is not finite.
    """

    def __init__(
        self,
        layers: Sequence[tuple[ArrayLike, ArrayLike]],
        activations: Sequence[str] | None = None,
    ) -> None:
        if len(layers) == 0:
            raise InputError("a network needs at least one layer")
        checked: list[tuple[Floats, Floats]] = []
        for index, (weight, bias) in enumerate(layers):
            inputs = len(checked[-1][1]) if checked else None
            matrix = finite_array(weight, (None, inputs), f"layers[{index}].weight")
            if matrix.size == 0:
                raise InputError(f"layers[{index}].weight is empty")
            checked.append((matrix, finite_array(bias, (len(matrix),), f"layers[{index}].bias")))
        if activations is None:
            activations = ["relu"] * (len(checked) - 1) + ["linear"]
        if len(activations) != len(checked):
            raise InputError(f"{len(activations)} activations given for {len(checked)} layers")
        for name in activations:
            if name not in ACTIVATIONS:
                raise InputError(f"unsupported activation {name!r}: use 'relu' or 'linear'")
        self.layers = tuple(checked)
        self.activations = tuple(activations)

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return int(self.layers[0][0].shape[1])

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return len(self.layers[-1][1])

    def __call__(self, points: ArrayLike) -> Floats:
        """The outputs, of shape (..., outputs), at points of shape (..., inputs)."""
        values, leading = as_points(points, self.inputs)
        for (weight, bias), activation in zip(self.layers, self.activations, strict=True):
            values = values @ weight.T + bias
            if activation == "relu":
                values = np.maximum(values, 0.0)
        return values.reshape(*leading, self.outputs)

    def __repr__(self) -> str:
        widths = [self.inputs, *(len(bias) for _, bias in self.layers)]
        return f"<ReLUNetwork {'-'.join(map(str, widths))}>"
