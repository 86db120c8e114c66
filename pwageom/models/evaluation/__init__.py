"""A circuit in each further arithmetic. `pwageom.rigorous.operations` has the rules."""
