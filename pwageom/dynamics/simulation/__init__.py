"""Simulation in floats. It guides searches and estimates basins, and never counts as proof."""

from .convergence import ARRIVED, converges, drift_in, is_at_rest, settles_in
from .scenarios import Scenario, box_corners, scenarios, some_corners, whole_steps
from .trajectories import Predicate, integrate, lengths, simulate, slowest_rate, typical_rate
