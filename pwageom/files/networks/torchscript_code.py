"""Following the source of a TorchScript module's forward pass, without running it.

The source is Python syntax. Only assignments, calls and branches on constants are understood,
and a call of a PyTorch function is merely recorded.
"""

import ast
import operator
import zipfile
from dataclasses import dataclass
from typing import Any

from pwageom.errors import InputError, LimitError
from pwageom.files.networks.torch_operators import BatchSize
from pwageom.files.networks.torch_trace import Trace
from pwageom.files.networks.torchscript_archive import Instance, ScriptArchive
from pwageom.models import Network

MAX_STEPS = 200_000
"""A few lines that call each other can describe a forward pass that never ends."""

COMPARISONS = {f"torch.{name}": getattr(operator, name) for name in ("eq", "ge", "gt", "le", "lt")}
HIDDEN_CODE = ("__setstate__", "__forward_hooks__", "__forward_pre_hooks__")

Scope = dict[str, Any]


@dataclass(frozen=True)
class _Global:
    name: str


@dataclass(frozen=True)
class _Method:
    owner: Instance
    definition: ast.FunctionDef


def read_torchscript(archive: zipfile.ZipFile, output: str | None) -> Network:
    """The function that the root module's `forward` computes."""
    script = ScriptArchive(archive)
    trace = Trace()
    follower = _Follower(script, trace)
    forward = follower.attribute(script.root, "forward")
    return trace.network(follower.call(forward, [trace.input], {}), output)


class _Follower:
    def __init__(self, script: ScriptArchive, trace: Trace) -> None:
        self._script = script
        self._trace = trace
        self._steps = 0

    def attribute(self, owner: object, name: str) -> Any:
        match owner:
            case _Global("CONSTANTS"):
                return self._script.constants[int(name.removeprefix("c"))]
            case _Global(prefix):
                return _Global(f"{prefix}.{name}")
            case Instance():
                members = _members(self._script.definition(owner.class_name))
                if hidden := [item for item in HIDDEN_CODE if item in members]:
                    raise InputError(f"{owner.class_name} has {hidden[0]}, which is never run")
                if isinstance(owner.attributes, dict) and name in owner.attributes:
                    return owner.attributes[name]
                if isinstance(method := members.get(name), ast.FunctionDef):
                    return _Method(owner, method)
        raise InputError(f"the attribute {name!r} is missing or not supported")

    def call(self, function: object, arguments: list[Any], keywords: Scope) -> Any:
        match function, arguments:
            case _Method(owner, method), _:
                return self._enter(method, [owner, *arguments], keywords)
            case _Global("getattr"), [owner, str(name)]:
                return self.attribute(owner, name)
            case _Global("int" | "ops.prim.NumToTensor"), [BatchSize() as size]:
                return size
            case _Global(name), [int() | float(), int() | float()] if name in COMPARISONS:
                return COMPARISONS[name](*arguments)
            case _Global(name), _ if name.startswith("__torch__."):
                if isinstance(definition := self._script.definition(name), ast.FunctionDef):
                    return self._enter(definition, arguments, keywords)
            case _Global(name), _ if name.startswith("torch."):
                return self._trace.call(name.removeprefix("torch."), arguments, keywords)
        raise InputError(f"the call of {getattr(function, 'name', 'a value')} is not supported")

    def _enter(self, function: ast.FunctionDef, arguments: list[Any], keywords: Scope) -> Any:
        names = [parameter.arg for parameter in function.args.args]
        defaults = zip(names[::-1], function.args.defaults[::-1], strict=False)
        scope = {name: self._value(default, {}) for name, default in defaults}
        scope |= dict(zip(names, arguments, strict=False)) | keywords
        if len(arguments) > len(names) or scope.keys() != set(names):
            raise InputError(f"{function.name} takes {', '.join(names)}; a network has one input")
        *statements, last = function.body
        if not isinstance(last, ast.Return) or last.value is None:
            raise _unsupported(last)
        self._follow(statements, scope)
        return self._value(last.value, scope)

    def _follow(self, statements: list[ast.stmt], scope: Scope) -> None:
        for statement in statements:
            self._count_step()
            match statement:
                case ast.Assign([ast.Name(name)], value):
                    scope[name] = self._value(value, scope)
                case ast.Assign([ast.Tuple(targets)], value):
                    names = [each.id for each in targets if isinstance(each, ast.Name)]
                    parts = self._value(value, scope)
                    if not isinstance(parts, list) or not len(parts) == len(names) == len(targets):
                        raise _unsupported(statement)
                    scope.update(zip(names, parts, strict=True))
                case ast.If(test, body, otherwise):
                    condition = self._value(test, scope)
                    if not isinstance(condition, bool):
                        raise _unsupported(statement)
                    self._follow(body if condition else otherwise, scope)
                case ast.Pass():
                    pass
                case _:
                    raise _unsupported(statement)

    def _value(self, node: ast.expr, scope: Scope) -> Any:
        self._count_step()
        match node:
            case ast.Constant(value):
                return value
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
                return -number
            case ast.Name(name):
                return scope.get(name, _Global(name))
            case ast.List(items) | ast.Tuple(items):
                return [self._value(item, scope) for item in items]
            case ast.Dict(keys, items) if all(keys):
                pairs = zip(filter(None, keys), items, strict=True)
                return {self._value(key, scope): self._value(item, scope) for key, item in pairs}
            case ast.Attribute(owner, name):
                return self.attribute(self._value(owner, scope), name)
            case ast.Call(function, arguments, keywords):
                return self.call(
                    self._value(function, scope),
                    [self._value(argument, scope) for argument in arguments],
                    {str(item.arg): self._value(item.value, scope) for item in keywords},
                )
        raise _unsupported(node)

    def _count_step(self) -> None:
        self._steps += 1
        if self._steps > MAX_STEPS:
            raise LimitError(f"its forward pass takes more than {MAX_STEPS} steps")


def _members(definition: ast.ClassDef | ast.FunctionDef) -> dict[str, ast.stmt]:
    members: dict[str, ast.stmt] = {}
    for node in definition.body:
        match node:
            case ast.FunctionDef(name=name) | ast.Assign(targets=[ast.Name(name)]):
                members[name] = node
    return members


def _unsupported(node: ast.AST) -> InputError:
    line = ast.unparse(node).partition("\n")[0]
    return InputError(f"the code `{line}` is not supported: try torch.jit.trace or ONNX")
