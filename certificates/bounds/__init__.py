"""Bounds on the field. The checker proves with them, and the solvers search with them."""
