"""The cells on which a circuit's kinks and jumps keep their signs."""

from collections.abc import Sequence

import numpy as np

from pwageom.arrays import Floats
from pwageom.geometry import Cell, Partition
from pwageom.geometry.subdivision import Subdivision
from pwageom.models.stage import Stage


def linear_regions(
    stages: Sequence[Stage], domain: Cell, max_cells: int
) -> tuple[Partition, Floats]:
    """Cut the domain along every sign, and every ReLU whose argument is piecewise affine.

    Returns the cells and the circuit's affine map (m, outputs, n + 1) on each. Outputs that pass
    through a smooth function have NaN for a map.
    """
    cells = Subdivision(domain, max_cells)
    outputs = {0: np.eye(domain.dimension + 1)[None, :-1]}
    last_use = {source: k for k, stage in enumerate(stages, 1) for source in stage.sources}
    for number, stage in enumerate(stages, 1):
        weight, bias = stage.floats
        maps = weight.T @ np.concatenate([outputs[source] for source in stage.sources], axis=1)
        maps[..., -1] += bias
        outputs = {k: value for k, value in outputs.items() if last_use.get(k, 0) > number}
        if stage.function.sides and np.isfinite(maps).all():
            ancestors, active = np.arange(len(cells)), np.zeros(maps.shape[:2], dtype=bool)
            for neuron in range(len(bias)):
                parents, positive = cells.cut(maps[ancestors, neuron])
                ancestors, active = ancestors[parents], active[parents]
                active[:, neuron] = positive
            outputs = {k: value[ancestors] for k, value in outputs.items()}
            slopes, offsets = np.array(stage.function.sides).T[:, active.astype(int)]
            maps = maps[ancestors] * slopes[..., None]
            maps[..., -1] += offsets
        elif stage.operation != "linear":
            maps = np.nan * maps[:, : stage.width]
        outputs[number] = maps
    return Partition(*cells.packing()), outputs[len(stages)]
