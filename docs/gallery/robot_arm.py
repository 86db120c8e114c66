"""A two-link arm that motors of limited torque hold upright, as its equations of motion."""

import numpy as np
from matplotlib import pyplot

from pwageom import Cell, Field
from solvers import SEROAISE


def arm(t, state):
    """Both angles are zero when the arm points straight up."""
    shoulder, elbow, speeds = state[0], state[1], state[2:]
    coupling = 0.35 * np.cos(elbow)
    mass = np.array([[1.6 + 2 * coupling, 0.3 + coupling], [0.3 + coupling, 0.3]])
    turning = np.array([speeds[1] * (2 * speeds[0] + speeds[1]), -(speeds[0] ** 2)])
    gravity = np.array([6 * np.sin(shoulder), 0]) + 2 * np.sin(shoulder + elbow)
    torques = np.clip(
        -np.array([30, 10]) * state[:2] - np.array([12, 3]) * speeds, [-9, -3], [9, 3]
    )
    forces = torques + gravity + 0.35 * np.sin(elbow) * turning
    return [*speeds, *np.linalg.solve(mass, forces)]


domain = Cell.box([-1.2, -1.2, -3, -3], [1.2, 1.2, 3, 3])
states = ["shoulder", "elbow", "shoulder_speed", "elbow_speed"]
field = Field.from_function(arm, domain, states=states)
roa = SEROAISE().run(field, time_limit=None, iterations=1)
assert roa.check()
assert roa.volume > 0.2 * domain.volume

roa.plot_slices(pyplot.figure(layout="constrained")).savefig("robot_arm.png")
