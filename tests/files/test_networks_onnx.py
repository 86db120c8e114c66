import json

import numpy as np
import pytest

from pwageom import load_problem
from pwageom.errors import InputError, LimitError
from pwageom.files.networks import load_network

onnx = pytest.importorskip("onnx")
reference = pytest.importorskip("onnx.reference")


def node(operator, inputs, output, **attributes):
    names = inputs.split(",") if inputs else []
    return onnx.helper.make_node(operator, names, output.split(","), **attributes)


def model(nodes, shape, opset=17, **constants):
    """A graph from x to y, where a tuple stands for a random array of that shape."""
    rng = np.random.default_rng(0)
    tensors = [
        onnx.numpy_helper.from_array(
            rng.normal(size=value) if isinstance(value, tuple) else np.array(value), name
        )
        for name, value in constants.items()
    ]
    x = onnx.helper.make_tensor_value_info("x", onnx.TensorProto.DOUBLE, shape)
    y = onnx.helper.make_tensor_value_info("y", onnx.TensorProto.DOUBLE, None)
    graph = onnx.helper.make_graph(nodes, "test", [x], [y], tensors)
    return onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", opset)])


def load(graph, folder, **keywords):
    path = folder / "net.onnx"
    path.write_bytes(graph.SerializeToString())
    return load_network(path, **keywords)


GRAPHS = {
    "gemm": model(
        [node("Gemm", "x,w,b", "z", alpha=0.3, beta=-1.7, transB=1), node("Relu", "z", "y")],
        ["n", 3], w=(4, 3), b=(4,),
    ),
    "gemm on a column": model(
        [node("Gemm", "w,x,b", "y", transA=1, transB=1)], [1, 3], w=(3, 4), b=(4, 1)
    ),
    "matmul and two adds": model(
        [node("MatMul", "x,w", "z"), node("Add", "b,z", "a"), node("Add", "a,b", "y")],
        ["n", 3], w=(3, 3), b=(3,),
    ),
    "matmul on a column": model([node("MatMul", "w,x", "y")], [3, 1], w=(2, 3)),
    "matmul on a vector": model([node("MatMul", "w,x", "y")], [3], w=(3, 3)),
    "sub on either side": model(
        [node("Sub", "x,a", "z"), node("Sub", "b,z", "y")], [1, 3], a=(3,), b=(1, 3)
    ),
    "mul, div and neg": model(
        [node("Mul", "a,x", "z"), node("Div", "z,b", "q"), node("Neg", "q", "y")],
        [1, 3], a=(3,), b=(),
    ),
    "leaky relu": model(
        [node("LeakyRelu", "x", "z", alpha=0.25), node("LeakyRelu", "z", "y")], [1, 3]
    ),
    "clip": model([node("Clip", "x,a,b", "y")], [1, 3], a=-0.5, b=0.7),
    "clip above": model([node("Clip", "x,,b", "y")], [1, 3], b=0.7),
    "clip below": model([node("Clip", "x,a", "y")], [1, 3], a=0.7),
    "clip far away": model([node("Clip", "x,a,b", "y")], [1, 3], a=-3e38, b=3e38),
    "clip reversed": model([node("Clip", "x,a,b", "y")], [1, 3], a=1.0, b=-1.0),
    "clip by attributes": model([node("Clip", "x", "y", min=-0.5, max=1.0)], [1, 3], opset=6),
    "max and min": model(
        [node("Max", "x,a", "z"), node("Min", "b,z", "y")], [1, 3], a=(3,), b=(3,)
    ),
    "conv": model(
        [node("Conv", "x,w,b", "z"), node("Conv", "z,v", "a"), node("Flatten", "a", "y")],
        [1, 2, 1, 3], w=(4, 2, 1, 3), b=(4,), v=(2, 4, 1, 1),
    ),
    "transpose": model(
        [node("Transpose", "x", "z", perm=[0, 2, 1]), node("Reshape", "z,s", "a"),
         node("Transpose", "w", "v"), node("MatMul", "a,v", "y")],
        [1, 2, 3], s=[0, -1], w=(2, 6),
    ),
    "computed shape": model(
        [node("Shape", "x", "s"), node("Gather", "s,i", "n"), node("Unsqueeze", "n,axes", "u"),
         node("Constant", "", "rest", value_ints=[-1]), node("Concat", "u,rest", "t", axis=0),
         node("Reshape", "x,t", "z"), node("Identity", "w", "v"), node("MatMul", "z,v", "y")],
        ["n", 1, 3], i=0, axes=[0], w=(3, 2),
    ),
    **{
        name: model([node("MatMul", "x,w", "z"), node(name, "z", "y")], [1, 3], w=(3, 3))
        for name in ("Tanh", "Sigmoid", "Elu", "Softplus", "Dropout", "Abs", "Sin", "Cos")
    },
    "elu with a factor": model([node("Elu", "x", "y", alpha=0.25)], [1, 3]),
    "silu": model([node("Sigmoid", "x", "s"), node("Mul", "x,s", "y")], [1, 3]),
    "gate": model(
        [node("MatMul", "x,w", "z"), node("Tanh", "z", "g"), node("Mul", "g,x", "p"),
         node("Mul", "p,p", "y")], [1, 3], w=(3, 1),
    ),
    "skip connection": model(
        [node("Gemm", "x,w,b", "z"), node("Relu", "z", "r"), node("Sub", "r,z", "d"),
         node("Sum", "d,x,x", "y")], ["n", 3], w=(3, 3), b=(3,),
    ),
    "max and min of two": model(
        [node("MatMul", "x,w", "z"), node("Max", "x,z", "m"), node("Neg", "x", "n"),
         node("Min", "m,n", "y")], [1, 3], w=(3, 3),
    ),
    "slice, split, gather and concat": model(
        [node("Slice", "x,from,to,axes,step", "s"), node("Split", "x,sizes", "a,b", axis=1),
         node("Gather", "x,i", "g", axis=-1), node("Concat", "b,s,g,b,a", "y", axis=1)],
        ["n", 4], to=[-99], axes=[1], step=[-2], sizes=[1, 3], i=[2, 2], **{"from": [3]},
    ),
    "batch normalisation": model(
        [node("BatchNormalization", "x,g,b,m,v", "y", epsilon=0.125)],
        ["n", 2, 3], g=(2,), b=(2,), m=(2,), v=[0.5, 3.0],
    ),
    "observation normaliser": model(
        [node("Add", "v,e", "t"), node("Sqrt", "t", "s"), node("Sub", "x,m", "c"),
         node("Div", "c,s", "y")], ["n", 2], m=(2,), v=[0.5, 3.0], e=1e-8,
    ),
    "cast shape and scalar axes": model(
        [node("Cast", "s", "t", to=7), node("Reshape", "x,t", "z"), node("Unsqueeze", "z,a", "y")],
        [1, 1, 3], s=np.int32([1, 3]), a=0,
    ),
    "an unused branch": model([node("Neg", "x", "y"), node("Softmax", "y", "z")], [1, 2]),
}  # fmt: skip


@pytest.mark.parametrize("name", GRAPHS)
def test_agrees_with_the_reference_evaluator(name, tmp_path):
    graph = GRAPHS[name]
    network = load(graph, tmp_path)
    evaluator = reference.ReferenceEvaluator(graph)
    shape = [axis.dim_value or 1 for axis in graph.graph.input[0].type.tensor_type.shape.dim]
    for point in 2 * np.random.default_rng(1).normal(size=(20, *shape)):
        [expected] = evaluator.run(None, {"x": point})
        np.testing.assert_allclose(network(point.ravel()), expected.ravel(), atol=1e-12)


REFUSED = {
    "'y' \\(Softmax\\)": model([node("Softmax", "x", "y")], [1, 2]),
    "Relu.*not supported": model([node("Relu", "x", "y", domain="custom")], [1, 2]),
    "training mode": model([node("Dropout", "x,r,t", "y")], [1, 2], r=0.5, t=True),
    "mixes the samples": model([node("Gather", "x,i", "y")], [4, 2], i=0),
    "threshold of a softplus": model(
        [node("Greater", "x,a", "c"), node("Neg", "x", "n"), node("Where", "c,x,n", "y")],
        [1, 2],
        a=20.0,
    ),
    "dividing by the input": model([node("Div", "a,x", "y")], [1, 2], a=(2,)),
    "divides by zero": model([node("Div", "x,a", "y")], [1, 2], a=0.0),
    "repeats": model([node("Add", "x,a", "y")], [1, 2], a=(2, 1)),
    "dense layer": model([node("Conv", "x,w", "y")], [1, 1, 3], w=(1, 1, 2)),
    "unpadded": model([node("Conv", "x,w", "y", pads=[1, 1])], [1, 1, 3], w=(1, 1, 3)),
    "fixed size": model([node("Relu", "x", "y")], ["n", "m"]),
    "NaN": model([node("MatMul", "x,w", "y")], [1, 1], w=[[np.nan]]),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_file_and_the_cause(cause, tmp_path):
    with pytest.raises(InputError, match=f"net.onnx.*{cause}"):
        load(REFUSED[cause], tmp_path)


def test_no_number_is_rounded(tmp_path):
    graph = GRAPHS["gemm"]
    given = [onnx.numpy_helper.to_array(tensor).ravel() for tensor in graph.graph.initializer]
    allowed = np.abs(np.concatenate([*given, np.float32([0, 1, 0.3, 1.7])]))
    for weight, bias in load(graph, tmp_path).layers:
        assert np.isin(np.abs(np.append(weight, bias)), allowed).all()


@pytest.mark.parametrize(("divisor", "warns"), [(4.0, False), (3.0, True)])
def test_a_rounded_division_is_reported(divisor, warns, tmp_path, caplog):
    load(model([node("Div", "x,a", "y")], [1, 2], a=divisor), tmp_path)
    assert ("rounded" in caplog.text) == warns


def test_activations_must_match_the_recorded_ones(tmp_path):
    graph = GRAPHS["matmul on a vector"]
    load(graph, tmp_path, activations=["linear"])
    with pytest.raises(InputError, match="records the activations"):
        load(graph, tmp_path, activations=["relu"])


def test_a_huge_input_is_refused(tmp_path):
    with pytest.raises(LimitError):
        load(model([node("Relu", "x", "y")], [1, 10**6]), tmp_path)


def test_external_data_must_be_in_the_folder(tmp_path):
    folder = tmp_path / "model"
    folder.mkdir()
    for place in (tmp_path, folder):
        (place / "data").write_bytes(np.arange(3.0).tobytes())
    (folder / "link").symlink_to(tmp_path / "data")

    def stored_in(location):
        graph = model([node("MatMul", "x,w", "y")], [1, 2], w=(2, 1))
        onnx.external_data_helper.set_external_data(graph.graph.initializer[0], location, 8, 16)
        graph.graph.initializer[0].ClearField("raw_data")
        return graph

    assert load(stored_in("data"), folder)([1, 10]) == [21]
    for location in ("../data", str(tmp_path / "data"), "link"):
        with pytest.raises(InputError, match="outside the model's folder"):
            load(stored_in(location), folder)


@pytest.mark.parametrize("width", [1, 3])
def test_a_fixed_batch_is_a_batch(width, tmp_path):
    nodes = [node("Reshape", "x,s", "z"), node("MatMul", "z,w", "y")]
    network = load(model(nodes, [8, width], s=[8, -1], w=np.ones((width, 2))), tmp_path)
    assert network(np.ones(width)).tolist() == [width, width]


def test_one_of_several_outputs_is_chosen_by_name(tmp_path):
    graph = model([node("Tanh", "x", "y"), node("Neg", "x", "value")], [1, 1])
    graph.graph.output.add().name = "value"
    with pytest.raises(InputError, match="choose one of 'y', 'value'"):
        load(graph, tmp_path)
    assert load(graph, tmp_path, output="value")([2.0]) == [-2]
    dynamics = {"type": "network", "file": "net.onnx", "output": "y"}
    problem = {"domain": {"lower": [-1], "upper": [1]}, "dynamics": dynamics}
    (tmp_path / "problem.json").write_text(json.dumps(problem))
    assert load_problem(tmp_path / "problem.json").field([0.5]) == pytest.approx(np.tanh(0.5))
