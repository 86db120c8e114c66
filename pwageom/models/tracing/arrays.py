"""NumPy's calls on arrays that hold terms."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from pwageom.errors import InputError
from pwageom.models.algebra.elimination import Elimination
from pwageom.models.tracing.terms import Symbol, Term
from pwageom.models.tracing.ufuncs import chosen, graph_of, term_of

_LINEAR_IN_SECOND = ("cho_solve", "lu_solve", "solve_triangular")
"""With constant factors, each of these is the matrix that it makes of the identity."""


class TracedArray(np.ndarray):
    """An array of symbols and numbers, which stands in for one of floats."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return on_ufunc(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Callable, _: Any, arguments: Any, options: Any) -> Any:
        return on_function(function, *arguments, **options)

    # NumPy would take every object for a real number.
    real, imag = property(np.real), property(np.imag)

    def astype(self, *arguments: Any, **options: Any) -> Any:
        """A symbol stays as it is, whatever type is asked for."""
        if holds_terms(self):
            return self.copy()
        return as_traced(_numbers(self).astype(*arguments, **options))

    def __getitem__(self, place: Any) -> Any:
        return super().__getitem__(_decided(place))

    def __setitem__(self, place: Any, value: Any) -> None:
        is_one = isinstance(value, np.ndarray) and value.size == 1
        value = value.item() if is_one else value
        if isinstance(place, TracedArray) and place.shape == self.shape and not np.ndim(value):
            self[...] = _where(place, value, self)
        else:
            super().__setitem__(_decided(place), value)


def _decided(place: Any) -> Any:
    """An index, in which each entry of a mask that depends on the state has become a branch."""
    if type(place) is tuple:
        return tuple(map(_decided, place))
    is_mask = isinstance(place, np.ndarray) and place.dtype == object
    return objects(place).astype(bool) if is_mask else place


def as_traced(result: Any) -> Any:
    """Arrays of floats or of symbols as a `TracedArray`, so that a symbol can be put into them."""
    if type(result) in (tuple, list):
        return type(result)(map(as_traced, result))
    if type(result) not in (np.ndarray, TracedArray) or result.dtype.kind not in "fcO":
        return result
    if not result.ndim:
        return result[()]
    if result.dtype != object:
        # Unlike `astype`, this keeps each entry a scalar of NumPy's.
        result = np.fromiter(result.flat, object, result.size).reshape(result.shape)
    return result.view(TracedArray)


def holds_terms(item: Any) -> bool:
    """Whether it is a symbol, or has one at any depth."""
    if isinstance(item, np.ndarray):
        return item.dtype == object and any(map(holds_terms, item.flat))
    if isinstance(item, list | tuple):
        return any(map(holds_terms, item))
    return isinstance(item, Symbol)


def objects(item: Any) -> np.ndarray:
    """A plain array or view, on which NumPy calls us back only entry by entry."""
    return np.asarray(item, dtype=object)


def _numbers(array: TracedArray) -> np.ndarray:
    """A plain copy of an array that holds no symbol."""
    numbers = np.array(objects(array).tolist()).reshape(array.shape)
    return numbers.astype(float) if numbers.dtype.kind == "i" else numbers


def _plain(item: Any, convert: Callable[[Any], np.ndarray]) -> Any:
    """An argument on which NumPy does not call us back, once these parts are converted."""
    if type(item) in (tuple, list):
        return type(item)(_plain(each, convert) for each in item)
    return convert(item) if isinstance(item, Symbol | TracedArray) else item


def on_ufunc(ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    """The result of a ufunc, or of a method of it such as `reduce`."""

    def on_entries(*entries: Any) -> Any:
        return term_of(ufunc.__name__, *entries) if holds_terms(entries) else ufunc(*entries)

    out = out[0] if isinstance(out, tuple) else out
    written = True if out is None else options.pop("where", True)
    if not holds_terms(inputs):
        result = getattr(ufunc, method)(*_plain(inputs, _numbers), **options)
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
    out[...] = result if written is True else _where(written, result, out)
    return out


def on_function(function: Callable, /, *arguments: Any, **options: Any) -> Any:
    """The result of any other function of a library. Most take arrays of objects as they are.

    Without symbols it runs on floats. It runs on the arrays themselves after all if it writes into
    one or returns a view, since a symbol may later be put there.
    """

    def called(convert: Callable[[Any], np.ndarray]) -> Any:
        named = {name: _plain(value, convert) for name, value in options.items()}
        return function(*_plain(arguments, convert), **named)

    name = getattr(function, "__name__", "")
    if not holds_terms([*arguments, *options.values()]):
        copies = _Copies()
        result = called(copies.of)
        if copies.would_do_for(result):
            return as_traced(result)
    options.pop("dtype", None)
    if name in ("array", "asarray", "asanyarray", "ascontiguousarray"):
        return as_traced(function(arguments[0], object, **options))
    if name in _LINEAR_IN_SECOND and not holds_terms(arguments[0]):
        first, second = arguments[:2]
        return on_function(function, first, np.eye(len(second)), *arguments[2:], **options) @ second
    if name not in _RULES:
        return as_traced(called(objects))
    out, result = options.pop("out", None), _RULES[name](*arguments, **options)
    if out is not None:
        out[...] = result
    return as_traced(result) if out is None else out


class _Copies:
    """Copies in floats of traced arrays that hold no symbol yet, for a function of a library."""

    def __init__(self) -> None:
        self._pairs: list[tuple[TracedArray, np.ndarray]] = []

    def of(self, array: TracedArray) -> np.ndarray:
        self._pairs.append((array, _numbers(array)))
        return self._pairs[-1][1]

    def would_do_for(self, result: Any) -> bool:
        """False if the function has written into a copy, or has returned a view of one."""
        results = result if isinstance(result, tuple | list) else [result]
        arrays = [each for each in results if isinstance(each, np.ndarray)]
        return not any(
            copy.tobytes() != _numbers(array).tobytes()
            or any(np.may_share_memory(each, copy) for each in arrays)
            for array, copy in self._pairs
        )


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


def _solve(a: Any, b: Any, transposed: bool = False, **hints: Any) -> Any:
    """SciPy's further options only say how to compute it."""
    matrix, right = objects(a).T if transposed else objects(a), objects(b)
    if right.ndim not in (1, 2) or matrix.shape != (len(right), len(right)):
        raise InputError(f"it solves with the shapes {matrix.shape} and {right.shape}")
    graph = graph_of(*matrix.flat, *right.flat)
    rows = [[*map(graph.lifted, row)] for row in matrix]
    elimination = _elimination()
    sides = right.reshape(len(right), -1).T
    columns = [elimination.solve(rows, [*map(graph.lifted, side)]) for side in sides]
    return objects(columns).T.reshape(right.shape)


def _determinant(a: Any, **hints: Any) -> Any:
    graph = graph_of(*objects(a).flat)
    return _elimination().determinant([[*map(graph.lifted, row)] for row in objects(a)])


def _elimination() -> Elimination[Any]:
    return Elimination(operator.mul, lambda term: 1 / term)


def _norm(x: Any, ord: Any = None, axis: int | None = None, keepdims: bool = False) -> Any:
    if keepdims:
        reduced = tuple(range(objects(x).ndim)) if axis is None else axis
        return np.expand_dims(objects(_norm(x, ord, axis)), reduced)
    if axis is not None:
        lines = np.moveaxis(objects(x), axis, -1)
        norms = [_norm(line, ord) for line in lines.reshape(-1, lines.shape[-1])]
        return objects(norms).reshape(lines.shape[:-1])
    entries = as_traced(objects(x).ravel())
    if ord is not None and (objects(x).ndim > 1 or ord not in (1, 2, np.inf)):
        raise InputError(f"it takes a norm of order {ord}: write that out")
    if ord in (1, np.inf):
        return reduce(np.add if ord == 1 else np.maximum, abs(entries))
    return np.sqrt((entries.real**2 + entries.imag**2).sum())


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return _entrywise(lambda first, second: abs(first - second) <= atol + rtol * abs(second), a, b)


def _reduction(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda a, axis=None, **options: on_ufunc(ufunc, "reduce", a, axis=axis, **options)


def _angle(z: Any, deg: bool = False) -> Any:
    angle = _entrywise(lambda entry: np.arctan2(entry.imag, entry.real), z)
    return np.rad2deg(as_traced(angle)) if deg else angle


_RULES: dict[str, Callable[..., Any]] = {
    "where": _where,
    "select": _select,
    "clip": _clip,
    "interp": _interp,
    "sinc": _sinc,
    "isclose": _isclose,
    "solve": _solve,
    "inv": lambda a, **hints: _solve(a, np.eye(len(a))),
    "det": _determinant,
    "real": partial(_entrywise, operator.attrgetter("real")),
    "imag": partial(_entrywise, operator.attrgetter("imag")),
    "angle": _angle,
    "norm": _norm,
    **dict.fromkeys(("max", "amax"), _reduction(np.maximum)),
    **dict.fromkeys(("min", "amin"), _reduction(np.minimum)),
    "all": _reduction(np.logical_and),
    "any": _reduction(np.logical_or),
}
