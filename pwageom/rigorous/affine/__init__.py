"""Enclosures of a model over a convex set of states, by affine arithmetic, for compiled kernels.

In affine arithmetic (Comba and Stolfi) each quantity is an affine function of the state and of
error symbols that lie between -1 and 1. Each nonlinear unit of the model adds one symbol. So the
model's value is an affine function of the state plus a zonotope, with one generator for each unit.
"""
