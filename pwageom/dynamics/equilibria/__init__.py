"""Equilibria in floats. The checker proves its own."""
