"""Invariant polytopes whose faces follow the flow. They need no mesh, so they scale with states."""
