"""Drake's `RegionOfAttraction` with its defaults, beside `roa`. It needs the extra `drake`."""

import math
import multiprocessing
import time
from importlib.util import find_spec
from typing import Any

import numpy as np
from tables import basin_of, percent, problems_named, table, tuned_volume

from pwageom import Cell, Field, Problem
from pwageom.arrays import Floats
from pwageom.geometry.polar import ball_volume, on_sphere
from pwageom.models.stage import Stage
from pwageom.rigorous.smooth import Smooth
from solvers import benchmark

EXAMPLES = [
    "van-der-pol",
    "brusselator",
    "ship-roll",
    "swing-equation",
    "flux-decay-generator",
    "ball-and-beam",
    "nonlinear-cart-pole",
    "three-machines",
    "satellite",
]
OUR_SECONDS, DRAKE_SECONDS = 10, 120
DEGREE = 3
"""Drake takes only polynomials, so other plants are cut to their Taylor series of this degree."""

SAMPLES = 4000
NUDGE = 1e-5
"""The step of the difference that gives a third derivative from the second."""

Terms = dict[tuple[int, ...], float]
"""A polynomial, as the coefficient for each tuple of exponents."""


def classics() -> list[Problem]:
    """Two polynomial systems on which sums of squares are often shown."""
    duffing = Field.from_equations(["x", "v"], ["v", "x - x^3 - 0.5*v"], Cell.box([-3, -3], [3, 3]))
    lorenz = Field.from_equations(
        ["x", "y", "z"],
        ["10*(y - x)", "x*(10 - z) - y", "x*y - 8/3*z"],
        Cell.box([-20, -20, 0], [20, 20, 30]),
    )
    return [
        Problem("duffing", duffing, np.array([1.0, 0.0])),
        Problem("lorenz", lorenz, np.array([5.0, 5.0, 9.0])),
    ]


def taylor_model(field: Field, center: Floats) -> list[Terms]:
    """The field in the offsets from a centre. A saturation counts as it is at the centre."""
    from sympy import RR, ring

    polynomials, *offsets = ring([f"x{i}" for i in range(field.dimension)], RR)

    def cut(polynomial: Any) -> Any:
        return polynomials({key: c for key, c in polynomial.items() if sum(key) <= DEGREE})

    def step(stage: Stage, inputs: list[list[Any]]) -> list[Any]:
        joined, (weights, biases) = [each for part in inputs for each in part], stage.floats
        rows = [
            sum(
                (float(w) * x for w, x in zip(column, joined, strict=True)),
                polynomials(float(bias)),
            )
            for column, bias in zip(weights.T, biases, strict=True)
        ]
        if stage.operation == "product":
            return [cut(rows[0] * rows[1])]
        at = np.array([float(row.coeff(1)) for row in rows])
        series = zip(rows, at, *coefficients(stage, at), strict=True)
        return [
            cut(
                polynomials(float(a))
                + sum(float(c) * (row - float(u)) ** k for k, c in enumerate(cs, 1))
            )
            for row, u, a, *cs in series
        ]

    model = field.model.run([x + float(c) for x, c in zip(offsets, center, strict=True)], step)
    return [{key: float(c) for key, c in row.items() if any(key)} for row in model]


def coefficients(stage: Stage, at: Floats) -> list[Floats]:
    """The coefficients of the Taylor series of a stage's function."""
    function = stage.function
    first = [function.value(at), function.slope(at) + 0 * at]
    if not isinstance(function, Smooth):
        return first
    below, here, above = (function.formulas[2](at + k * NUDGE, stage.parameter) for k in (-1, 0, 1))
    return [*first, here / 2, (above - below) / (2 * NUDGE) / 6]


def is_exact(model: list[Terms], field: Field, center: Floats) -> bool:
    """Whether the polynomials are the plant, all over its domain."""
    points = field.domain.sample(SAMPLES, seed=0)
    values = [
        sum(c * ((points - center) ** key).prod(1) for key, c in row.items()) for row in model
    ]
    return np.allclose(np.transpose(values), field(points), atol=1e-6)


def drake_form(model: list[Terms]) -> tuple[Floats, float]:
    """The matrix P of Drake's set y' P y <= 1, and the seconds of its search."""
    from pydrake.symbolic import Variable
    from pydrake.systems.analysis import RegionOfAttraction, RegionOfAttractionOptions
    from pydrake.systems.primitives import SymbolicVectorSystem

    y = np.array([Variable(f"y{i}") for i in range(len(model))])
    rates = [sum(c * math.prod(map(pow, y, key)) for key, c in row.items()) for row in model]
    system, options = SymbolicVectorSystem(state=y, dynamics=rates), RegionOfAttractionOptions()
    options.state_variables = y
    began = time.perf_counter()
    form = RegionOfAttraction(system, system.CreateDefaultContext(), options)
    seconds = time.perf_counter() - began
    halves = [[form.Differentiate(a).Differentiate(b).Evaluate() / 2 for a in y] for b in y]
    return np.array(halves), seconds


def drake_result(problem: Problem) -> tuple[float, float, float]:
    """The volume of Drake's set inside the simulated basin, the share outside, and the seconds."""
    basin, size = basin_of(problem), problem.field.dimension
    with multiprocessing.get_context("spawn").Pool(1) as process:
        search = process.apply_async(drake_form, [taylor_model(problem.field, basin.center)])
        form, seconds = search.get(DRAKE_SECONDS)
    axes, random = np.linalg.inv(np.linalg.cholesky(form)), np.random.default_rng(0)
    # The first coordinates of a point on a sphere with two more are uniform in the ball.
    points = basin.center + on_sphere(random, SAMPLES, size + 2)[:, :size] @ axes
    inside = basin.contains(points).mean()
    return inside * ball_volume(size) * abs(np.linalg.det(axes)), 1 - inside, seconds


def line(problem: Problem) -> list[object]:
    """A row of the table."""
    (ours,) = benchmark([problem], ["roa"], time_limit=OUR_SECONDS)
    field, center, whole = problem.field, basin_of(problem).center, ours.volume / ours.share
    model = "exact" if is_exact(taylor_model(field, center), field, center) else "Taylor"
    own = [percent(tuned_volume(problem) / whole), percent(ours.share)]
    try:
        volume, outside, seconds = drake_result(problem)
    except (multiprocessing.TimeoutError, RuntimeError) as failure:
        outcome = "fails" if isinstance(failure, RuntimeError) else f"over {DRAKE_SECONDS}"
        return [problem.name, field.dimension, model, "-", "-", outcome, *own, "-"]
    passed = ours.seconds_to(volume)
    drake = [percent(volume / whole), f"{100 * outside:.0f}", f"{seconds:.2f}"]
    passing = "never" if passed is None else f"{passed:.2f}"
    return [problem.name, field.dimension, model, *drake, *own, passing]


def main() -> None:
    """Print the table, if Drake is installed."""
    if find_spec("pydrake") is None:
        print('Drake is not installed: pip install ".[drake]"')
        return
    problems = sorted([*classics(), *problems_named(EXAMPLES)], key=lambda p: p.field.dimension)
    table(
        "Plant | States | Drake's model | Drake, % | Outside, % | Drake, s | tuned ellipsoid, % "
        "| roa, % | roa passes Drake, s",
        map(line, problems),
    )


if __name__ == "__main__":
    main()
