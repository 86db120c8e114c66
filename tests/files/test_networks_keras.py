import json
import zipfile

import numpy as np
import pytest

from pwageom.errors import InputError, LimitError
from pwageom.files.networks import load_network

h5py = pytest.importorskip("h5py")

RNG = np.random.default_rng(0)
KERNEL, BIAS, LAST = RNG.normal(size=(2, 2)), RNG.normal(size=2), RNG.normal(size=(2, 1))
POINTS = 3 * RNG.normal(size=(50, 2))
HIDDEN = POINTS @ KERNEL + BIAS


def layers(kind, **config):
    described = [
        ("InputLayer", "input", {"batch_shape": [None, 2]}),
        ("Dense", "hidden", {"activation": "linear"}),
        (kind, "middle", config),
        ("Dense", "final", {"activation": "linear", "use_bias": False}),
    ]
    return [
        {"class_name": kind, "name": name, "config": {"name": name, **config}}
        for kind, name, config in described
    ]


def sequential(kind, **config):
    return {"class_name": "Sequential", "config": {"layers": layers(kind, **config)}}


def functional(sources, version, **call):
    described = layers("ReLU")
    for layer, source in zip(described[1:], sources, strict=True):
        tensor = {"config": {"shape": [None, 2], "keras_history": [source, 0, 0]}}
        layer["inbound_nodes"] = [
            [[source, 0, 0, call]] if version == 2 else {"args": [tensor], "kwargs": call}
        ]
    config = {"layers": described, "output_layers": [["final", 0, 0]]}
    return {"class_name": "Functional", "config": config}


def save(folder, model):
    stored = {"hidden": {"kernel": KERNEL, "bias": BIAS}, "middle": {}, "final": {"kernel": LAST}}
    with h5py.File(folder / "net.h5", "w") as file:
        group = file.create_group("model_weights") if model else file
        if model:
            file.attrs["model_config"] = json.dumps(model)
        group.attrs["layer_names"] = list(stored)
        for name, arrays in stored.items():
            group.create_group(name).attrs["weight_names"] = list(arrays)
            group[name].update(arrays)
    return folder / "net.h5"


@pytest.mark.parametrize(
    ("model", "middle"),
    [
        (sequential("Activation", activation="relu"), np.maximum(HIDDEN, 0)),
        (sequential("LeakyReLU", alpha=0.3), np.maximum(HIDDEN, 0.3 * HIDDEN)),
        (sequential("LeakyReLU", negative_slope=0.3), np.maximum(HIDDEN, 0.3 * HIDDEN)),
        (sequential("ReLU", max_value=1.0), np.clip(HIDDEN, 0, 1)),
        (sequential("Rescaling", scale=3.0, offset=1.0), 3 * HIDDEN + 1),
        (sequential("Dropout", rate=0.5), HIDDEN),
        (functional(["input", "hidden", "middle"], version=2), np.maximum(HIDDEN, 0)),
        (functional(["input", "hidden", "middle"], version=3), np.maximum(HIDDEN, 0)),
        (functional(["input", "hidden", "hidden"], version=2, training=False), HIDDEN),
        (sequential("Activation", activation="tanh"), np.tanh(HIDDEN)),
        (sequential("Activation", activation="leaky_relu"), np.maximum(HIDDEN, 0.2 * HIDDEN)),
        (sequential("ELU", alpha=0.5), np.where(HIDDEN > 0, HIDDEN, 0.5 * np.expm1(HIDDEN))),
        (None, np.maximum(HIDDEN, 0)),
    ],
)
def test_agrees_with_the_closed_form(model, middle, tmp_path, caplog):
    network = load_network(save(tmp_path, model))
    np.testing.assert_allclose(network(POINTS), middle @ LAST, atol=1e-12)
    assert ("assuming a ReLU" in caplog.text) == (model is None)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (sequential("Lambda"), "'middle' \\(Lambda\\)"),
        (sequential("Activation", activation="gelu"), "'middle'.*'gelu'"),
        (sequential("ReLU", threshold=1.0), "threshold"),
        (functional(["input", "hidden", "middle"], version=2, training=True), "training=True"),
        (functional(["input", "hidden", "middle"], version=3, training=True), "training=True"),
    ],
)
def test_refusals(model, cause, tmp_path):
    with pytest.raises(InputError, match=f"net.h5.*{cause}"):
        load_network(save(tmp_path, model))


@pytest.mark.parametrize("kind", ["link", "external", "huge"])
def test_a_kernel_must_be_in_the_file_and_within_the_limit(kind, tmp_path):
    path = save(tmp_path, None)
    with h5py.File(path, "a") as file:
        del file["final/kernel"]
        if kind == "link":
            file["final/kernel"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "kernel")
        elif kind == "external":
            file.create_dataset("final/kernel", (2, 1), "f8", external=str(tmp_path / "other"))
        else:
            file.create_dataset("final/kernel", (10**6, 10**6), "f8", chunks=(8, 8))
    with pytest.raises(LimitError if kind == "huge" else InputError, match="link|another|unpacks"):
        load_network(path)


def test_weights_outside_the_layers_are_refused(tmp_path):
    path = save(tmp_path, sequential("ReLU"))
    with h5py.File(path, "a") as file:
        file.create_group("model_weights/top_level_model_weights").attrs["weight_names"] = ["gain"]
    with pytest.raises(InputError, match="outside its layers"):
        load_network(path)


def test_an_archive_numbers_its_layers_by_class(tmp_path):
    with h5py.File(tmp_path / "weights.h5", "w") as file:
        file.update({"layers/dense/vars/0": KERNEL, "layers/dense/vars/1": BIAS})
        file["layers/dense_1/vars/0"] = LAST
    with zipfile.ZipFile(tmp_path / "net.keras", "w") as archive:
        archive.writestr("config.json", json.dumps(sequential("Activation", activation="tanh")))
        archive.write(tmp_path / "weights.h5", "model.weights.h5")
    np.testing.assert_allclose(load_network(tmp_path / "net.keras")(POINTS), np.tanh(HIDDEN) @ LAST)


def test_the_second_axis_of_a_sample_of_one_row_is_not_its_entries(tmp_path):
    def indexed(*key):
        model = functional(["input", "hidden", "middle"], version=3)
        first, _, middle, _ = model["config"]["layers"]
        first["config"]["batch_shape"], middle["class_name"] = [None, 1, 2], "GetItem"
        middle["inbound_nodes"][0]["args"].append(key)
        model["config"]["output_layers"] = [["middle", 0, 0]]
        return load_network(save(tmp_path, model))(POINTS)

    def up_to(stop):
        return {"class_name": "__slice__", "config": {"start": None, "stop": stop, "step": None}}

    np.testing.assert_allclose(indexed(up_to(None), 0), HIDDEN)
    np.testing.assert_allclose(indexed({"class_name": "__ellipsis__"}, 0), HIDDEN[:, :1])
    with pytest.raises(InputError, match="second axis"):
        indexed(up_to(None), up_to(1))
