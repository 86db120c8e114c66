"""How a search runs: its budget, its record of results, and the schedule of its strategies."""
