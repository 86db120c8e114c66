"""Compiled kernels, and sharing a batch of their work between cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_WORTHWHILE = 2e6
"""Arithmetic operations in a batch, past which starting threads pays."""


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, and so needs no slow reference counts."""
    import numba

    options: dict[str, Any] = {
        "_nrt": False,
        "cache": True,
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    }
    return cast(Function, numba.njit(**options)(function))


def in_slices(task: Callable[[slice], None], count: int, work: float) -> None:
    """Run a kernel on `count` independent items, of about `work` operations each."""
    if count * work < _WORTHWHILE:
        task(slice(None))
        return
    step = count // 16 + 1
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        list(pool.map(task, [slice(k, k + step) for k in range(0, count, step)]))
