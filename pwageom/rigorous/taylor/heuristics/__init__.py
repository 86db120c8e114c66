"""Guesses that make the bounds tight and the boxes few. Any guess gives a true bound."""
