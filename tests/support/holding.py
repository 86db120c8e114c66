"""Loops with the hold, the parameters and the disturbance written out for SciPy."""

from functools import partial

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


def digital_path(plant, law, start, period, delay, count, signal=lambda k: 0.0):
    """The states after each part of each period, with the software and the delay written out.

    `law(x, d)` gives the state after a sample and the value to hold, and `plant(x, u, d)` the
    speed. The `signal` gives d anew for each sample and each part.
    """
    path, acting = [np.array(start, dtype=float)], None
    for k in range(count):
        x, pending = law(path[-1], signal(k))
        acting = pending if acting is None else acting
        for duration in (delay, period - delay):
            speed = partial(lambda t, x, u, d: plant(x, u, d), u=acting, d=signal(k))
            if duration:
                x = solve_ivp(speed, (0, duration), x, rtol=1e-10, atol=1e-12).y[:, -1]
            path.append(x)
            acting = pending
    return np.array(path)


def servo_loop(period=0.1, delay=0.05, noise=None, load=(0.1, 0.3)):
    """The field of `servo` under `servo_law`: a saturated PID loop, integrating in software."""
    return Field.from_equations(
        ["x", "v", "z"],
        ["v", "u - 0.5*sin(x) - load", "0"],
        cube(3, 3.0),
        definitions={
            "u": "clip(z - 3*(x + noise) - 3*v, -2, 2)",
            **({} if noise else {"noise": 0}),
        },
        parameters={"load": load},
        signals={"noise": (-noise, noise)} if noise else None,
        sampling={
            "period": period,
            "delay": delay,
            "held": ["u"],
            "updates": {"z": f"z - {period!r}*(x + noise)"},
        },
    )


def servo(x, u, noise, load=0.2):
    return np.array([x[1], u - 0.5 * np.sin(x[0]) - load, 0.0])


def servo_law(x, noise, period=0.1):
    u = np.clip(x[2] - 3 * (x[0] + noise) - 3 * x[1], -2, 2)
    return np.array([x[0], x[1], x[2] - period * (x[0] + noise)]), u
