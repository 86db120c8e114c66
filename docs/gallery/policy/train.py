"""Trains policy.onnx: two tanh layers that imitate a saturated balancing law."""

from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper
from scipy.optimize import least_squares

SHAPES = {"W1": (3, 8), "b1": (8,), "W2": (8, 1), "b2": (1,)}

random = np.random.default_rng(0)
angle, speed = random.uniform(-3, 3, (2, 2000))
observations = np.column_stack([np.cos(angle), np.sin(angle), speed])
actions = np.clip(-2.5 * angle - 2 * speed, -1, 1)
ends = np.cumsum([np.prod(shape) for shape in SHAPES.values()])


def weights(flat):
    parts = zip(SHAPES.items(), np.split(flat, ends[:-1]), strict=True)
    return {name: part.reshape(shape) for (name, shape), part in parts}


def misfit(flat):
    w = weights(flat)
    policy = np.tanh(np.tanh(observations @ w["W1"] + w["b1"]) @ w["W2"] + w["b2"])
    return np.append(policy[:, 0] - actions, 0.5 * flat)


fitted = weights(least_squares(misfit, random.normal(size=ends[-1]), max_nfev=200).x)
nodes = [
    helper.make_node("Gemm", ["observation", "W1", "b1"], ["z1"]),
    helper.make_node("Tanh", ["z1"], ["hidden"]),
    helper.make_node("Gemm", ["hidden", "W2", "b2"], ["z2"]),
    helper.make_node("Tanh", ["z2"], ["action"]),
]
graph = helper.make_graph(
    nodes,
    "policy",
    [helper.make_tensor_value_info("observation", onnx.TensorProto.FLOAT, ["batch", 3])],
    [helper.make_tensor_value_info("action", onnx.TensorProto.FLOAT, ["batch", 1])],
    [numpy_helper.from_array(array.astype("f4"), name) for name, array in fitted.items()],
)
onnx.save(helper.make_model(graph), Path(__file__).with_name("policy.onnx"))
