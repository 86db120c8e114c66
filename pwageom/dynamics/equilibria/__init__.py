"""Equilibria in floats. The checker proves its own."""

from .linearisation import lyapunov_matrix, scaled_jacobians
from .stability import Equilibrium, equilibria_near, why_none_stable
