"""A relay holds a pendulum upright. Solutions slide along angle + speed = 0."""

from pwageom import Cell, Field
from solvers import SEROAISE

derivatives = ["speed", "sin(angle) - 1.5*sign(angle + speed)"]
field = Field.from_equations(["angle", "speed"], derivatives, Cell.box([-2, -2], [2, 2]))
roa = SEROAISE().run(field, time_limit=None, iterations=8)
assert roa.check()
assert roa.contains([[1, -1], [1.9, 1.9]]).tolist() == [True, False]

roa.plot().figure.savefig("sliding_mode.png", bbox_inches="tight")
