"""Models with parameters and held values: what they mean, and what is refused."""

import json

import numpy as np
import pytest
from holding import held_path, pendulum_loop, swing, torque
from systems import cube

from pwageom import (
    Cell,
    Field,
    InputError,
    LimitError,
    LoopField,
    Partition,
    PWAFunction,
    ReLUNetwork,
    closed_loop,
    load_problem,
    simulate,
)
from pwageom.files.problem import describe_field
from pwageom.models import Circuit

HOLD = {"period": 0.1, "held": ["u"]}


def line(row="-x + u", u="-x", **options):
    options = {"definitions": {"u": u}, "sampling": HOLD} | options
    return Field.from_equations(["x"], [row], cube(1), **options)


def extended_points(field):
    return field.extended.domain.sample(50, seed=0)


@pytest.mark.parametrize("duration", [0.6, 0.7])
def test_simulation_holds_the_control(duration):
    path = held_path(swing, torque, [0.8, -0.2], 0.2, 4, looks=2)
    ours = simulate(pendulum_loop(0.2), [0.8, -0.2], duration)
    assert ours == pytest.approx(path[round(duration / 0.1)], abs=1e-5)


def test_only_the_held_names_stand_still():
    field = Field.from_equations(
        ["x"],
        ["later + fast"],
        cube(1),
        definitions={"early": "k*x", "later": "early^2 + x", "fast": "early*x"},
        parameters={"k": (1, 2)},
        sampling={"period": 1, "held": ["later", "early"]},
    )
    x, k, early, later = (points := extended_points(field)).T
    assert field.extended.model(points) == pytest.approx(
        np.c_[later + early * x, 0 * points[:, 1:]]
    )
    assert field.hold.law(points) == pytest.approx(np.c_[x, k, k * x, (k * x) ** 2 + x])


def test_a_network_may_hold_some_outputs_and_give_others_at_once():
    network = ReLUNetwork([([[1.0], [-1.0]], [0, 0]), ([[1, 0], [0, 2]], [0, 0])])
    field = line("u - v", definitions={}, controller=network, outputs=["u", "v"])
    x, u = (points := extended_points(field)).T
    assert field.extended.model(points)[:, 0] == pytest.approx(u - 2 * np.maximum(-x, 0))
    assert field.hold.law(points)[:, 1] == pytest.approx(np.maximum(x, 0))


def test_a_map_keeps_its_parameters():
    field = Field.from_equations(["x"], ["a*x"], cube(1), parameters={"a": (0, 1)}, time="discrete")
    x, a = (points := extended_points(field)).T
    assert field.extended.model(points) == pytest.approx(np.c_[a * x, a])


def test_rows_over_an_uncertain_mass_share_a_product_and_stay_the_same_function():
    rows = ["(9*x + 7*y + sin(x))/m", "(x^2 - 9*x - 7*y)/m"]
    field = Field.from_equations(["x", "y"], rows, cube(2), parameters={"m": (1, 2)})
    plant, points = field.extended.model, extended_points(field)
    assert Circuit(plant.tightened, {})(points) == pytest.approx(plant(points))
    assert np.count_nonzero(plant.tightened[-1].table[1]) == 2


def test_functions_take_their_parameters_by_name():
    def plant(t, x, u, weight, load):
        return swing(x, u[0], weight, load)

    ranges = {"weight": (0.8, 1.2), "load": (-0.1, 0.1)}
    ours = closed_loop(
        plant, [3, 3], cube(2, 3.0), limits=(-1.5, 1.5), period=0.1, parameters=ranges
    )
    written = pendulum_loop(0.1, **ranges)
    points = extended_points(written)
    assert ours.extended.model(points) == pytest.approx(written.extended.model(points))
    assert ours.hold.law(points) == pytest.approx(written.hold.law(points))
    free = Field.from_function(lambda x, k: -k * x, cube(1), parameters={"k": (1, 3)})
    assert isinstance(free, LoopField)
    assert (free.parameters, free.sampling, free([1.0])) == ({"k": (1, 3)}, None, -2)


def test_python_control_finds_them_among_its_params():
    control = pytest.importorskip("control")
    plant = control.nlsys(
        lambda t, x, u, params: params["a"] * x + params["b"] * u,
        states=1,
        inputs=1,
        params={"a": 9.0, "b": 2.0},
    )
    field = closed_loop(plant, [1.0], cube(1), parameters={"a": (0, 1)})
    assert field.extended.model(np.array([[1.0, 0.25]]))[0, 0] == 0.25 - 2


def law_on(*cells):
    gains = np.full((len(cells), 1, 1), -1.0)
    return PWAFunction(Partition.from_cells(cells), gains, np.zeros((len(cells), 1)))


def test_a_state_outside_a_held_law_has_left():
    field = closed_loop(([[0]], [1]), law_on(Cell.box([-0.5], [0.5])), cube(1), period=0.5)
    assert simulate(field, [0.4], 1.0) == pytest.approx([0.1])
    assert np.isnan(simulate(field, [0.6], 1.0)).all()
    with pytest.raises(InputError, match="convex"):
        apart = law_on(Cell.box([-1], [-0.5]), Cell.box([0], [1]))
        closed_loop(([[0]], [1]), apart, cube(1), period=0.5)


@pytest.mark.parametrize("in_pieces", [False, True])
def test_a_file_states_the_same_loop(tmp_path, in_pieces):
    field = pendulum_loop(0.1, weight=(0.8, 1.2))
    if in_pieces:
        field = closed_loop(([[0]], [1]), law_on(Cell.box([-0.5], [0.5])), cube(1), period=0.5)
    (tmp_path / "loop.json").write_text(json.dumps(describe_field(field)))
    read, points = load_problem(tmp_path / "loop.json").field, extended_points(field)
    assert describe_field(read) == describe_field(field)
    assert read.hold.law(points) == pytest.approx(field.hold.law(points))
    assert "held for" in read.equations


def test_a_plant_need_be_defined_only_near_the_held_values():
    assert np.abs(line("tan(u)", "clip(-9*x, -1, 1)").further_ranges).max() < np.pi / 2
    with pytest.raises(InputError, match="held values"):
        line("1/(u - x + 1)", "x")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampling": {"period": 0, "held": ["u"]}}, "positive"),
        ({"sampling": {"period": np.nan, "held": ["u"]}}, "period"),
        ({"sampling": {"period": 1}}, "held"),
        ({"sampling": 0.1}, "dictionary"),
        ({"sampling": {"period": 1, "held": []}}, "holds nothing"),
        ({"sampling": {"period": 1, "held": ["x"]}}, "neither a definition"),
        ({"time": "discrete"}, "continuous time"),
        ({"parameters": {"k": (2, 1)}}, "lower bound"),
        ({"parameters": {"k": 1}}, "range of 'k'"),
        ({"parameters": {"x": (0, 1)}}, "twice"),
        ({"parameters": ["k"]}, "dictionary"),
        ({"row": "-x/k", "parameters": {"k": (-1, 1)}}, "k"),
        ({"row": "-x + (1 if u == 0 else 0)"}, "held values alone"),
        ({"row": "where(abs(u) > max(x - 5, 0), -x, 1)"}, "held values alone"),
        ({"row": "where(max(abs(k), x - 5) > 0, -x, x)", "parameters": {"k": (-1, 1)}}, "alone"),
        ({"row": "(u >= 0) - (u > 0) - x"}, "held values alone"),
        ({"row": "-x + sign(u)^2"}, "held values alone"),
        ({"u": "1 if sin(x) > 0 else -1"}, "must be affine"),
        ({"definitions": {"u": "-x", "unused": "nothing"}}, "nothing"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        line(**options)


def test_a_continuous_condition_on_a_held_value_is_a_kink():
    plant = line("where(u > 0, u, 2*u)").extended.model
    assert plant(np.array([[0.0, 1.0], [0.0, -1.0], [0.0, 0.0]]))[:, 0].tolist() == [1, -2, 0]


def test_a_held_law_must_repeat_with_an_angle():
    with pytest.raises(InputError, match="periodic"):
        Field.from_equations(
            ["x"], ["u"], cube(1, np.pi), definitions={"u": "-x"}, angles=["x"], sampling=HOLD
        )


def test_too_many_parameters_are_refused():
    with pytest.raises(LimitError, match="32 parameters"):
        line(parameters={f"p{k}": (0, 1) for k in range(33)})
