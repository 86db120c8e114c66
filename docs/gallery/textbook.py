"""Van der Pol's oscillator in reverse time. An unstable limit cycle bounds its basin."""

from pwageom import Cell, Field
from solvers import SEROAISE

domain = Cell.box([-2.6, -3.2], [2.6, 3.2])
field = Field.from_equations(["x", "y"], ["-y", "x + (x^2 - 1)*y"], domain)
roa = SEROAISE().run(field, time_limit=None, iterations=10)
assert roa.check()
assert 13 < roa.volume < 13.8  # The cycle encloses 13.7.

roa.plot().figure.savefig("textbook.png", bbox_inches="tight")
