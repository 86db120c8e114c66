"""The maximal invariant set of a saturated map, by set algebra.

Each step keeps the states whose successor is kept too. A set that this leaves whole is invariant,
and no state that was dropped stays in the domain.
"""

from itertools import pairwise

from matplotlib import colormaps

from pwageom import Cell, Field, Partition, simulate

updates = ["x + 0.5*v + 0.125*u", "v + 0.5*u"]
law = {"u": "clip(-0.7*x - 1.3*v, -1, 1)"}
domain = Cell.box([-5, -4], [5, 4])
field = Field.from_equations(["x", "v"], updates, domain, definitions=law, time="discrete")

sets = [Partition.from_cells([domain])]
while not (kept := field.preimage(sets[-1])).covers(sets[-1]):
    sets.append((kept & sets[-1]).merged()[0])

maximal, states = sets[-1], domain.sample(2000, seed=0)
stays = [domain.contains(simulate(field, states, steps)) for steps in range(40)]
assert (maximal.contains(states) == (sum(stays) == len(stays))).all()

ax = maximal.plot()
for step, (before, after) in enumerate(pairwise(sets)):
    (before - after).plot(ax, color=colormaps["Oranges_r"]((step + 1) / (len(sets) + 1)))
field.plot(ax).figure.savefig("maximal_invariant_set.png", bbox_inches="tight")
