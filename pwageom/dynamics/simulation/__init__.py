"""Simulation in floats. It guides searches and estimates basins, and never counts as proof."""
