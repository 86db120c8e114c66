"""Cells, partitions and the piecewise-affine functions on them."""

from .cell import Cell, Facet, Simplex, cell_or_none
from .drawable import Drawable, draw
from .function import PWAFunction, Volume
from .nodal import NodalFunction
from .partition import Partition, Refinement, Triangulation
