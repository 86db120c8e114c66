"""Refiners compared: the volume that each certifies for the size of its mesh."""

from matplotlib import pyplot

from pwageom import load_example
from solvers import IISE, DualRefiner, LongestEdgeRefiner, LyapunovRefiner, VectorFieldRefiner

field, ax = load_example("van-der-pol").field, pyplot.figure().add_subplot()
for refiner in (DualRefiner, LongestEdgeRefiner, LyapunovRefiner, VectorFieldRefiner):
    method = IISE(refiner=refiner(), pull_back=None, max_cells=2500)
    history = method.run(field, equilibrium=[0, 0], time_limit=None, iterations=12).history
    assert 8 < history[-1].volume < 13.8
    ax.plot(
        *zip(*((step.cells, step.volume) for step in history), strict=True),
        ".-",
        label=refiner.__name__,
    )

ax.set(xlabel="triangles", ylabel="certified area")
ax.legend().figure.savefig("refiners.png", bbox_inches="tight")
