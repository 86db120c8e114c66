"""PyTorch modules in memory, read by tracing their forward pass."""

import copy
import io
import zipfile
from operator import attrgetter
from typing import Any

from pwageom.errors import InputError, import_extra
from pwageom.files.allowance import Allowance
from pwageom.files.networks.torch_file import as_array
from pwageom.files.networks.torch_trace import Trace
from pwageom.files.networks.torchscript_code import read_torchscript
from pwageom.models import Network

TRANSPARENT = {
    *("Dropout", "Flatten", "Identity", "Linear"),
    *("ELU", "Hardtanh", "LeakyReLU", "ReLU", "ReLU6", "SiLU", "Sigmoid", "Softplus", "Tanh"),
}
"""The layers of `torch.nn` whose forward pass consists of supported functions."""

IN_PLACE = {"add": "add_", "sub": "sub_", "mul": "mul_", "truediv": "div_"}


def read_module(module: Any, output: str | None) -> Network:
    """The function that calling a module computes."""
    torch = import_extra("torch", "torch")
    if any(part._forward_hooks or part._forward_pre_hooks for part in module.modules()):
        raise InputError("it has forward hooks, which may change its output: remove them first")
    if isinstance(module, torch.jit.ScriptModule):
        with zipfile.ZipFile(io.BytesIO(module.save_to_buffer())) as archive:
            return read_torchscript(archive, output)
    # Tracing stores constants on its root and runs `forward`, so it gets a copy.
    root, trace, allowance = torch.nn.Sequential(copy.deepcopy(module)), Trace(), Allowance()
    *nodes, last = _graph(root).nodes
    _require_unchanged(module, root[0])
    values: dict[Any, Any] = {}
    for node in nodes:
        arguments, keywords = torch.fx.map_arg((node.args, node.kwargs), values.get)
        if node.op == "placeholder":
            values[node] = trace.input
        elif node.op == "get_attr":
            values[node] = as_array(attrgetter(node.target)(root), allowance)
        elif node.op == "call_module":
            layer = root.get_submodule(node.target)
            if type(layer) is not torch.nn.BatchNorm1d:
                name, kind = node.target[2:], type(layer).__name__
                raise InputError(f"layer {name!r} ({kind}) is not supported")
            values[node] = trace.call("batch_norm", [*arguments, *_settings(layer, allowance)], {})
        elif node.target is getattr:
            name = "t" if arguments[1] == "T" else arguments[1]
            values[node] = trace.call(name, arguments[:1], {})
        else:
            values[node] = trace.call(_function_name(node), arguments, keywords)
    return trace.network(torch.fx.map_arg(last.args[0], values.get), output)


def _settings(layer: Any, allowance: Allowance) -> list[Any]:
    """The arguments that a batch normalisation layer gives to `torch.batch_norm`."""
    tensors = layer.weight, layer.bias, layer.running_mean, layer.running_var
    arrays = [None if tensor is None else as_array(tensor, allowance) for tensor in tensors]
    return [*arrays, layer.training, layer.momentum, layer.eps]


def _require_unchanged(module: Any, traced: Any) -> None:
    after = dict(traced.named_buffers())
    for name, before in module.named_buffers():
        if not (name in after and before.allclose(after[name], rtol=0, atol=0, equal_nan=True)):
            raise InputError(f"its forward pass changes the buffer {name!r}, so calls differ")


def _graph(root: Any) -> Any:
    fx = import_extra("torch.fx", "torch")
    # The plain proxy would trace y += z as y + z, which misses the effect on other names for y.
    in_place = {
        f"__i{name}__": lambda self, other, method=method: getattr(self, method)(other)
        for name, method in IN_PLACE.items()
    }
    tracer, proxy = fx.Tracer(), type("Proxy", (fx.Proxy,), in_place)
    is_built_in = tracer.is_leaf_module
    tracer.proxy = lambda node: proxy(node, tracer)
    tracer.is_leaf_module = lambda part, name: (
        is_built_in(part, name) and type(part).__name__ not in TRANSPARENT
    )
    try:
        return tracer.trace(root)
    except Exception as error:
        # Tracing runs the caller's forward, which can raise anything.
        raise InputError(
            f"its forward pass cannot be traced ({error}): try torch.jit.trace or ONNX"
        ) from error


def _function_name(node: Any) -> str:
    if node.op == "call_method":
        return str(node.target)
    package = node.target.__module__ or ""
    if package.partition(".")[0] in ("torch", "_operator"):
        return str(node.target.__name__)
    # A function of the caller's own may share a name with one of PyTorch's.
    return f"{package}.{node.target.__name__}"
