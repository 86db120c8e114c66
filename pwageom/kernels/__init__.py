"""Compiled kernels: the functions that Python calls for its inner loops.

numba compiles them, with its own passes and settings. A kernel allocates nothing. It works on
arrays, on `records` and on `bundles` of those, and it calls `subroutines`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from pwageom.kernels.compilation import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function when it is first called, or load its machine code from the cache.

    Its annotations are its one signature. A parameter without an annotation is a float.
    """
    return cast(Function, Kernel(function))
