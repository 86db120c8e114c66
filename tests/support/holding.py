"""Loops with the hold, the parameters and the disturbance written out for SciPy."""

import numpy as np
from scipy.integrate import solve_ivp
from systems import cube

from pwageom import Field


def torque(x):
    return np.clip(-3 * x[0] - 3 * x[1], -1.5, 1.5)


def swing(x, u, weight=1.0, load=0.0):
    return np.array([x[1], weight * np.sin(x[0]) + load + u])


def pendulum_loop(period=None, **parameters):
    """The field of `swing` under `torque`. A constant without a range keeps its default."""
    known = {"weight": 1, "load": 0, "u": "clip(-3*x - 3*y, -1.5, 1.5)"}
    return Field.from_equations(
        ["x", "y"],
        ["y", "weight*sin(x) + load + u"],
        cube(2, 3.0),
        definitions={name: term for name, term in known.items() if name not in parameters},
        parameters=parameters,
        sampling=period and {"period": period, "held": ["u"]},
    )


def held_path(plant, law, start, period, count, pushes=None, looks=4):
    """The states at so many looks in each period. `pushes` has a disturbance for each period."""
    path = [np.array(start, dtype=float)]
    for k in range(count):
        u, push = law(path[-1]), 0.0 if pushes is None else pushes[k]
        times = np.linspace(0, period, looks + 1)[1:]
        solved = solve_ivp(
            lambda t, x, u=u, push=push: plant(x, u) + push,
            (0, period),
            path[-1],
            t_eval=times,
            rtol=1e-10,
            atol=1e-12,
        )
        path += list(solved.y.T)
    return np.array(path)


def rim_points(certified, count=12):
    """Certified points that lie furthest out along several directions, where a fault would show."""
    points = certified.field.domain.sample(20_000, seed=2)
    points = points[certified.contains(points)]
    directions = np.random.default_rng(0).normal(size=(count, points.shape[1]))
    return points[(points @ directions.T).argmax(axis=0)]
