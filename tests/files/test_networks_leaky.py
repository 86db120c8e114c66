import json

import numpy as np
import pytest

from pwageom import Network, ReLUNetwork, load_network, load_problem
from pwageom.errors import InputError

RNG = np.random.default_rng(0)
LAYERS = [(RNG.normal(size=shape), RNG.normal(size=shape[0])) for shape in [(3, 2), (2, 3)]]
POINTS = RNG.uniform(-1, 1, size=(30, 2))


def leaky(layer, x, slope):
    z = x @ layer[0].T + layer[1]
    return np.where(z > 0, z, slope * z)


@pytest.mark.parametrize("build", [Network, ReLUNetwork, Network.of])
@pytest.mark.parametrize("slope", [0.1, 0, 1, -1, 2.5, 1e-3])
def test_any_slope_in_any_layer(build, slope):
    network = build(LAYERS, [f"leaky_relu({slope})", "LeakyReLU(negative_slope=0.3)"])
    expected = leaky(LAYERS[1], leaky(LAYERS[0], POINTS, slope), 0.3)
    np.testing.assert_allclose(network(POINTS), expected)
    assert isinstance(network, ReLUNetwork) == (build is not Network)
    again = ReLUNetwork(network.layers, network.activations)
    assert again.description == network.description


def test_no_number_is_rounded():
    network = Network(LAYERS, ["leaky_relu(0.1)", "linear"])
    given = {0, 1, 0.1, *np.abs(np.concatenate([np.append(*layer) for layer in LAYERS]))}
    assert all(set(np.abs(np.append(*layer))) <= given for layer in network.layers)


def test_a_problem_file_with_sources_round_trips(tmp_path):
    last = RNG.normal(size=(2, 7)), RNG.normal(size=2)
    layers = [{"weight": w.tolist(), "bias": b.tolist()} for w, b in [*LAYERS, last]]
    layers[2]["sources"] = [2, 0, 1]
    names = ["leaky_relu(0.1)", "leaky_relu(0.2)", "leaky_relu(0.3)"]
    first = leaky(LAYERS[0], POINTS, 0.1)
    expected = leaky(last, np.hstack([leaky(LAYERS[1], first, 0.2), POINTS, first]), 0.3)
    network = Network([*LAYERS, last], names, [[0], [1], [2, 0, 1]])
    for stated in ({"layers": layers, "activations": names}, network.description):
        domain = {"lower": [-1, -1], "upper": [1, 1]}
        problem = {"domain": domain, "dynamics": {"type": "network", **stated}}
        (tmp_path / "p.json").write_text(json.dumps(problem))
        np.testing.assert_allclose(load_problem(tmp_path / "p.json").field(POINTS), expected)


@pytest.mark.parametrize("name", ["leaky_relu", "leaky_relu()", "leaky_relu(a)", "leaky_relu(inf)"])
def test_the_slope_is_asked_for(name):
    with pytest.raises(InputError, match="slope"):
        Network(LAYERS, [name, "linear"])


WRONG = [3, 0.5, "relu", b"ab", {"a": 1}, {"relu", "linear"}, np.tanh, np.array(1.0), object()]
WRONG += [[None, None], [[[1]], [[1]]], [np.tanh, np.tanh], [1, 2], np.ones((2, 2)), iter([])]


@pytest.mark.parametrize("wrong", WRONG)
def test_arguments_of_the_wrong_kind(wrong):
    state = {"fc1.weight": LAYERS[0][0], "fc2.weight": LAYERS[1][0]}
    calls = [(Network, LAYERS, None, wrong), (Network.of, LAYERS, None, wrong)]
    for build in (Network, ReLUNetwork, Network.of):
        calls += [(build, wrong), (build, [wrong]), (build, [(wrong, None)]), (build, None)]
        calls += [(build, LAYERS, wrong)]
    calls += [(load_network, wrong), (lambda: load_network(state, activations=wrong),)]
    calls += [(lambda: load_network(state, output=wrong),)]
    for call, *arguments in calls:
        with pytest.raises(InputError) as caught:
            call(*arguments)
        assert "Error" not in str(caught.value)
