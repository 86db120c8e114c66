"""Callables that cannot run on symbols, and what is computed in their place.

Whoever holds such an object has imported its library, so none is imported here.
"""

import cmath
import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pwageom.errors import InputError
from pwageom.models.network import Network
from pwageom.models.tracing.arrays import TracedArray, as_traced, objects
from pwageom.models.tracing.ufuncs import chosen, term_of

StandIn = Callable[[Any], Any]
"""Gives what runs on symbols in place of a part of the user's model."""


def rule_for(function: Any, stand_in: StandIn) -> Callable[..., Any] | None:
    """What takes a callable's place when it is given symbols; None if it has no rule."""
    if (system := control_system_of(function)) is not None and system is not function:
        method = {"dynamics": _dynamics, "output": _output}.get(function.__name__)
        return method and partial(method, stand_in, system)
    if is_casadi_function(function):
        return partial(_casadi, function)
    if _is_instance(function, "scipy.interpolate", "interp1d"):
        return lambda x: as_traced(np.frompyfunc(partial(_looked_up, function), 1, 1)(objects(x)))
    if isinstance(function, np.vectorize):
        return lambda *given: np.frompyfunc(stand_in(function.pyfunc), len(given), 1)(*given)
    if isinstance(function, Network):
        raise InputError("a Network is not traced: give it to closed_loop, with the plant")
    if getattr(function, "__self__", None) in (math, cmath):
        return _OF_MATH.get(function) or partial(term_of, function.__name__)
    return None


def _is_instance(value: Any, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


_OF_MATH: dict[Any, Callable[..., Any]] = {
    math.fsum: sum,
    math.prod: math.prod,
    math.hypot: lambda *sides: np.hypot.reduce(as_traced(objects(sides))),
    math.dist: lambda p, q: np.linalg.norm(as_traced(objects(p) - objects(q))),
    cmath.phase: np.angle,
    cmath.rect: lambda radius, angle: radius * np.exp(1j * angle),
}
"""Any other function of these modules is the ufunc of its name."""


def _looked_up(table: Any, x: Any) -> Any:
    """An entry of SciPy's `interp1d`."""
    points, heights = table.x, table.y
    thirds = (2 * points[:-1] + points[1:]) / 3
    if heights.ndim > 1 or not np.allclose(table(thirds), np.interp(thirds, points, heights)):
        raise InputError("a table must be linear between its points, and have one column")
    if isinstance(table.fill_value, str):
        slopes = np.diff(heights) / np.diff(points)
        below, above = np.minimum(x - points[0], 0), np.maximum(x - points[-1], 0)
        return np.interp(x, points, heights) + slopes[0] * below + slopes[-1] * above
    if table.bounds_error and (x < points[0] or x > points[-1]):
        raise InputError(f"the table covers only {points[0]:g} to {points[-1]:g}")
    ends = [] if table.bounds_error else table(np.nextafter(points[[0, -1]], [-np.inf, np.inf]))
    return np.interp(x, points, heights, *ends)


def is_control_system(value: Any) -> bool:
    """Whether it is a system of python-control that has states."""
    return _is_instance(value, "control", "NonlinearIOSystem")


def control_system_of(function: Any) -> Any:
    """A system of python-control, given as itself or by a method such as `dynamics`; or None."""
    owner = getattr(function, "__self__", function)
    return owner if is_control_system(owner) else None


def control_constants(system: Any) -> tuple[str, ...]:
    """The names in the `params` of a system and of its subsystems."""
    inner = (name for each in getattr(system, "syslist", ()) for name in control_constants(each))
    return tuple(dict.fromkeys([*system.params, *inner]))


def _dynamics(stand_in: StandIn, system: Any, t: Any, x: Any, u: Any, params: Any = None) -> Any:
    x, u, params = _vector(x), _vector(u), stand_in(system.params) | (params or {})
    if _is_instance(system, "control", "StateSpace"):
        return system.A @ x + system.B @ u
    if not hasattr(system, "syslist"):
        return _vector(stand_in(system.updfcn)(t, x, u, params))
    inputs, _ = _signals(stand_in, system, t, x, u, params)
    rates = [
        _dynamics(stand_in, part, t, states, own_inputs, params)
        for part, states, own_inputs in _parts(system, x, inputs)
        if part.nstates
    ]
    return _vector(np.hstack(rates))


def _output(stand_in: StandIn, system: Any, t: Any, x: Any, u: Any, params: Any = None) -> Any:
    x, u, params = _vector(x), _vector(u), stand_in(system.params) | (params or {})
    if _is_instance(system, "control", "StateSpace"):
        return system.C @ x + system.D @ u
    if hasattr(system, "syslist"):
        inputs, outputs = _signals(stand_in, system, t, x, u, params)
        return system.output_map @ np.hstack([outputs, inputs])
    if system.outfcn is None:
        return x[: system.noutputs]
    return _vector(stand_in(system.outfcn)(t, x, u, params))


def _signals(stand_in: StandIn, system: Any, t: Any, x: Any, u: Any, params: Any) -> Any:
    """The inputs and the outputs of all subsystems. Each pass settles one more feedthrough."""
    inputs = given = _vector(system.input_map @ u)
    for _ in range(len(system.syslist) + 1):
        outputs = np.hstack(
            [
                _output(stand_in, part, t, states, own_inputs, params)
                for part, states, own_inputs in _parts(system, x, inputs)
            ]
        )
        before, inputs = inputs, _vector(system.connect_map @ outputs + given)
        # Two symbols that differ compare as a condition, which is not True.
        if all(each is True or each is np.True_ for each in objects(before == inputs)):
            return inputs, outputs
    raise InputError("the interconnection has an algebraic loop")


def _parts(system: Any, x: Any, inputs: Any) -> list[tuple[Any, Any, Any]]:
    """Each subsystem, with its states and its inputs."""
    places = zip(system.syslist, system.state_offset, system.input_offset, strict=True)
    return [(each, x[i:][: each.nstates], inputs[j:][: each.ninputs]) for each, i, j in places]


def _vector(value: Any) -> Any:
    return as_traced(np.array(value, dtype=object).ravel())


def is_casadi_function(value: Any) -> bool:
    """Whether it is a `casadi.Function`."""
    return _is_instance(value, "casadi", "Function")


class _CasadiMatrix(TracedArray):
    def full(self) -> Any:
        return self.view(TracedArray)

    toarray = full


def _casadi(function: Any, *arguments: Any) -> Any:
    """The results of a function of CasADi's, by running its instructions one by one."""
    casadi, function = sys.modules["casadi"], function.expand()
    names = {code: name[3:].lower() for name, code in vars(casadi).items() if name[:3] == "OP_"}
    inputs = [objects(each).ravel(order="F") for each in arguments]
    if [each.size for each in inputs] != [*map(function.nnz_in, range(function.n_in()))]:
        raise InputError(f"it is given arguments of other sizes than it takes: {function}")
    results = [as_traced(np.zeros(function.size_out(k))) for k in range(function.n_out())]
    work: dict[int, Any] = {}
    for k in range(function.n_instructions()):
        name = names[function.instruction_id(k)]
        sources, places = function.instruction_input(k), function.instruction_output(k)
        if name == "const":
            work[places[0]] = function.instruction_constant(k)
        elif name == "input":
            work[places[0]] = inputs[sources[0]][sources[1]]
        elif name == "output":
            rows, columns = function.sparsity_out(places[0]).get_triplet()
            results[places[0]][rows[places[1]], columns[places[1]]] = work[sources[0]]
        elif operation := _OF_CASADI.get(name) or getattr(np, name, None):
            work[places[0]] = operation(*(work[source] for source in sources))
        else:
            raise InputError(f"it applies CasADi's {name}, which equations do not have")
    matrices = tuple(each.view(_CasadiMatrix) for each in results)
    return matrices[0] if len(matrices) == 1 else matrices


_OF_CASADI: dict[str, Callable[..., Any]] = {
    **{"sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative},
    **{"sq": np.square, "inv": np.reciprocal, "constpow": np.power, "assign": np.positive},
    **{"lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal},
    **{"and": np.logical_and, "or": np.logical_or, "not": np.logical_not},
    "twice": lambda value: 2 * value,
    "if_else_zero": lambda condition, value: chosen(condition, value, 0.0),
}
"""Any other of its operations has NumPy's name."""
