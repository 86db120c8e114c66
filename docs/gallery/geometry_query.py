"""The cells of a ReLU network from which its flow can enter the cell of a given state."""

import networkx

from pwageom import load_example

field = load_example("pendulum-network").field
cells, goal = field.partition, int(field.partition.locate([2.5, -2.5]))
upstream = sorted(networkx.ancestors(field.flow_graph(), goal))
assert 0 < len(upstream) < len(cells)

ax = cells.plot(facecolor="white")
cells.select(upstream).plot(ax)
cells[goal].plot(ax, color="#fdae6b")
field.plot(ax).figure.savefig("geometry_query.png", bbox_inches="tight")
