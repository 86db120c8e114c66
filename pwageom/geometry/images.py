"""Images and preimages of sets under affine maps (A, a), one on each cell of a partition."""

import logging
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pwageom.arrays import Floats, homogeneous
from pwageom.geometry import set_algebra
from pwageom.geometry.cell import Cell
from pwageom.geometry.conversion import NoInteriorError
from pwageom.geometry.partition import Partition
from pwageom.geometry.transitions import image_slivers, landings

logger = logging.getLogger(__name__)


def lifted(affine_map: Floats) -> Floats:
    """The matrix that takes (x, 1) to (A x + a, 1)."""
    return np.vstack([affine_map, np.eye(affine_map.shape[1])[-1]])


def pulled_back(
    partition: Partition, maps: Floats, targets: Partition
) -> Iterator[tuple[Cell, int, int]]:
    """Disjoint parts of the cells, each with its cell and the target that it is mapped into."""
    if not len(targets):
        return
    slivers = image_slivers(partition, maps, targets)
    is_onto = np.linalg.matrix_rank(maps[..., :-1]) == targets.dimension
    found: dict[int, list[Cell]] = {}
    for i, j in landings(partition, maps, targets).tolist():
        rows, earlier = np.column_stack(targets[j].halfspaces), found.setdefault(i, [])
        margins = np.abs(rows[:, :-1]) @ slivers[i]
        part = set_algebra.part_where(partition[i], rows @ lifted(maps[i]), margins)
        if part is None:
            continue
        # A flat image may lie in a face of several targets, and its part must count only once.
        pieces = [part] if is_onto[i] or not earlier else part - Partition.from_cells(earlier)
        earlier += pieces
        yield from ((piece, i, j) for piece in pieces)


def image(partition: Partition, maps: Floats) -> Partition:
    """The union of the cells' images. It warns if a flat image that sticks out is left out."""
    images: dict[int, Cell] = {}
    for number, cell in enumerate(partition):
        with suppress(NoInteriorError):
            images[number] = Cell.from_vertices(homogeneous(cell.vertices) @ maps[number].T)
    whole = Partition.union_of(images.values()) if images else Partition.empty(maps.shape[1])
    if flat := [number for number in range(len(partition)) if number not in images]:
        sources = partition.select(flat)
        kept = [part for part, _, _ in pulled_back(sources, maps[flat], whole)]
        if not (kept and Partition.from_cells(kept).covers(sources)):
            logger.warning(
                "The image leaves out a part with no interior, which a partition cannot hold."
            )
    return whole
