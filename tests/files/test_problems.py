import copy
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import equations

from pwageom import EXAMPLES, InputError, LimitError, limits, load_example, load_problem, simulate
from pwageom.files.document import Entry
from pwageom.files.problem import describe_field, read_field, read_like

DOMAIN = {"lower": [-1, -1], "upper": [1, 1]}
DYNAMICS = [
    {
        "type": "equations",
        "states": ["x", "y"],
        "controller": {"layers": [{"weight": [[1, 1]], "bias": [0]}], "outputs": ["v"]},
        "definitions": {"u": "-v"},
        "derivatives": ["y", "u"],
    },
    {"type": "network", "layers": [{"weight": [[0, 1], [-1, -1]], "bias": [0, 0]}]},
    {"type": "pwa", "pieces": [{"E": [[1, 0]], "e": [1], "A": [[0, 1], [-1, -1]], "a": [0, 0]}]},
]
PROBLEMS = [
    {"name": "é", "domain": DOMAIN, "equilibrium": [0, 0], "unsafe": [DOMAIN], "dynamics": each}
    for each in DYNAMICS
]


def load(folder, content, encoding="utf-8", name="problem.json"):
    text = (
        content if isinstance(content, str) else json.dumps(content, ensure_ascii=False, indent=1)
    )
    (folder / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    return load_problem(folder / name)


def places(document, path=()):
    yield path
    if isinstance(document, dict | list):
        for key in document if isinstance(document, dict) else range(len(document)):
            yield from places(document[key], (*path, key))


def edited(document, path, value):
    parent = document = copy.deepcopy(document)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    return document


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("document", PROBLEMS)
def test_three_types_give_one_field(tmp_path, document, encoding):
    problem = load(tmp_path, {key.upper(): value for key, value in document.items()}, encoding)
    assert problem.field([0.25, 0.5]).tolist() == [0.5, -0.75]
    assert (problem.name, problem.unsafe[0].volume) == ("é", 4)


def test_toml_and_model_files(tmp_path):
    np.savez(tmp_path / "model.npz", W1=[[0, 1], [-1, -1]], b1=[0, 0])
    text = '[Domain]\nE = [[1, 0], [0, 1], [-1, -1]]\ne = [1, 1, 1]\n[dynamics]\ntype = "Network"\n'
    problem = load(tmp_path, text + 'file = "model.npz"\n', "utf-8-sig", "loop.toml")
    assert (problem.name, problem.field.domain.volume) == ("loop", pytest.approx(4.5))
    assert problem.field([0.25, 0.5]).tolist() == [0.5, -0.75]


@pytest.mark.parametrize(
    ("number", "path", "value", "cause"),
    [
        (0, ("equilibirum",), [0, 0], "did you mean 'equilibrium'"),
        (0, ("domain", "upper", 1), -2, r"domain: lower\[1\]"),
        (0, ("dynamics", "derivatives", 1), "uu", r"derivatives\[1\].*unknown name 'uu'"),
        (0, ("equilibrium",), [0], "equilibrium has shape"),
        (0, ("disturbance",), {"lower": [1, 0], "upper": [0, 0]}, r"disturbance: lower\[0\]"),
        (1, ("dynamics", "layers", 0, "bias", 1), float("nan"), r"layers\[0\].bias\[1\] is NaN"),
        (1, ("dynamics", "layers", 0, "weight", 1), [1], r"weight\[1\] has 1 entries"),
        (1, ("dynamics", "type"), "netwrok", "did you mean 'network'"),
        (2, ("dynamics", "pieces", 0, "a", 0), "0", r"pieces\[0\].a\[0\] must be a number"),
    ],
)
def test_mistakes_name_their_place(tmp_path, number, path, value, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, edited(PROBLEMS[number], path, value))


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(LimitError, match="nesting"):
        load(tmp_path, "[" * 10_000)
    with pytest.raises(LimitError, match="dimensions"):
        load(tmp_path, edited(PROBLEMS[0], ("domain",), {"lower": [0] * 99, "upper": [1] * 99}))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(LimitError, match="larger"):
        load(tmp_path, PROBLEMS[0])


junk = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-(10**400), 10**400)
    | st.text("xu-1", max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["E", "e", "type"]), inner)
    ),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from([(each, path) for each in PROBLEMS for path in places(each) if path]), junk)
def test_any_edit_gives_a_problem_or_our_error(tmp_path, target, value):
    try:
        problem = load(tmp_path, edited(*target, value))
    except InputError as error:
        assert "problem.json" in str(error)
    else:
        assert problem.field.dimension == 2


TOKENS = [*"x()+-*/^,0. ", "2", "1e308", "pi", "sin(", "log(", "clip(", "max(", "sqrt(", "exp("]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(TOKENS), max_size=9).map("".join))
def test_any_equation_gives_a_field_or_our_error(text):
    try:
        field = equations(text)
    except InputError as error:
        assert str(error)
    else:
        assert field([0.5]).shape == (1,)


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_rest_where_they_say(name):
    rest = [0.02000614, 0, 0.06002643, 0] if name == "three-machines" else 0
    assert load_example(name).field.stable_equilibrium() == pytest.approx(rest, abs=1e-8)


def with_dynamics(dynamics, **changes):
    return {"domain": DOMAIN, "dynamics": dynamics | changes}


@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_a_map_is_described_as_a_map(tmp_path, dynamics):
    renamed = {key.replace("derivatives", "updates"): value for key, value in dynamics.items()}
    field = load(tmp_path, with_dynamics(renamed, time="Discrete")).field
    again = load(tmp_path, describe_field(field)).field
    assert simulate(again, [0.25, 0.5], 2).tolist() == [-0.75, 0.25]


@pytest.mark.parametrize(
    ("dynamics", "cause"),
    [
        (DYNAMICS[0] | {"time": "discrete"}, "derivatives are for continuous time"),
        (DYNAMICS[0] | {"derivatives": None, "updates": ["x", "y"]}, "updates are for discrete"),
        (DYNAMICS[1] | {"time": 0.1}, "time must be text"),
        (DYNAMICS[1] | {"time": "sampled"}, "'continuous' or 'discrete'"),
        (DYNAMICS[2] | {"partial": "yes"}, "true or false"),
        (DYNAMICS[1] | {"activations": ["gelu"]}, "unsupported activation 'gelu'"),
    ],
)
def test_mixed_up_kinds_name_the_cause(tmp_path, dynamics, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, with_dynamics(dynamics))


def test_bounds_may_be_constant_expressions(tmp_path):
    problem = {"domain": {"lower": ["-pi", -1], "upper": ["sqrt(4)", 1]}, "dynamics": DYNAMICS[0]}
    assert load(tmp_path, problem).field.extent[0] == np.pi + 2
    with pytest.raises(InputError, match=r"lower\[0\]: unknown name 'x'"):
        load(tmp_path, edited(problem, ("domain", "lower", 0), "x"))


def test_a_graph_and_its_inputs_are_described_in_full(tmp_path):
    skip = {"weight": [[1, 2]], "bias": [0], "sources": [1, 0]}
    layers = [{"weight": [[3]], "bias": [0]}, skip]
    controller = {
        "layers": layers,
        "activations": ["tanh", "linear"],
        "inputs": ["x*y"],
        "outputs": ["v"],
    }
    field = load(tmp_path, with_dynamics(DYNAMICS[0], controller=controller)).field
    again = load(tmp_path, describe_field(field)).field
    assert again([0.5, 0.5])[1] == pytest.approx(-np.tanh(0.75) - 0.5)


def test_the_equations_of_version_1_keep_their_meaning_when_stated_again():
    field = equations("0.3*x - 0.1*x - 0.2*x", "(2 + y)^1.5")
    old = read_field(Entry(describe_field(field)).items(), version=1)
    saved_again = read_field(Entry(describe_field(old)).items(), version=2)
    for each in (old, saved_again, read_like(field, old)):
        assert each([1, 0])[0] < 0
        assert [stage.operation for stage in each.model.stages] == ["log", "exp", "linear"]
    assert read_like(field, field)([1, 0])[0] == 0
