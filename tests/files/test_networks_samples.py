from pathlib import Path

import numpy as np
import pytest

from pwageom.files.networks import load_network

MODELS = Path(__file__).parents[3] / "shared" / "models"
PACKAGES = {".onnx": "onnx", ".h5": "h5py", ".xlsx": "openpyxl"}

pytestmark = pytest.mark.skipif(not MODELS.is_dir(), reason="the published models are absent")


def sample(name):
    path = MODELS / name
    pytest.importorskip(PACKAGES.get(path.suffix, "numpy"))
    return path


@pytest.mark.parametrize("name", ["path", "pendulum", "cruise", "tanh"])
def test_onnx_agrees_with_the_reference_evaluator(name):
    path = sample(f"{name}-controller.onnx")
    network = load_network(path)
    model = pytest.importorskip("onnx").load(path)
    if name == "cruise":
        # The evaluator's Gemm takes only matrices, and MATLAB's input is an image.
        [mean] = [item for item in model.graph.initializer if item.name == "input_AvgImg"]
        del mean.dims[:2]
    evaluator = pytest.importorskip("onnx.reference").ReferenceEvaluator(model)
    for point in np.random.default_rng(0).normal(size=(20, 1, network.inputs)).astype("f4"):
        [expected] = evaluator.run(None, {model.graph.node[0].input[0]: point})
        np.testing.assert_allclose(network(point), expected, atol=1e-5)


@pytest.mark.parametrize(("suffix", "precision"), [("h5", 0), ("mat", 5e-6), ("nnet", 5e-6)])
def test_the_pendulum_files_hold_one_function(suffix, precision, caplog):
    network = load_network(sample(f"pendulum-controller.{suffix}"))
    expected = load_network(sample("pendulum-controller.onnx"))
    assert network.activations == expected.activations == ("relu", "relu", "linear")
    for layer, other in zip(network.layers, expected.layers, strict=True):
        np.testing.assert_allclose(np.column_stack(layer), np.column_stack(other), 0, precision)
    points = np.random.default_rng(0).uniform(-2, 2, (200, 2))
    np.testing.assert_allclose(network(points), expected(points), 0, 100 * precision)
    assert not caplog.records


def test_the_published_workbook(caplog):
    assert repr(load_network(sample("pendulum-20.xlsx"))) == "<ReLUNetwork 2-20-2>"
    assert "assuming a ReLU" in caplog.text
