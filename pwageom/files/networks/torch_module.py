"""PyTorch modules in memory, read by tracing their forward pass."""

import io
import zipfile
from operator import attrgetter
from typing import Any

from pwageom.dynamics.network import ReLUNetwork
from pwageom.errors import InputError, import_extra
from pwageom.files.networks.allowance import Allowance
from pwageom.files.networks.torch_file import as_array
from pwageom.files.networks.torch_trace import Trace
from pwageom.files.networks.torchscript_code import read_torchscript

TRANSPARENT = {"Dropout", "Flatten", "Hardtanh", "Identity", "LeakyReLU", "Linear", "ReLU", "ReLU6"}
"""The layers of `torch.nn` whose forward pass consists of supported functions."""


def read_module(module: Any) -> ReLUNetwork:
    """The function that calling a module computes."""
    torch = import_extra("torch", "torch")
    if any(part._forward_hooks or part._forward_pre_hooks for part in module.modules()):
        raise InputError("it has forward hooks, which may change its output: remove them first")
    if isinstance(module, torch.jit.ScriptModule):
        with zipfile.ZipFile(io.BytesIO(module.save_to_buffer())) as archive:
            return read_torchscript(archive)
    # The tracer stores constants on its root, which must not be the caller's module.
    root = torch.nn.Sequential(module)
    trace = Trace()
    allowance = Allowance()
    values: dict[Any, Any] = {}
    *nodes, output = _graph(root).nodes
    for node in nodes:
        arguments, keywords = torch.fx.map_arg((node.args, node.kwargs), values.get)
        if node.op == "placeholder":
            values[node] = trace.signal
        elif node.op == "get_attr":
            values[node] = as_array(attrgetter(node.target)(root), allowance)
        elif node.op == "call_module":
            kind = type(root.get_submodule(node.target)).__name__
            raise InputError(f"layer {node.target[2:]!r} ({kind}) is not supported")
        elif node.target is getattr:
            values[node] = trace.call(
                "t" if arguments[1] == "T" else arguments[1], arguments[:1], {}
            )
        else:
            values[node] = trace.call(_function_name(node), arguments, keywords)
    return trace.network(torch.fx.map_arg(output.args[0], values.get))


def _graph(root: Any) -> Any:
    tracer = import_extra("torch.fx", "torch").Tracer()
    is_built_in = tracer.is_leaf_module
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
