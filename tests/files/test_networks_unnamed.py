from itertools import pairwise

import numpy as np
import pytest

from pwageom import load_network
from pwageom.errors import InputError

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("widths", [(2, 3, 1), (2, 1), (1, 1, 1), (2, 4, 4, 4, 4, 4, 4, 2)])
@pytest.mark.parametrize("is_keras", [False, True])
@pytest.mark.parametrize("weights_first", [False, True])
def test_shapes_settle_the_layers(widths, is_keras, weights_first, tmp_path):
    layers = [(RNG.normal(size=(m, n)), RNG.normal(size=m)) for n, m in pairwise(widths)]
    stored = [(weight.T if is_keras else weight, bias) for weight, bias in layers]
    groups = zip(*stored, strict=True) if weights_first else stored
    np.savez(tmp_path / "net.npz", *(array for group in groups for array in group), Ts=0.1)
    points = expected = RNG.normal(size=(9, widths[0]))
    for weight, bias in layers:
        expected = np.tanh(expected @ weight.T + bias)
    network = load_network(tmp_path / "net.npz", activations=["tanh"] * len(layers))
    np.testing.assert_allclose(network(points), expected)


def test_columns_as_biases_and_a_list_of_activations(tmp_path):
    arrays = [[1.0], [-1.0]], [[0.0], [1.0]], [[1.0, 2.0]], [[3.0]], ["relu", "tanh"]
    np.savez(tmp_path / "net.npz", *arrays)
    assert load_network(tmp_path / "net.npz")([-1.0]) == pytest.approx(np.tanh(7))


@pytest.mark.parametrize(
    ("shapes", "cause"),
    [
        ([(2, 2), (2,), (2, 2), (2,)], "more than one"),
        ([(3, 2), (1, 3)], "more than one"),
        ([(1, 1)] * 4, "more than one"),
        ([(3, 2), (3,), (1, 3)], "not the weight"),
        ([(3, 2), (3,), (1, 3), (1,), (2,), (2,)], "not the weight"),
        ([(3, 2), (3,), (3, 1), (1,)], "not the weight"),
    ],
)
def test_what_the_shapes_leave_open_is_refused(shapes, cause, tmp_path):
    np.savez(tmp_path / "net.npz", *(RNG.normal(size=shape) for shape in shapes))
    with pytest.raises(InputError, match=f"arr_0.*{cause}.*name them"):
        load_network(tmp_path / "net.npz")
