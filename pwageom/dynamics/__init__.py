"""Vector fields: their models, equilibria and trajectories."""
