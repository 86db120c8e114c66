"""Compiled kernels, and sharing a batch of their work between cores."""

import hashlib
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_WORTHWHILE = 2e6
"""Arithmetic operations in a batch, past which starting threads pays."""

_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no slow reference counts."""
    import numba

    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder for the cache is writable, as in many containers.
        return cast(Function, numba.njit(**_OPTIONS)(function))
    with suppress(AttributeError, OSError):
        # numba would keep its machine code after a change to a subroutine in another file.
        compiled._cache._cache_file._source_stamp = _digest_of_sources(function.__module__)
    return cast(Function, compiled)


@cache
def _digest_of_sources(name: str) -> str:
    """A digest of a module, and of the modules whose compiled functions it imports."""
    imported = (
        getattr(each, "__module__", name)
        for each in vars(sys.modules[name]).values()
        if hasattr(each, "py_func")
    )
    parts = [
        Path(str(sys.modules[name].__file__)).read_text("utf-8"),
        *map(_digest_of_sources, sorted({*imported} - {name})),
    ]
    return hashlib.sha256("".join(parts).encode()).hexdigest()


def switch(formulas: Sequence[Callable[..., float]]) -> Callable[[int, tuple[float, ...]], float]:
    """For use inside kernels: (k, arguments) -> formulas[k](*arguments), all in floats.

    numba cannot index a list of functions, so this writes the jump table itself.
    """
    from numba import float64
    from numba.core.compiler import Flags
    from numba.core.types import UniTuple
    from numba.extending import intrinsic

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags: Any = Flags()
        flags.error_model = "numpy"
        count = len(signature.args[1])
        arguments = [builder.extract_value(values[1], k) for k in range(count)]
        inner, start, end = float64(*[float64] * count), builder.block, builder.append_basic_block()
        table = builder.switch(values[0], end)
        builder.position_at_end(end)
        result = builder.phi(arguments[0].type)
        result.add_incoming(context.get_constant(float64, float("nan")), start)
        for k, formula in enumerate(formulas):
            builder.position_at_end(builder.append_basic_block())
            table.add_case(k, builder.block)
            compiled = context.compile_subroutine(builder, formula, inner, flags=flags)
            found = context.call_internal(builder, compiled.fndesc, inner, arguments)
            result.add_incoming(found, builder.block)
            builder.branch(end)
        builder.position_at_end(end)
        return result

    def typed(_: Any, index: Any, arguments: Any) -> Any:
        return float64(index, UniTuple(float64, len(arguments))), write

    return cast(Any, intrinsic(typed))


def in_slices(task: Callable[[slice], None], count: int, work: float) -> None:
    """Run a kernel on `count` independent items, of about `work` operations each."""
    if count * work < _WORTHWHILE:
        task(slice(None))
        return
    step = count // 16 + 1
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        list(pool.map(task, [slice(k, k + step) for k in range(0, count, step)]))
