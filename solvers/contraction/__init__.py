"""The search for a core in which a loop converges, for all its parameters and under its hold."""
