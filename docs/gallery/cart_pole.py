"""The nonlinear cart-pole under saturated LQR: four states, and a curved basin."""

from matplotlib import pyplot

from pwageom import load_example
from solvers import Reach

field = load_example("nonlinear-cart-pole").field
basin = Reach().run(field, time_limit=None, iterations=2)
assert basin.check()
assert basin.volume > 0.24 * field.domain.volume  # The true basin fills 0.30 of it.

basin.plot_slices(pyplot.figure(layout="constrained")).savefig("cart_pole.png")
