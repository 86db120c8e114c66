"""Simulation in floats. It guides searches and estimates basins, and never counts as proof."""

from .scenarios import Scenario, box_corners, scenarios, settles_in, whole_steps
from .trajectories import (
    Predicate,
    converges,
    integrate,
    lengths,
    simulate,
    slowest_rate,
    typical_rate,
)
