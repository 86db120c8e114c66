"""Reach-avoid in four states: a cart-pole comes to rest from a start, and never hits a buffer."""

from functools import partial

from certificates import ReachAvoid
from pwageom import Cell, load_example
from solvers import Search

field = load_example("nonlinear-cart-pole").field
lower, upper = field.domain.bounds
start = Cell.box([-0.5, -0.03, -0.05, -0.05], [-0.3, 0.03, 0.05, 0.05])
goal = Cell.box([-0.1, -0.05, -0.1, -0.1], [0.1, 0.05, 0.1, 0.1])
buffer = Cell.box([1.2, *lower[1:]], upper)

claim = partial(ReachAvoid, start=start, goal=goal, unsafe=(buffer,))
proof = Search(claim).run(field, time_limit=None)
assert proof.check()
assert proof.contains(start.vertices).all()

proof.plot_slices().savefig("reach_avoid.png")
