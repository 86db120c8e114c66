"""The set of a planar certificate or polynomial, as shapely's polygons."""

import itertools
from collections.abc import Callable
from typing import Any

import contourpy
import numpy as np
import shapely
import shapely.affinity

from certificates.basin import Basin
from certificates.certificate import Certificate
from certificates.cores import CoreWithOwnProof
from certificates.functions.polynomial import PolynomialFunction
from certificates.functions.scaled import ScaledFunction
from certificates.lyapunov import LyapunovFunction
from certificates.trap import Trap
from pwageom import Cell, to_shapely
from pwageom.arrays import Floats

_GRID_POINTS = 701
"""A curved set is traced on a grid with so many points a side, which gives its area to 0.1%."""

_ZOOMS = 3
"""The grid closes in on the set so many times, which finds one of a millionth of the domain."""


def polygons_of(item: Certificate | PolynomialFunction) -> Any:
    """The set that a certificate speaks of, or where a polynomial is at least zero."""
    if isinstance(item, PolynomialFunction):
        return _traced(item, item.domain, item.center)
    domain, periods = to_shapely(item.field.domain), item.field.angles.periods
    whole = _unwrapped(item)
    turns = itertools.product(*({-period, 0.0, period} for period in periods))
    copies = [shapely.affinity.translate(whole, *shift) for shift in turns]
    parts = shapely.get_parts(shapely.union_all(copies) & domain)
    return shapely.union_all(parts[shapely.area(parts) > 0]) or shapely.Polygon()


def _unwrapped(certificate: Certificate) -> Any:
    """A certificate's set, whose angles may pass the ends of the domain's turn."""
    match certificate:
        case Basin(core=core, cells=cells):
            return to_shapely(core) | to_shapely(cells) if cells else to_shapely(core)
        case Trap(region=region):
            return to_shapely(region)
        case CoreWithOwnProof(field=field, goal=goal):
            inside = certificate.contains
            return _traced(lambda x: np.where(inside(x), 1.0, -1.0), field.domain, goal.centroid)
        case LyapunovFunction(within=within):
            return to_shapely(certificate.field.domain if within is None else within)
    function = certificate.function
    if isinstance(function, ScaledFunction) and not function.has_set_around_center:
        return _traced(function, certificate.field.domain, function.center)
    return to_shapely(function)


def _traced(function: Callable[[Floats], Floats], domain: Cell, center: Floats) -> Any:
    """Where a function is at least zero. Grids close in on that set and on a centre."""
    lower, upper = domain.bounds
    for _ in range(_ZOOMS):
        across, up = np.linspace(lower, upper, _GRID_POINTS).T
        points = np.stack(np.meshgrid(across, up), axis=-1)
        values, pitch = function(points), (upper - lower) / (_GRID_POINTS - 1)
        seen = np.vstack([points[values >= 0], center])
        lower = np.clip(seen.min(axis=0) - 2 * pitch, *domain.bounds)
        upper = np.clip(seen.max(axis=0) + 2 * pitch, *domain.bounds)
    tracer = contourpy.contour_generator(across, up, values, fill_type="OuterOffset")
    outlines: Any = tracer.filled(0.0, np.inf)
    rings = (np.split(corners, ends[1:-1]) for corners, ends in zip(*outlines, strict=True))
    parts = [shapely.make_valid(shapely.Polygon(shell, holes)) for shell, *holes in rings]
    return shapely.union_all(parts) or shapely.Polygon()
