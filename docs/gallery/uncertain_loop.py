"""A car joins a line past an obstacle. It steers five times a second, at an uncertain speed."""

from pwageom import Cell, Field
from solvers import Reach

field = Field.from_equations(
    ["offset", "heading"],
    ["speed*sin(heading)", "speed*tan(steer)/2.5"],
    Cell.box([-4, -1.4], [4, 1.4]),
    definitions={"steer": "clip(-0.5*offset - 1.5*heading, -0.6, 0.6)"},
    parameters={"speed": (1.5, 2.5)},
    sampling={"period": 0.2, "held": ["steer"]},
)
obstacle = Cell.box([2, -0.3], [3, 0.3])
basin = Reach().avoiding([obstacle]).run(field, time_limit=None, iterations=5)
assert basin.check()
assert basin.contains([[-2, 0], [1.8, 0.6]]).tolist() == [True, False]

basin.plot().figure.savefig("uncertain_loop.png", bbox_inches="tight")
