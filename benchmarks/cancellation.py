"""How much wider the bound on a plant's nonlinearity is than the nonlinearity itself."""

import itertools

import numpy as np
from tables import table

from certificates.checker.ellipsoids import Parts, RoundCoordinates, outer_shell
from certificates.checker.equilibrium import prove_equilibrium
from pwageom import Cell, Field, load_example
from solvers import SimulatedBasin
from solvers.shapes.tuning import basin_shape

CELLS = 200
"""The number of cubes on which the ratio is measured."""

SAMPLES = 500
"""The points of each cube, beside its corners, that give the nonlinearity's range."""

HALF_WIDTH = 0.1
"""The half-width of a cube, as a share of the ellipsoid's radius."""
ROBOTS = ("furuta-pendulum", "scara-pid")


def acrobot() -> Field:
    """Two unit links, driven at the elbow and held upright by LQR."""
    definitions = {
        "u": "clip(278*q1 + 112*q2 + 120*w1 + 56.8*w2, -20, 20)",
        "m11": "2.663 + 2*cos(q2)",
        "m12": "1.33 + cos(q2)",
        "det": "1.33*m11 - m12^2",
        "r1": "sin(q2)*(2*w1*w2 + w2^2) + 14.715*sin(q1) + 9.81*sin(q1 + q2) - 0.1*w1",
        "r2": "u - sin(q2)*w1^2 + 9.81*sin(q1 + q2) - 0.1*w2",
    }
    rates = ["w1", "w2", "(1.33*r1 - m12*r2)/det", "(m11*r2 - m12*r1)/det"]
    domain = Cell.box([-0.3, -0.6, -1.5, -3], [0.3, 0.6, 1.5, 3])
    return Field.from_equations(["q1", "q2", "w1", "w2"], rates, domain, definitions=definitions)


def ratios(field: Field, is_second_order: bool) -> np.ndarray:
    """On cubes in the tuned ellipsoid: the bound, over half the sampled range of f less its slopes.

    Both are lengths in the coordinates in which the ellipsoid is round.
    """
    center = field.stable_equilibrium()
    random = np.random.default_rng(0)
    size = field.dimension
    shape = basin_shape(SimulatedBasin(field, center), center)
    middles = random.normal(size=(CELLS, size))
    middles *= (random.random(CELLS) ** (1 / size) / np.linalg.norm(middles, axis=1))[:, None]
    lower, upper = (np.c_[middles + s * HALF_WIDTH, np.full(CELLS, 1 + s)] for s in (-1, 1))
    coordinates = RoundCoordinates.of(shape.frame, prove_equilibrium(field, center).box)
    shell = outer_shell(field, coordinates, (1.0, 1.0), 0.0)
    bounds = shell.bounds(Parts(lower, upper), np.zeros(CELLS, int), is_second_order)
    corners = list(itertools.product((-1, 1), repeat=size))
    offsets = HALF_WIDTH * np.vstack([corners, random.uniform(-1, 1, (SAMPLES, size))])
    motions = shape.motion((middles[:, None] + offsets).reshape(-1, size)).reshape(CELLS, -1, size)
    true = np.ptp(motions - offsets @ bounds.slope.mid.mT, axis=1) / 2
    return np.linalg.norm(np.abs(bounds.errors).sum(axis=1), axis=1) / np.linalg.norm(true, axis=1)


def main() -> None:
    """Print a row for each robot."""
    fields = {"acrobot": acrobot()}
    fields |= {name: load_example(name).field for name in ("nonlinear-cart-pole", *ROBOTS)}
    lines = []
    for name, field in fields.items():
        found = (np.quantile(ratios(field, order), [0.5, 0.9]) for order in (False, True))
        lines.append([name, *(f"{median:.1f} ({high:.1f})" for median, high in found)])
    table("Median (nine in ten) | First order | Second order", lines)


if __name__ == "__main__":
    main()
