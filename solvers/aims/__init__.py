"""What a search aims for: the simulated basin, its counterexamples, and what is still missing."""
