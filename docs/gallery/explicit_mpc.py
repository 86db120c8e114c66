"""An explicit MPC law. Some of its feasible states do not converge."""

from pwageom import load_example
from solvers import Reach

field = load_example("balancing-mpc").field
basin = Reach().run(field, time_limit=None, iterations=5)
assert basin.check()
assert 0.5 * field.partition.volume < basin.volume < field.partition.volume

ax = basin.plot()
field.partition.plot(ax, facecolor="none", edgecolor="black", linewidth=0.4)
ax.figure.savefig("explicit_mpc.png", bbox_inches="tight")
