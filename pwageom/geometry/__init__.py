"""Cells, partitions and the piecewise-affine functions on them."""
