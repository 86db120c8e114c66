"""Files that Keras itself writes. It is large, so only the extra `frameworks` installs it."""

import os

import numpy as np
import pytest

from pwageom import InputError, load_network

os.environ.setdefault("KERAS_BACKEND", "torch")
keras = pytest.importorskip("keras")
layers = keras.layers

pytestmark = [
    pytest.mark.parametrize("name", ["net.keras", "net.h5"]),
    pytest.mark.filterwarnings("ignore"),
]

POINTS = np.random.default_rng(0).normal(size=(20, 3)).astype("f4")


def saved(model, path):
    random = np.random.default_rng(1)
    # Vectors are positive, because some of them are variances.
    shapes = [np.shape(old) for old in model.get_weights()]
    model.set_weights([random.uniform(-1 if len(each) == 2 else 0.1, 1, each) for each in shapes])
    model.save(path)
    return path


def assert_agrees(network, expected):
    np.testing.assert_allclose(network(POINTS), keras.ops.convert_to_numpy(expected), 1e-4, 1e-4)


def test_a_sequential_model_with_every_activation(name, tmp_path):
    names = ["tanh", "sigmoid", "elu", "softplus", "swish", "leaky_relu", layers.LeakyReLU(0.1)]
    dense = [layers.Dense(4, activation) for activation in names]
    scaling = layers.Rescaling(np.array([1.0, 2, 3]), np.array([0.5, 0, 1]))
    model = keras.Sequential(
        [keras.Input((3,)), scaling, *dense, layers.Dropout(0.5), layers.ELU(0.3)]
    )
    assert_agrees(load_network(saved(model, tmp_path / name)), model(POINTS))


def test_a_graph_with_nested_and_shared_layers(name, tmp_path):
    x, shared = keras.Input((3,)), layers.Dense(3, "tanh")
    normaliser = layers.Normalization(mean=[1.0, 2, 3], variance=[0.5, 2, 4])
    inner = keras.Sequential([layers.BatchNormalization(center=False), layers.Dense(3, "relu")])
    hidden = layers.Add()([inner(normaliser(x)), shared(shared(x))]) - 2.0 * x
    joined = layers.Concatenate()([hidden, x[:, :2], keras.ops.tanh(x[..., 1:])])
    model = keras.Model(x, {"action": layers.Dense(2)(joined), "value": layers.Dense(1)(joined)})
    path = saved(model, tmp_path / name)
    for output, expected in model(POINTS).items():
        assert_agrees(load_network(path, output=output), expected)
    with pytest.raises(InputError, match="'action', 'value'"):
        load_network(path)


def test_a_normaliser_that_was_adapted(name, tmp_path):
    normaliser = layers.Normalization()
    normaliser.adapt(3 * POINTS + 1)
    model = keras.Sequential([keras.Input((3,)), normaliser, layers.Dense(1)])
    model.save(tmp_path / name)
    assert_agrees(load_network(tmp_path / name), model(POINTS))


def test_noise_that_stays_on_is_refused(name, tmp_path):
    x = keras.Input((3,))
    model = keras.Model(x, layers.GaussianNoise(0.1)(layers.Dense(1)(x), training=True))
    with pytest.raises(InputError, match="GaussianNoise.*training=True"):
        load_network(saved(model, tmp_path / name))


def test_an_index_into_a_sample_of_one_row(name, tmp_path):
    x = keras.Input((1, 3))
    parts = [x[:, 0], layers.Flatten()(x)[:, 1:], x[..., 2], layers.Dense(2)(x)[:, -1][:, :1]]
    model = keras.Model(x, layers.Concatenate()(parts))
    assert_agrees(load_network(saved(model, tmp_path / name)), model(POINTS[:, None]))
