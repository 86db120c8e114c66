"""Joining neighbouring cells whose union is convex."""

from collections.abc import Iterable

import numpy as np

from pwageom.arrays import Indices, homogeneous
from pwageom.errors import GeometryError
from pwageom.geometry.adjacency import contact_tolerance
from pwageom.geometry.cell import Cell
from pwageom.geometry.packing import PackedCells
from pwageom.limits import COINCIDENCE


def merge(
    partition: PackedCells, neighbours: Iterable[tuple[int, int]], labels: np.ndarray
) -> tuple[list[Cell], Indices]:
    """Join each connected group of one label if it is convex, and else its convex pairs."""
    import networkx

    if labels.shape != (len(partition),):
        raise GeometryError(f"labels has shape {labels.shape}, but needs one entry per cell")
    graph: networkx.Graph = networkx.empty_graph(len(partition))
    graph.add_edges_from((i, j) for i, j in neighbours if labels[i] == labels[j])
    cells, owner = dict(enumerate(partition)), np.arange(len(partition))
    tolerance = contact_tolerance(partition)

    def join(group: list[int]) -> bool:
        hull = _convex_union([cells[k] for k in group], tolerance)
        if hull is not None:
            cells[group[0]] = hull
            owner[np.isin(owner, group)] = group[0]
            for k in group[1:]:
                networkx.contracted_nodes(graph, group[0], k, self_loops=False, copy=False)
                del cells[k]
        return hull is not None

    for component in list(networkx.connected_components(graph)):
        if len(component) > 2:
            join(sorted(component))
    joined = True
    while joined:
        joined = sum(join(sorted(edge)) for edge in list(graph.edges) if graph.has_edge(*edge)) > 0
    return list(cells.values()), np.unique(owner, return_inverse=True)[1]


def _convex_union(cells: list[Cell], tolerance: float) -> Cell | None:
    points = np.concatenate([cell.vertices for cell in cells])
    if len(cells) == 2:
        # A convex pair has just one facet each that cuts through the union.
        rows = np.vstack([np.column_stack(cell.halfspaces) for cell in cells])
        if ((rows @ homogeneous(points).T).min(axis=1) < -tolerance).sum() > 2:
            return None
    hull, volumes = Cell.from_vertices(points), [cell.volume for cell in cells]
    return hull if hull.volume - sum(volumes) <= COINCIDENCE * hull.volume else None
