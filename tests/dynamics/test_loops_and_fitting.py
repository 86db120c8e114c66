import numpy as np
import pytest
from systems import cube, equations, random_network

from pwageom import InputError, PWAFunction, closed_loop, fit_network
from solvers import SEROAISE

A, B, GAIN = np.array([[0.0, 1], [1, 0]]), np.array([[0.0], [1]]), np.array([[3.0, 2]])
POINTS = cube(2).sample(200, seed=0)


def law():
    field = equations("-3*x - 2*y - 0.3*relu(x - 0.5)", "0")
    return PWAFunction(field.partition, field.A[:, 0], field.a[:, 0])


@pytest.mark.parametrize("limits", [None, (-1, 0.5), ([-np.inf], [0.5]), (-0.3, np.inf)])
@pytest.mark.parametrize(
    "controller", [GAIN, GAIN[0], law(), random_network(0, [2, 4, 1])], ids=repr
)
def test_closed_loops_agree_with_the_formula(controller, limits):
    demand = controller(POINTS).reshape(-1, 1) if callable(controller) else -POINTS @ GAIN.T
    expected = POINTS @ A.T + np.clip(demand, *(limits or (-np.inf, np.inf))) @ B.T
    assert closed_loop((A, B), controller, cube(2), limits=limits)(POINTS) == pytest.approx(
        expected
    )


def test_a_loop_under_a_law_can_be_certified():
    field = closed_loop((A, B), law(), cube(2), limits=(-1.1, 1.3))
    assert SEROAISE().run(field, time_limit=None, iterations=6).volume > 2.5


def test_python_control_plants():
    control = pytest.importorskip("control")
    plant = control.ss(A, B, np.eye(2), 0)
    gain, _, poles = control.lqr(plant, np.eye(2), 1)
    (rest,) = closed_loop(plant, gain, cube(2)).equilibria()
    assert sorted(rest.eigenvalues.real) == pytest.approx(sorted(poles.real))
    sampled = plant.sample(0.1)
    assert closed_loop(sampled, gain, cube(2))(POINTS) == pytest.approx(
        POINTS @ (sampled.A - sampled.B @ gain).T
    )
    with pytest.raises(InputError, match="discrete"):
        closed_loop(sampled, gain, cube(2), time="continuous")


def test_wrong_shapes_are_named():
    with pytest.raises(InputError, match="gain has shape"):
        closed_loop((A, B), [1, 2, 3], cube(2))
    with pytest.raises(InputError, match="lower limit"):
        closed_loop((A, B), GAIN, cube(2), limits=(1, -1))


def test_a_fit_recovers_a_network_and_pins_the_equilibrium():
    field = equations("y - 0.1", "relu(x + y - 0.7) - (x - 0.2) - (y - 0.1)")
    fit = fit_network(field, 4, equilibrium=[0.2, 0.1], samples=400)
    assert fit.network([0.2, 0.1]) == pytest.approx([0, 0], abs=1e-12)
    assert fit.network(POINTS) == pytest.approx(field(POINTS), abs=1e-4)


def test_a_fit_reports_its_error():
    field, points = equations("y", "sin(3*x)"), cube(2).sample(600, seed=1)
    fit = fit_network((points, field(points)), 6)
    errors = np.linalg.norm(fit.network(POINTS) - field(POINTS), axis=1)
    assert fit.rms_error == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.3)
    assert fit.rms_error < fit.max_error < 0.3
    with pytest.raises(InputError, match="domain"):
        fit_network(np.sin, 3)
