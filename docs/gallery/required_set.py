"""Two operating ranges of a saturated pendulum: one is proved, and one has a counterexample."""

from matplotlib import pyplot

from pwageom import Cell, load_example
from solvers import Reach

field = load_example("pendulum").field
narrow = Reach().decide(field, Cell.box([-1.2, -1.2], [1.2, 1.2]), iterations=6)
wide = Reach().decide(field, Cell.box([-2, -2], [2, 2]), iterations=6)
assert narrow.answer == "proved" and narrow.basin.check()
assert wide.answer == "fails"

figure, axes = pyplot.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
narrow.plot(axes[0])
wide.plot(axes[1])
figure.savefig("required_set.png")
