"""Conversions to and from shapely and the `polytope` package."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from pwageom.errors import GeometryError, import_extra
from pwageom.geometry.cell import Cell
from pwageom.geometry.function import PWAFunction
from pwageom.geometry.nodal import NodalFunction
from pwageom.geometry.partition import Partition, Triangulation
from pwageom.limits import COINCIDENCE
from pwageom.misuse import explains_misuse


@runtime_checkable
class Outlined(Protocol):
    """A certificate or a curved function, which makes its own polygons."""

    def _polygons(self) -> Any: ...


@explains_misuse
def to_shapely(item: Cell | Partition | PWAFunction | Outlined) -> Any:
    """A planar set as polygons: a cell, a partition, or the whole set of a certificate.

    A function stands for the set where it is at least zero. A basin's `function` is its core's.
    """
    import shapely

    if (dimension := getattr(item, "field", item).dimension) != 2:  # type: ignore[union-attr]
        raise GeometryError(f"shapely is planar, but this is {dimension}-D")
    if isinstance(item, Outlined):
        return item._polygons()
    if isinstance(item, NodalFunction):
        cut = item.refined(item.mesh.cut(item.values))
        corners = cut.mesh.corners[cut.corner_values.sum(axis=1) >= 0]
        return shapely.union_all(shapely.polygons(corners)) if len(corners) else shapely.Polygon()
    cells = item.superlevel_set() if isinstance(item, PWAFunction) else item
    parts = [cells] if isinstance(cells, Cell) else cells or []
    hulls = [shapely.multipoints(part.vertices).convex_hull for part in parts]
    return shapely.union_all(hulls) if hulls else shapely.Polygon()


@explains_misuse
def from_shapely(geometry: Any) -> Cell | Partition:
    """A convex polygon as a `Cell`; any other polygon or multipolygon as a `Triangulation`."""
    import shapely

    if not isinstance(geometry, shapely.Polygon | shapely.MultiPolygon):
        raise GeometryError(f"a {type(geometry).__name__} is no polygon, and has no interior")
    if geometry.is_empty or not geometry.is_valid:
        reason = "it is empty" if geometry.is_empty else shapely.is_valid_reason(geometry)
        raise GeometryError(f"the polygon cannot be used: {reason}")
    if geometry.convex_hull.area <= (1 + COINCIDENCE) * geometry.area:
        return Cell.from_vertices(shapely.get_coordinates(geometry))
    triangles = shapely.get_coordinates(shapely.constrained_delaunay_triangles(geometry))
    corners = triangles.reshape(-1, 4, 2)[:, :3].reshape(-1, 2)
    vertices, numbers = np.unique(corners, axis=0, return_inverse=True)
    return Triangulation.oriented(vertices, numbers.reshape(-1, 3))


@explains_misuse
def to_polytope(item: Cell | Partition) -> Any:
    """A cell as a `polytope.Polytope`, or a partition as a `polytope.Region`."""
    package = import_extra("polytope", "polytope")
    if isinstance(item, Partition):
        return package.Region([to_polytope(cell) for cell in item])
    E, e = item.halfspaces
    return package.Polytope(-E, e.copy(), minrep=True)


@explains_misuse
def from_polytope(item: Any) -> Cell | Partition:
    """A `polytope.Polytope` as a cell, or a `polytope.Region` as a partition, without overlaps."""
    package = import_extra("polytope", "polytope")
    if isinstance(item, package.Region):
        return Partition.union_of(Cell.from_halfspaces(-part.A, part.b) for part in item)
    if not isinstance(item, package.Polytope) or item.A.size == 0:
        raise GeometryError("this is no Polytope or Region, or it is empty")
    return Cell.from_halfspaces(-item.A, item.b)
