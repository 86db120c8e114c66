"""NumPy's calls on arrays that hold terms."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pwageom.errors import InputError
from pwageom.models.algebra.elimination import Elimination
from pwageom.models.tracing.terms import Term
from pwageom.models.tracing.ufuncs import chosen, graph_of, term_of


class TracedArray(np.ndarray):
    """An array of terms and numbers, which stands in for one of floats."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return on_ufunc(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Callable, _: Any, arguments: Any, options: Any) -> Any:
        return on_function(function, *arguments, **options)

    def astype(self, *_: Any, **__: Any) -> "TracedArray":
        """A term is a real number, whatever type is asked for."""
        return self.copy()

    def __setitem__(self, place: Any, value: Any) -> None:
        if isinstance(place, TracedArray):
            self[...] = _where(place, value, self)
        else:
            is_one = isinstance(value, np.ndarray) and value.size == 1
            super().__setitem__(place, value.item() if is_one else value)


def as_traced(result: Any) -> Any:
    """Arrays of floats or of terms as a `TracedArray`, so that a term can be put into them."""
    if type(result) in (tuple, list):
        return type(result)(map(as_traced, result))
    if type(result) not in (np.ndarray, TracedArray) or result.dtype.kind not in "fO":
        return result
    return np.asarray(result, dtype=object).view(TracedArray) if result.ndim else result.item()


def holds_terms(item: Any) -> bool:
    """Whether it is a term, or has one at any depth."""
    if isinstance(item, np.ndarray):
        return item.dtype == object and any(map(holds_terms, item.flat))
    return any(map(holds_terms, item)) if isinstance(item, list | tuple) else isinstance(item, Term)


def objects(item: Any) -> np.ndarray:
    """A plain array, on which NumPy calls us back only entry by entry."""
    return np.array(item, dtype=object)


def _plain(item: Any) -> Any:
    """An argument on which NumPy does not call us back. It has floats wherever it can."""
    if type(item) in (tuple, list):
        return type(item)(each if isinstance(each, Term) else _plain(each) for each in item)
    if not isinstance(item, Term | TracedArray):
        return item
    return objects(item) if holds_terms(item) else np.array(objects(item).tolist())


def on_ufunc(ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    """The result of a ufunc, or of a method of it such as `reduce`."""

    def on_entries(*entries: Any) -> Any:
        return term_of(ufunc.__name__, *entries) if holds_terms(entries) else ufunc(*entries)

    if not holds_terms(inputs):
        result = getattr(ufunc, method)(*map(_plain, inputs), **options)
    elif ufunc.signature or ufunc.types == ["O" * ufunc.nin + "->O"]:
        # A product of matrices, and what np.vectorize makes, take objects as they are.
        result = ufunc(*map(objects, inputs))
    else:
        options.pop("dtype", None)
        if options.pop("where", True) is not True:
            raise InputError(f"it passes `where` to {ufunc.__name__}: use np.where")
        entrywise = np.frompyfunc(on_entries, ufunc.nin, 1, identity=None)
        result = getattr(entrywise, method)(*map(objects, inputs), **options)
    if out is None:
        return as_traced(result)
    out[0][...] = result
    return out[0]


def on_function(function: Callable, *arguments: Any, **options: Any) -> Any:
    """The result of any other function of NumPy's. Most work on arrays of objects as they are."""
    if holds_terms([*arguments, *options.values()]):
        options.pop("dtype", None)
        if function.__name__ in _RULES:
            return as_traced(_RULES[function.__name__](*arguments, **options))
    named = {name: _plain(value) for name, value in options.items()}
    return as_traced(function(*map(_plain, arguments), **named))


def _entrywise(rule: Callable[..., Any], *operands: Any) -> Any:
    return np.frompyfunc(rule, len(operands), 1)(*map(objects, operands))


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return _entrywise(chosen, condition, then, otherwise)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, then in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, then, default)
    return default


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    def of_entry(*entries: Any) -> Any:
        return term_of("clip", *entries) if holds_terms(entries) else np.clip(*entries)

    lower = next(each for each in (a_min, min, -np.inf) if each is not None)
    upper = next(each for each in (a_max, max, np.inf) if each is not None)
    return _entrywise(of_entry, a, lower, upper)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    graph = graph_of(*(entry for each in (x, xp, fp) for entry in objects(each).flat))
    points, heights = (graph.term("list", *objects(each)) for each in (xp, fp))
    value = _entrywise(lambda entry: graph.term("interp", entry, points, heights), x)
    value = value if left is None else _where(on_ufunc(np.less, "__call__", x, xp[0]), left, value)
    is_past = on_ufunc(np.greater, "__call__", x, xp[-1])
    return value if right is None else _where(is_past, right, value)


def _sinc(x: Any) -> Any:
    def of_entry(entry: Any) -> Any:
        is_term = isinstance(entry, Term)
        return np.sin(np.pi * entry) / (np.pi * entry) if is_term else np.sinc(entry)

    return _entrywise(of_entry, x)


def _solve(a: Any, b: Any) -> Any:
    matrix, right = objects(a), objects(b)
    if right.ndim not in (1, 2) or matrix.shape != (len(right), len(right)):
        raise InputError(f"it solves with the shapes {matrix.shape} and {right.shape}")
    graph = graph_of(*matrix.flat, *right.flat)
    rows = [[*map(graph.lifted, row)] for row in matrix]
    elimination: Elimination[Any] = Elimination(operator.mul, lambda term: 1 / term)
    sides = right.reshape(len(right), -1).T
    columns = [elimination.solve(rows, [*map(graph.lifted, side)]) for side in sides]
    return objects(columns).T.reshape(right.shape)


def _norm(x: Any, ord: Any = None, axis: int | None = None) -> Any:
    if axis is not None:
        lines = np.moveaxis(objects(x), axis, -1)
        norms = [_norm(line, ord) for line in lines.reshape(-1, lines.shape[-1])]
        return objects(norms).reshape(lines.shape[:-1])
    entries = as_traced(objects(x).ravel())
    if ord is not None and (objects(x).ndim > 1 or ord not in (1, 2, np.inf)):
        raise InputError(f"it takes a norm of order {ord}: write that out")
    if ord in (1, np.inf):
        return reduce(np.add if ord == 1 else np.maximum, abs(entries))
    return np.sqrt((entries**2).sum())


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return _entrywise(lambda first, second: abs(first - second) <= atol + rtol * abs(second), a, b)


def _reduction(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda a, axis=None, **options: on_ufunc(ufunc, "reduce", a, axis=axis, **options)


def _as_array(item: Any, *_: Any, ndmin: int = 0, **__: Any) -> Any:
    return np.array(item, dtype=object, ndmin=ndmin)


_RULES: dict[str, Callable[..., Any]] = {
    "where": _where,
    "select": _select,
    "clip": _clip,
    "interp": _interp,
    "sinc": _sinc,
    "isclose": _isclose,
    "solve": _solve,
    "inv": lambda a: _solve(a, np.eye(len(a))),
    "norm": _norm,
    **dict.fromkeys(("max", "amax"), _reduction(np.maximum)),
    **dict.fromkeys(("min", "amin"), _reduction(np.minimum)),
    **dict.fromkeys(("array", "asarray", "asanyarray"), _as_array),
}
