"""Ways to build a field: closed loops, explicit MPC laws and fitted networks."""
