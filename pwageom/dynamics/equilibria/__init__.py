"""Equilibria in floats. The checker proves its own."""

from .diagnosis import why_none_stable, why_not_isolated
from .linearisation import lyapunov_matrix, reachable_shape, scaled_jacobians
from .loops import Timing, followed, growth_rates, loop_in, value_grid, why_unstable
from .search import is_on_a_jump
from .stability import Equilibrium, equilibria_near
