"""Affine enclosures of a model over a convex set of states, for compiled kernels."""
