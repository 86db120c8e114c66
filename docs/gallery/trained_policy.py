"""A tanh policy that sees (cos, sin, speed) of a pendulum, from its ONNX file to a basin."""

from pathlib import Path

from pwageom import Cell, Field, load_network
from solvers import Reach

field = Field.from_equations(
    ["angle", "speed"],
    ["speed", "sin(angle) - 0.1*speed + 0.8*action"],
    Cell.box([-3, -3], [3, 3]),
    controller=load_network(Path(__file__).parent / "policy" / "policy.onnx"),
    inputs=["cos(angle)", "sin(angle)", "speed"],
    outputs=["action"],
)
basin = Reach().run(field, time_limit=None, iterations=4)
assert basin.check()
assert basin.contains([[0.6, 0], [2, 1]]).tolist() == [True, False]

basin.plot().figure.savefig("trained_policy.png", bbox_inches="tight")
