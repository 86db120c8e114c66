"""Controllers that are functions or python-control's systems, against those libraries' own runs."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from systems import cube

from pwageom import Field, InputError, Network, closed_loop, simulate
from solvers import Reach

control = pytest.importorskip("control")

A, B, STEP = np.array([[0.0, 1], [1, -0.5]]), np.array([[0.0], [1]]), 0.05
PLANT = control.ss(A, B, [[1, 0]], 0)
LEAD = control.tf([24, 40], [1, 10])
PID = control.tf([20, 40, 10], [1, 10, 0])
START = np.array([0.3, -0.2])


def swing(x, u, load=0.0):
    return [x[1], np.sin(x[0]) - 0.5 * x[1] + u[0] + load]


def pendulum(**options):
    def update(t, x, u, params):
        return swing(x, u, params.get("load", 0.0))

    output = options.pop("output", lambda t, x, u, params: x[0] + params.get("noise", 0.0))
    return control.nlsys(update, output, states=["a", "w"], inputs=1, outputs=1, **options)


def soft_integrator():
    return control.nlsys(
        lambda t, z, y, params: np.tanh(y) - z,
        lambda t, z, y, params: z + 3 * y,
        states=["z"],
        inputs=1,
        outputs=1,
    )


@pytest.mark.parametrize(
    ("plant", "controller"),
    [
        (PLANT, LEAD),
        (PLANT, control.ss(PID)),
        (PLANT, control.tf(3, 1)),
        (PLANT.sample(STEP), control.c2d(LEAD, STEP, "tustin")),
        (control.ss(A, B, [[1, 0]], 0.5), control.tf(3, [1, 4])),
        (control.tf(1, [1, 1, -1]), LEAD),
        (control.tf(1, [1, -1], STEP), control.tf(1, [1, 0.5], True)),
        (control.ss(A, np.eye(2), np.eye(2), 0), control.ss(-A, A, np.eye(2), A.T)),
        (pendulum(), LEAD),
        (pendulum(), soft_integrator()),
    ],
)
def test_the_loop_is_that_of_control_feedback(plant, controller):
    parts = (control.ss(each) if hasattr(each, "num") else each for each in (plant, controller))
    loop = control.feedback(*parts)
    field = closed_loop(plant, controller, cube(loop.nstates))
    points = field.domain.sample(20, seed=0)
    expected = [loop.dynamics(0, x, np.zeros(loop.ninputs)) for x in points]
    assert field(points) == pytest.approx(np.array(expected))
    assert field.time.is_discrete == loop.isdtime(strict=True)


def test_a_plant_without_an_output_map_puts_out_its_state():
    compensator = control.ss(-1, [[1, 0]], 1, [[3, 2]])
    for plant, pull in (((A, B), 0.3), (swing, np.sin(0.3))):
        field = closed_loop(plant, compensator, cube(3))
        assert field.states == ["x1", "x2", "xc1"]
        assert field([0.3, -0.2, 0.1]) == pytest.approx([-0.2, pull + 0.1 - 0.6, 0.2])


def test_a_sampled_controller_gives_the_samples_of_the_discretised_loop():
    digital = control.ss(control.c2d(PID, STEP, "tustin"))
    field = closed_loop(PLANT, digital, cube(4, 5.0))
    start, loop = np.append(START, [0.1, 0.2]), control.feedback(PLANT.sample(STEP), digital)
    expected = control.initial_response(loop, STEP * np.arange(21), start).states[:, -1]
    assert field.sampling["period"] == STEP and [*field.sampling["updates"]] == ["xc1", "xc2"]
    assert simulate(field, start, 20 * STEP, 1e-9) == pytest.approx(expected, abs=1e-6)


def run_by_scipy(software, start, delay, periods=20):
    """The pendulum's state, and then the software's, under a hold that acts late."""
    x, z, acting = start[:2], start[2:], None
    for _ in range(periods):
        u, z = software(x, z)
        for duration, push in ((delay, u if acting is None else acting), (STEP - delay, u)):
            x = solve_ivp(lambda t, x, u=push: swing(x, [u]), (0, duration), x, rtol=1e-9).y[:, -1]
        acting = u
    return np.append(x, z)


def test_a_limited_and_delayed_controller_on_a_nonlinear_plant():
    digital = control.ss(control.c2d(LEAD, STEP))

    def software(x, z):
        return np.clip(-digital.output(0, z, x[:1])[0], -2, 2), digital.dynamics(0, z, x[:1])

    field = closed_loop(pendulum(), digital, cube(3), limits=(-2, 2), delay=0.02)
    start = np.append(START, 0.0)
    expected = run_by_scipy(software, start, 0.02)
    assert field.states == ["a", "w", "xc1"]
    assert simulate(field, start, 20 * STEP, 1e-9) == pytest.approx(expected, abs=1e-5)


def law(x, gain=3.0):
    return -gain * np.tanh(x[0]) - 2 * x[1]


def test_a_function_of_the_state():
    x = START
    assert closed_loop((A, B), law, cube(2))(x) == pytest.approx(A @ x + B[:, 0] * law(x))
    assert closed_loop(swing, law, cube(2), limits=(-0.1, 1))(x) == pytest.approx(swing(x, [-0.1]))
    held = closed_loop(swing, law, cube(2), period=STEP, delay=STEP / 2)
    expected = run_by_scipy(lambda x, z: (law(x), z), x, STEP / 2)
    assert simulate(held, x, 20 * STEP, 1e-9) == pytest.approx(expected, abs=1e-5)
    assert "law(x: the state, gain: its default)" in held.traced_from


def test_each_function_takes_the_names_that_it_has():
    keys = {"parameters": {"gain": (2, 6)}, "signals": {"load": (0, 0.2)}}
    field = closed_loop(swing, law, cube(2), **keys)
    assert (field.parameters, field.signals) == tuple(keys.values())
    assert field(START) == pytest.approx(swing(START, [law(START, 4)], 0.1))
    noisy = closed_loop(pendulum(), control.tf(3, 1), cube(2), signals={"noise": (0, 0.2)})
    assert noisy(START) == pytest.approx(swing(START, [-3 * 0.4]))


def test_a_loop_with_a_compensator_is_certified():
    field = closed_loop(pendulum(), LEAD, cube(3), limits=(-3, 3))
    basin = Reach().run(field, time_limit=None, iterations=2)
    assert basin.check() and basin.contains([0.01, 0, 0])


@pytest.mark.parametrize(
    ("plant", "controller", "size", "options", "message"),
    [
        (swing, control.ss(-1, 1, 1, 0), 2, {}, "IndexError.*controller's 1, which come last"),
        (PLANT, LEAD, 2, {}, "its 2 state.*controller with its 1"),
        (swing, control.ss(-1, [[1, 0]], 1, 0), 2, {}, "controller's 1, which come last"),
        (control.ss(A, B, [[1, 0]], 1), LEAD, 3, {}, "algebraic"),
        (pendulum(output=lambda t, x, u, params: x[0] + u), LEAD, 3, {}, "algebraic"),
        (PLANT.sample(0.1), LEAD.sample(0.2), 3, {}, "periods differ.*0.2.*0.1"),
        (PLANT, LEAD.sample(0.2), 3, {"period": 0.1}, "periods differ"),
        (PLANT.sample(0.1), LEAD, 3, {}, "c2d"),
        (PLANT, LEAD, 3, {"period": 0.1}, "c2d"),
        (PLANT, control.tf(1, [1, -0.5], True), 3, {}, "dt is True"),
        (PLANT, LEAD, 3, {"delay": 0.1}, "give a `period`"),
        (control.ss(A, B, [[1, 0]], 1), control.tf(1, [1, 0], 0.1), 3, {"delay": 0.1}, "sensor"),
        (PLANT, control.tf([1, 1], 1), 2, {}, "filter"),
        ((A, B), LEAD, 3, {}, r"1 input\(s\), for a plant with 2 output"),
        (PLANT, control.ss([], [], [], [[1], [2]]), 2, {}, r"2 output\(s\), for a plant with 1"),
        (PLANT, lambda x: -x, 2, {}, r"2 value\(s\) for 1 input"),
        (PLANT, LEAD, 3, {"signals": {"load": (0, 1)}}, "matrices have no"),
        (swing, law, 2, {"signals": {"laod": (0, 1)}}, "no signal 'laod'.*'load'"),
        (PLANT, lambda x: float(type(x[0]) is np.float64), 2, {}, "differs from its trace"),
    ],
)
def test_mistakes_are_named(plant, controller, size, options, message):
    with pytest.raises(InputError, match=message):
        closed_loop(plant, controller, cube(size), **options)


def plant(t, x, u, load=0.0):
    return [*swing(x, [u], load), 0]


def demand(x):
    return -3 * x[0] - 2 * x[1] - x[2]


def integrate(x, wanted):
    if abs(wanted) > 1 and x[0] * wanted < 0:
        return x[2]
    return x[2] + STEP * x[0]


def test_a_function_takes_held_values_and_updates():
    sampling = {"period": STEP, "delay": 0.01, "held": {"u": "clip(wanted, -1, 1)"}}
    field = Field.from_function(
        plant,
        cube(3, 2.0),
        states=["a", "w", "z"],
        definitions={"wanted": demand},
        signals={"load": (-0.1, 0.1)},
        sampling=sampling | {"updates": {"z": integrate}},
    )

    def software(x, z):
        wanted = demand([*x, *z])
        return np.clip(wanted, -1, 1), [integrate([*x, *z], wanted)]

    start = np.array([0.6, 0.1, 0.2])
    expected = run_by_scipy(software, start, 0.01)
    assert simulate(field, start, 20 * STEP, 1e-9) == pytest.approx(expected, abs=1e-5)


NETWORK = Network([([[1.0, 2.0]], [0.0])], ["tanh"])


@pytest.mark.parametrize(
    "keys",
    [
        {"definitions": {"u": "tanh(sin(x1) + 2*x2)"}},
        {"definitions": {("u", "v"): lambda x, k: [np.tanh(np.sin(x[0]) + k * x[1]), 0], "k": 2}},
        {"controller": NETWORK, "inputs": ["sin(x1)", "x2"], "outputs": ["u"]},
        {"controller": NETWORK, "inputs": lambda x: [np.sin(x[0]), x[1]], "outputs": ["u"]},
        {"controller": lambda y: np.tanh(y), "inputs": ["sin(x1) + 2*x2"], "outputs": ["u"]},
        {"sampling": {"period": 1, "held": {"u": lambda x: np.tanh(np.sin(x[0]) + 2 * x[1])}}},
        {
            "controller": NETWORK,
            "inputs": ["sin(x1)", "x2"],
            "outputs": ["u"],
            "sampling": {"period": 1, "held": ["u"]},
        },
    ],
)
def test_the_ways_to_give_a_function_its_control(keys):
    field = Field.from_function(lambda x, u, v=0: [x[1] + v, -u], cube(2), **keys)
    assert field(START) == pytest.approx([-0.2, -np.tanh(np.sin(0.3) - 0.4)])


@pytest.mark.parametrize(
    "mass", [[[1, 0], [0, "2 + cos(x1)"]], lambda x: np.diag([1, 2 + np.cos(x[0])])]
)
def test_a_function_may_have_a_mass_matrix(mass):
    field = Field.from_function(lambda x: [x[1], -x[0]], cube(2), mass=mass)
    assert field(START) == pytest.approx([-0.2, -0.3 / (2 + np.cos(0.3))])


def guarded(x):
    if x[0] > 0.9:
        raise ValueError("out of range")
    return -x[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sampling": {"period": 1, "held": {"torque": guarded}}}, "no value 'torque'"),
        ({"sampling": {"period": 1, "held": guarded}}, "needs a name"),
        ({"sampling": {"period": 1, "held": {"u": guarded}}}, "out of range"),
        ({"sampling": {"period": 1, "held": {"u": "0"}}, "definitions": {"u": 1}}, "twice"),
        ({"sampling": {"period": 1, "updates": {"x1": lambda x: x[0]}}}, "must be 0"),
        ({"definitions": {"u": lambda x: [1, 2]}}, r"^u: .*2 value\(s\) for 1 name"),
        ({"definitions": {"u": lambda x, u: u}}, "cycle"),
        ({"definitions": {"u": lambda x: np.random.default_rng().normal()}}, "differs"),
        ({"controller": guarded}, "needs `outputs`"),
        ({"mass": lambda x: [1, 2]}, "mass matrix"),
    ],
)
def test_mistakes_in_the_keys_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        Field.from_function(lambda x, u=0: u - x, cube(1), **keys)


def test_a_traced_map_keeps_its_value_on_a_jump():
    def policy(x):
        return x / 2 + (0.25 if x[0] == 0 else -0.1 if x[0] >= 0.5 else 0)

    field, points = Field.from_function(policy, cube(1), time="discrete"), np.c_[-1:1:9j]
    assert field(points) == pytest.approx(np.array([*map(policy, points)]))
